"""Replicates of each period's treatments and dropout, and of the outcome from each period on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from ..data import Encoder, Study
from ..data.panels import Panel
from ..data.time_words import time_text
from ..designs.binary import observed_arm
from ..designs.longitudinal import panel_checks
from ..designs.longitudinal.estimates import Estimates
from ..designs.longitudinal.panel_fit import PanelFit
from ..effects.arguments import check_ci_prob
from ..effects.axes import Ax, Drawn
from ..errors import DataError
from ..imputation.imputations import Imputations
from ..interventions.shifts import CURRENT_PRACTICE
from ..runtime.seeds import Stream, generator
from . import test_statistics
from .replicates import Replicates, joined, named
from .simulator import NEEDS_POSTERIOR, bernoulli_log_density, simulated_shape
from .test_statistics import Groups


class _Checked(NamedTuple):
    """One variable at every unit and period. A row that lacks it has no weight."""

    variable: str
    statistic: str
    observed: np.ndarray
    replicates: np.ndarray  # (chain, draw, row)
    weights: np.ndarray  # (imputation, row)
    groups: Groups  # Beside the periods.

    def means(self, masks: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Of a group that has weight: observed, (imputation, 1), and drawn, (imputation, draw)."""
        if not (masks := masks & (self.weights > 0)).any(axis=1).all():
            return None
        each, found = self.replicates.reshape(len(masks), -1, len(self.observed)), []
        for rows, weights, drawn in zip(masks, self.weights, each, strict=True):
            values = np.vstack([self.observed[rows].astype(drawn.dtype), drawn[:, rows]])
            found.append(np.average(values, axis=1, weights=weights[rows]))
        return np.array(found)[:, :1], np.array(found)[:, 1:]


@dataclass(frozen=True, repr=False)
class PanelReplicates(Replicates):
    """A row is a unit in a period, and its replicates are given the history that it really had.

    Its outcome is the one at the horizon, which that period's regression predicts.
    """

    _panel: Panel
    _period: np.ndarray
    _last_treatment: np.ndarray
    _lost: np.ndarray | None
    _replicated_lost: np.ndarray
    _outcome_weights: np.ndarray  # (imputation, row): they make up for later dropout.

    def summary(
        self, by: str | None = None, ci_prob: float = 0.95, *, labels: bool = False
    ) -> pd.DataFrame:
        check_ci_prob(ci_prob)
        studies = [named(study, labels) for study in self._studies]
        everyone, _, bins = test_statistics.row_groups(studies, by)
        rows = [
            {"variable": one.variable, "group": group, "statistic": one.statistic}
            | _check(*means, ci_prob)
            for one in self._variables(studies)
            for group, masks in (*everyone, *one.groups, *bins, *self._periods(studies[0]))
            if (means := one.means(masks)) is not None
        ]
        return test_statistics.flagged(pd.DataFrame(rows))

    def plot(self, *, ax: Ax = None) -> Drawn:
        from . import plots

        study, curves = self._study, {}
        titles = study.treated_words, f"{study.outcome_words} {self._when}", "lost to follow-up"
        for title, one in zip(titles, self._variables(self._studies), strict=False):
            found = enumerate(one.means(masks) for _, masks in self._periods(study))
            curves[title] = {t: (own[0].mean(), own[1].ravel()) for t, own in found if own}
        times = self._panel.times[: self._period[-1] + 1]
        return plots.plot_periods(times, study.label(self._panel.time_name), curves, ax=ax)

    def _groups(self) -> dict[str, dict[str, np.ndarray]]:
        groups = super()._groups()
        if self._lost is not None:
            groups["posterior_predictive"][self._study.unused_name("lost")] = self._replicated_lost
            groups["observed_data"][self._study.unused_name("lost")] = self._lost
        return groups

    @property
    def _when(self) -> str:
        return self._panel.study.when(self._panel.times[self._period[-1]])

    def _periods(self, study: Study) -> Groups:
        name, times = study.label(self._panel.time_name), self._panel.times
        periods = range(self._period[-1] + 1)
        return [
            (f"{name} = {time_text(times[t])}", self._alike(self._period == t)) for t in periods
        ]

    def _alike(self, values: np.ndarray) -> np.ndarray:
        """The same in every imputation."""
        return np.broadcast_to(values, self._outcome_weights.shape)

    def _variables(self, studies: Sequence[Study]) -> Iterator[_Checked]:
        study, (_, by_arm, _) = studies[0], test_statistics.row_groups(studies, None)
        after = [
            (f"after {words}", self._alike(self._last_treatment == arm))
            for arm, words in enumerate(study.arm_words)
        ]
        weights = self._alike(study.weights * (self._period < self._panel.treated_periods))
        name = study.label(study.treatment_name)
        yield _Checked(name, "mean", study.treatment, self._treatment, weights, after)
        statistic = f"{'risk' if self._panel.survival else 'mean'} {self._when}"
        outcome = np.nan_to_num(study.outcome), self._outcome, self._outcome_weights
        yield _Checked(study.label(study.outcome_name), statistic, *outcome, by_arm)
        if self._lost is not None:
            lost = self._lost, self._replicated_lost, self._alike(study.weights)
            yield _Checked("dropout", test_statistics.RATE, *lost, by_arm)


def _check(observed: np.ndarray, draws: np.ndarray, ci_prob: float) -> dict[str, Any]:
    """Among so many checks, some value will be beyond every draw. A normal tail says how far."""
    found, gaps = test_statistics.check(observed, draws, ci_prob), draws - observed
    if found["p_value"] == 0 and gaps.std() > 0:
        found["p_value"] = 2 * min(special.ndtr(-abs(gaps.mean()) / gaps.std()), 1 / gaps.size)
    return found


def replicate(imputations: Imputations, horizon: object) -> PanelReplicates:
    """Each imputation adds its chains."""
    designs = [cast(PanelFit, one.at_horizon(horizon)) for one in imputations.designs]
    studies, first = [*map(_rows, designs)], designs[0]
    panel, present = first.panel, first.panel.present[: first.horizon + 1]
    (periods, units), shape = np.nonzero(present), first.shape
    shape, draws, weights = simulated_shape(shape, len(units), len(designs)), [], []
    for design, (_, seed) in zip(designs, imputations.analyses, strict=True):
        if (posterior := design.posterior) is None:
            raise DataError(NEEDS_POSTERIOR)
        starts, ends = zip(*design.recursion.weights(CURRENT_PRACTICE), strict=True)
        final, rng = ends[-1] * design.study.weights, generator(seed, Stream.PREDICTIVE)
        parts = _by_period(design, posterior, final, shape[0] * shape[1], rng)
        draws.append([np.hstack(own).reshape(*shape, -1) for own in zip(*parts, strict=True)])
        weights.append(final[units] / np.array(starts)[present])
    treatment, likelihood, outcome, lost = joined(draws)
    was_lost = (periods == present.sum(axis=0)[units] - 1) & ~first.study.observed[units]
    return PanelReplicates(
        _study=studies[0],
        _observed_weights=np.mean(weights, axis=0),
        _treatment=treatment,
        _outcome=outcome,
        _is_prior=False,
        _log_likelihood={"treatment": likelihood},
        _studies=studies,
        _expected=(),
        _fitted_means=(),
        _panel=panel,
        _period=periods,
        _last_treatment=np.where(periods > 0, panel.treatment[periods - 1, units], np.nan),
        _lost=was_lost.astype(np.int8) if panel_checks.censorings(first.recursion) else None,
        _replicated_lost=lost,
        _outcome_weights=np.array(weights),
    )


def _rows(design: PanelFit) -> Study:
    """Every unit and period up to the horizon, with the unit's first values and final outcome."""
    rows, start = design.panel.in_periods(design.horizon + 1), design.study
    units = np.nonzero(design.panel.present[: design.horizon + 1])[1]
    firsts = start.covariates.drop(columns=rows.covariates.columns, errors="ignore")
    return replace(
        rows,
        covariates=rows.covariates.join(firsts.iloc[units].reset_index(drop=True)),
        encoder=Encoder({**start.encoder.kinds, **rows.encoder.kinds}),
        outcome=start.outcome[units],
    )


def _by_period(
    design: PanelFit,
    posterior: Estimates,
    weights: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, ...]]:
    """Each period's treatments, their log likelihood, outcomes and losses, shaped (draw, row).

    A unit's outcome has the same noise from every period, as its observed one does. For a number,
    that noise is the residual of another unit, drawn by the `weights`.
    """
    study, states = design.study, np.arange(draws) * posterior.states // draws
    censorings, size = panel_checks.censorings(design.recursion), (draws, len(study))
    is_binary = study.family == "bernoulli"
    noise: np.ndarray = rng.random(size)
    if not is_binary:
        noise = np.searchsorted(weights.cumsum(), noise * weights.sum()).clip(max=len(study) - 1)

    def drawn(values: np.ndarray) -> np.ndarray:
        return values[states % len(values)]

    def bernoulli(chances: np.ndarray) -> np.ndarray:
        return (rng.random(chances.shape) < chances).astype(np.int8)

    for t, now in enumerate(design.recursion.periods):
        propensity, at_one = drawn(posterior.propensity(t)), np.ones((1, len(now.units)))
        means = observed_arm(now.treatment, posterior.means[t].at(at_one, posterior.states))
        if is_binary:
            outcomes = (noise[:, now.units] < drawn(means)).astype(np.int8)
        else:
            residuals = np.zeros(len(study))
            residuals[now.units] = np.nan_to_num(study.outcome[now.units] - means.mean(axis=0))
            residuals -= np.average(residuals, weights=weights)
            outcomes = drawn(means) + residuals[noise[:, now.units]]
        # A unit may be lost before the outcome or, if it can stay, after it.
        losses = (1 - drawn(posterior.probability(*key)) for key in censorings if key[1] == t)
        lost = bernoulli(sum(losses, np.zeros(propensity.shape)))
        yield (
            bernoulli(propensity),
            bernoulli_log_density(propensity, now.treatment),
            outcomes,
            lost,
        )
