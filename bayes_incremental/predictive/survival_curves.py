"""Replicates of the times and statuses, checked by their Kaplan–Meier curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.follow_up import Cause
from ..designs.survival.life_table import Counts, LifeTable
from ..designs.survival.survival_fit import SurvivalFit
from ..effects.arguments import check_ci_prob
from ..effects.axes import Ax, Drawn
from ..imputation.imputations import Imputations
from ..nuisance.draws import thinning
from ..runtime.parallel import blocks, thread_map
from ..runtime.seeds import Stream, generator
from . import test_statistics
from .replicates import Replicates, expected_treatments, joined, named
from .simulator import Simulator

_CHECKED_TIMES = 3
_CURVE_POINTS = 200
_EXITS = 4  # Their number among the predictive streams.


@dataclass(frozen=True, repr=False)
class SurvivalReplicates(Replicates):
    """The `_outcome` is the status, coded as in `Fit.data`.

    The replicates are censored as the data were, so censoring that depends on the covariates biases
    their curves as it does the observed ones.
    """

    _time: np.ndarray
    _horizon: float

    @property
    def _outcome_rows(self) -> np.ndarray:
        return np.ones(len(self._study), bool)

    def _groups(self) -> dict[str, dict[str, np.ndarray]]:
        follow_up, groups = self._study.follow_up, super()._groups()
        assert follow_up is not None
        next(iter(groups.values()))["time"] = self._time
        groups["observed_data"] |= {"outcome": follow_up.cause, "time": follow_up.time}
        return groups

    def summary(
        self, by: str | None = None, ci_prob: float = 0.95, *, labels: bool = False
    ) -> pd.DataFrame:
        check_ci_prob(ci_prob)
        studies = [named(study, labels) for study in self._studies]
        first, treatments = studies[0], self._treatment.reshape(len(studies), -1, len(studies[0]))
        everyone, by_arm, bins = test_statistics.row_groups(studies, by)
        rows = test_statistics.of_treatment(
            studies, treatments, self._expected, everyone + bins, ci_prob
        )
        times = self._checked_times
        for group, masks in everyone + by_arm + bins:
            if (masks := masks & (first.weights > 0)).any(axis=1).all():
                observed, drawn = self._curves(masks, times)
                for k, time in enumerate(times):
                    about = {"variable": first.label(first.outcome_name), "group": group}
                    about["statistic"] = f"{test_statistics.RISK} {first.time_words(time)}"
                    found = test_statistics.check(observed[:, None, k], drawn[..., k], ci_prob)
                    rows.append(about | found)
        return test_statistics.flagged(pd.DataFrame(rows))

    def plot(self, *, ax: Ax = None) -> Drawn:
        from . import plots

        times, curves = np.linspace(0, self._horizon, _CURVE_POINTS), {}
        for arm, masks in test_statistics.row_groups(self._studies, None)[1]:
            observed, drawn = self._curves(masks, times)
            curves[arm] = observed.mean(axis=0), drawn.reshape(-1, len(times))
        name = "from the priors" if self._is_prior else "replicated"
        return plots.plot_survival(self._study, times, curves, name, ax=ax)

    @property
    def _checked_times(self) -> np.ndarray:
        """Evenly spaced up to the horizon, and rounded. Curves are level between observed times."""
        earlier = self._horizon * np.arange(1, _CHECKED_TIMES) / _CHECKED_TIMES
        return np.unique([*(float(f"{time:.2g}") for time in earlier), self._horizon])

    def _curves(self, masks: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some rows' observed risks, (imputation, time), and drawn, (imputation, draw, time)."""
        study, follow_up = self._study, self._study.follow_up
        assert follow_up is not None
        shape, observed, drawn = (len(masks), -1, len(study)), [], []
        replicates = self._time.reshape(shape), self._outcome.reshape(shape)
        for rows, time, cause in zip(masks, *replicates, strict=True):
            pairs = [(follow_up.time, follow_up.cause), *zip(time, cause, strict=True)]
            found = [Counts.of(t[rows], c[rows], study.weights[rows]).risk(times) for t, c in pairs]
            observed.append(found[0])
            drawn.append(found[1:])
        return np.array(observed), np.array(drawn)


def replicate(imputations: Imputations, horizon: float) -> SurvivalReplicates:
    """Treatments from the propensity, and follow-up given the observed treatment."""
    study, draws = imputations.first.study, []
    for design, seed in imputations.analyses:
        assert isinstance(design, SurvivalFit)
        simulator = Simulator(design, seed, len(imputations))
        draws.append((*simulator.treatments(), *_simulated(design, seed, simulator.shape)))
    treatment, of_treatment, time, cause, of_outcome = joined(draws)
    return SurvivalReplicates(
        _study=study,
        _observed_weights=study.weights,
        _treatment=treatment,
        _outcome=cause,
        _is_prior=imputations.first.is_prior,
        _log_likelihood={"treatment": of_treatment, "outcome": of_outcome},
        _studies=[design.study for design in imputations.designs],
        _expected=expected_treatments(imputations),
        _fitted_means=(),
        _time=time,
        _horizon=float(horizon),
    )


def _simulated(design: SurvivalFit, seed: int, shape: tuple[int, int]) -> Iterator[np.ndarray]:
    """The times, the causes and the data's log likelihood, each shaped (chain, draw, row)."""
    table, study, picks = design.table, design.study, thinning(design.shape, shape)
    censoring = design.treatment.own(design.chances(Cause.CENSORED))
    risks = design.risks

    def run(some: slice) -> list[np.ndarray]:
        found = []
        for draw in picks[some]:
            event, competing = (
                np.zeros(censoring.shape) if own is None else design.treatment.own(own)[0]
                for own in risks.chances(slice(draw, draw + 1))
            )
            chances = np.array([censoring, event, (1 - event) * competing])
            rng = generator(seed, Stream.PREDICTIVE, _EXITS, draw)
            found.append((*_exits(table, chances, rng), _log_likelihood(table, chances)))
        return list(map(np.array, zip(*found, strict=True)))

    parts = thread_map(run, blocks(len(picks), len(study)), design.cores)
    return (np.concatenate(own).reshape(*shape, -1) for own in zip(*parts, strict=True))


def _exits(
    table: LifeTable, chances: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One time and cause for each row, from chances shaped (cause, interval, row)."""
    end, rows = table.ends[-1], chances.shape[-1]
    censored, _ = _first(table, chances, [Cause.CENSORED], rng.random((3, rows)))
    time, cause = _first(table, chances, [Cause.EVENT, Cause.COMPETING], rng.random((3, rows)))
    is_seen = time <= np.minimum(censored, end)
    time = np.where(is_seen, time, np.minimum(censored, end))
    return time, np.where(is_seen, cause, Cause.CENSORED).astype(np.int8)


def _first(
    table: LifeTable, chances: np.ndarray, causes: Sequence[Cause], uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The time of the first exit by one or two causes, which may be infinite, and its cause."""
    total, rows = chances[list(causes)].sum(axis=0), np.arange(chances.shape[-1])
    interval = (np.cumprod(1 - total, axis=0) > uniforms[0]).sum(axis=0)
    k, time = interval.clip(max=len(table) - 1), np.full(len(rows), np.inf)
    cause = np.where(
        uniforms[1] * total[k, rows] <= chances[causes[0], k, rows], *np.r_[causes][[0, -1]]
    )
    for own in causes:
        leaving = (cause == own) & (interval < len(table))
        time[leaving] = table.quantile(own, interval[leaving], uniforms[2, leaving])
    return time, cause


def _log_likelihood(table: LifeTable, chances: np.ndarray) -> np.ndarray:
    """That of the interval and the kind of each row's event, or of having none while followed."""
    events, last, rows = (Cause.EVENT, Cause.COMPETING), table.last, np.arange(chances.shape[-1])
    passed = np.arange(len(table))[:, None] < last
    own = {cause: chances[cause, last, rows] for cause in events}
    final = 1 - sum(own[cause] * table.elapsed_at_exit[cause] for cause in events)
    final = np.select([table.cause == cause for cause in events], list(own.values()), final)
    earlier = np.where(passed, 1 - chances[list(events)].sum(axis=0), 1).prod(axis=0)
    return np.log((earlier * final).clip(1e-300))
