"""Predictive replicates of the study's rows, at δ = 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data import Study
from ..data.messages import count
from ..designs.point import PointFit
from ..effects import display, text_tables
from ..effects.arguments import check_ci_prob
from ..effects.axes import Ax, Drawn
from ..imputation.imputations import Imputations
from ..interventions.estimands import MEAN_DOSE
from ..interventions.shifts import CURRENT_PRACTICE
from ..printing import printable_notes
from ..runtime.signatures import explained
from ..typesetting import Table
from . import test_statistics
from .simulator import Simulator

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False)
class Simulated(display.Shown):
    """Simulated treatments and outcomes, each shaped (chain, draw, row).

    `_observed_weights` weight the observed outcomes to represent the simulated rows.
    """

    _study: Study
    _observed_weights: np.ndarray
    _treatment: np.ndarray
    _outcome: np.ndarray
    _is_prior: bool

    @property
    def _outcome_rows(self) -> np.ndarray:
        """The rows whose simulated outcomes are set beside the observed ones."""
        return np.ones(len(self._study), bool)

    def _groups(self) -> dict[str, dict[str, np.ndarray]]:
        study, rows = self._study, self._outcome_rows
        outcome = self._outcome if rows.all() else self._outcome[..., rows]
        return {
            f"{'prior' if self._is_prior else 'posterior'}_predictive": {
                "treatment": self._treatment,
                "outcome": outcome,
            },
            "observed_data": {"treatment": study.treatment, "outcome": study.outcome[rows]},
        }

    @property
    def idata(self) -> "xr.DataTree":
        """The simulations for ArviZ, under the names of the treatment and the outcome."""
        import xarray as xr

        study = self._study
        dims: tuple[str, ...] = ("chain", "draw", "row")
        names = {"treatment": study.treatment_name, "outcome": study.outcome_name}
        names |= {"time": study.follow_up.name} if study.follow_up else {}
        if any(name in (*dims, "seen_row") or "/" in name for name in names.values()):
            names = {}  # xarray cannot take them, so the roles stand in.
        coords = dict(zip(dims, map(np.arange, self._outcome.shape), strict=True))
        coords |= {"row": study.positions, "seen_row": study.positions[study.observed]}

        def labelled(values: np.ndarray) -> xr.DataArray:
            axes = {1: dims[2:], 2: dims[:2], 3: dims}[values.ndim]
            if axes[-1] == "row" and values.shape[-1] < len(study):
                axes = (*axes[:-1], "seen_row")
            return xr.DataArray(values, {axis: coords[axis] for axis in axes}, axes)

        groups = {
            group: xr.Dataset({names.get(k, k): labelled(v) for k, v in variables.items()})
            for group, variables in self._groups().items()
        }
        return xr.DataTree.from_dict(groups)

    def _plot(
        self, outcome: np.ndarray, name: str, ax: Ax, doses: np.ndarray | None = None
    ) -> Drawn:
        from . import plots

        draws = outcome.reshape(-1, len(self._study))
        weights = self._study.weights * self._outcome_rows
        name = "from the priors" if self._is_prior else name
        return plots.plot_predictive(
            self._study, draws, weights, self._observed_weights, name, doses, ax=ax
        )


@explained
@dataclass(frozen=True, repr=False)
class Replicates(Simulated):
    """Replicates of the data from the models. Outcomes are conditional on the observed treatment.

    `Fit.posterior_predictive` makes these.

    Examples
    --------
    >>> fit.posterior_predictive().idata.posterior_predictive["qsmk"].shape
    (2, 50, 1566)
    """

    _log_likelihood: dict[str, np.ndarray]
    _studies: Sequence[Study]  # Each imputation has an equal run of the chains.
    _expected: Sequence[np.ndarray]
    _fitted_means: Sequence[np.ndarray]

    @property
    def _outcome_rows(self) -> np.ndarray:
        return self._study.observed

    def summary(
        self, by: str | None = None, ci_prob: float = 0.95, *, labels: bool = False
    ) -> pd.DataFrame:
        """Statistics of the data against their replicates: overall, by arm and by a covariate.

        For the time to an event, they are the curve of cumulative risk at three times. Over time
        they are means in each period: of the treatment, of dropout, and of the outcome at the
        horizon as that period's regression predicts it.

        Parameters
        ----------
        by
            A covariate, whose levels or quartile groups are checked too.
        ci_prob
            The intervals' probability.
        labels
            Name variables and groups by the model's labels.

        Returns
        -------
        pandas.DataFrame
            `p_value` is two-sided. A row is `flagged` where it is below 0.01, and below 0.05
            divided by the number of rows.

        Examples
        --------
        >>> fit.posterior_predictive().summary(by="sex")["group"].unique().tolist()
        ['all', 'sex = 0', 'sex = 1', 'qsmk = 0', 'qsmk = 1']
        """
        check_ci_prob(ci_prob)
        studies = [named(study, labels) for study in self._studies]
        shape = len(studies), -1, len(self._study)
        a, y = self._treatment.reshape(shape), self._outcome.reshape(shape)
        return test_statistics.table(studies, a, y, self._expected, self._fitted_means, by, ci_prob)

    def plot(self, *, ax: Ax = None) -> Drawn:
        """Draw the outcome's distribution over those of its replicates.

        A dose has a panel of its own. For the time to an event, each arm has its cumulative risk:
        one less the Kaplan–Meier curve or, with a competing event, Aalen and Johansen's. Over time,
        the treatment, the outcome and dropout each have their means by period.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> ax = fit.posterior_predictive().plot()
        """
        return self._plot(
            self._outcome, "replicated", ax, self._treatment if self._study.dose else None
        )

    def _groups(self) -> dict[str, dict[str, np.ndarray]]:
        if self._is_prior:
            return super()._groups()
        # ArviZ's LOO judges the chains' efficiency from whatever the posterior group holds.
        total = np.sum([values.sum(axis=-1) for values in self._log_likelihood.values()], axis=0)
        extra = {"log_likelihood": self._log_likelihood, "posterior": {"log_likelihood": total}}
        return super()._groups() | extra

    @property
    def notes(self) -> tuple[str, ...]:
        """For the checks that fail, what they do and do not put in doubt."""
        failed, treatment = dict[str, list[str]](), self._study.label(self._study.treatment_name)
        for _, row in self._checks.query("flagged").iterrows():
            words = f"{test_statistics.statistic_words(row)} ({row['group']})"
            failed.setdefault(test_statistics.implication(row, treatment), []).append(words)
        notes = tuple(f"Fails: {'; '.join(own)}. {meaning}" for meaning, own in failed.items())
        return () if self._is_prior else printable_notes(notes)

    @cached_property
    def _checks(self) -> pd.DataFrame:
        return self.summary(labels=True)

    def _shown(self) -> tuple[str, Table]:
        table = self._checks.drop(columns="ci_prob")
        lead = "The models reproduce every statistic checked."
        if self._is_prior:
            lead = "Simulations from the priors should span the data, with few absurd values."
        elif flagged := table["flagged"].sum():
            lead = f"The models fail {flagged} of {count(len(table), 'check')}."
        are_shares = test_statistics.are_shares(table, self._study)
        table = text_tables.in_percent(table, are_shares)
        return lead, text_tables.as_table(table, headings={"estimate": "replicated"})


def replicate(imputations: Imputations) -> Replicates:
    """Treatments from the propensity, and outcomes given the observed treatment.

    Each imputation adds its chains.
    """
    study, draws, means = imputations.first.study, [], []
    for analysis in imputations.analyses:
        simulator = Simulator(*analysis, len(imputations))
        treatment = simulator.study.treatment
        # The outcomes come first, because the order of the draws fixes a saved fit's simulations.
        outcome = simulator.outcomes(treatment, stream=0)
        drawn, of_treatment = simulator.treatments()
        draws.append((drawn, outcome, of_treatment, simulator.log_likelihood()))
        means.append(simulator.design.nuisance_draws.rough_mean.nuisance.outcome_mean(treatment))
    a, y, of_a, of_y = joined(draws)
    return Replicates(
        _study=study,
        _observed_weights=study.weights * study.observed,
        _treatment=a,
        _outcome=y,
        _is_prior=imputations.first.is_prior,
        _log_likelihood={"treatment": of_a, "outcome": of_y[..., study.observed]},
        _studies=[design.study for design in imputations.designs],
        _expected=expected_treatments(imputations),
        _fitted_means=means,
    )


def expected_treatments(imputations: Imputations) -> list[np.ndarray]:
    """Only a dose needs them, for its residuals."""
    designs = (one for one in imputations.designs if isinstance(one, PointFit) and one.study.dose)
    return [one.nuisance_draws.rough_mean.plug_in(MEAN_DOSE, CURRENT_PRACTICE) for one in designs]


def named(study: Study, labels: bool) -> Study:
    return study if labels else study.labelled(None)


def joined(parts: Sequence[Sequence[np.ndarray]]) -> Sequence[np.ndarray]:
    """Some arrays from each imputation, with their chains put together."""
    return parts[0] if len(parts) == 1 else [*map(np.concatenate, zip(*parts, strict=True))]
