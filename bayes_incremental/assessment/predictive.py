"""Simulating the study's rows again: as they were, or under other odds of treatment."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from ..data import Study
from ..designs.point import PointFit
from ..engines.protocol import Generative
from ..errors import DataError
from ..estimands import shifted_propensity
from ..nuisance.draws import HELD_IN_MEMORY, MeanDraws, thinning
from ..presentation import display
from ..presentation.axes import Ax, Drawn
from ..query.arguments import check_ci_prob
from ..seeds import Stream, derive, generator
from ..shifts import Shift
from . import checks

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_DRAWS = 100
_BLOCK = 2**22  # Draws times rows that an engine is asked for at once.


@dataclass(frozen=True, repr=False)
class _Simulated(display.Shown):
    """Simulated treatments and outcomes, each shaped (chain, draw, row).

    `_observed_weights` make the outcomes that were seen stand for the rows that are simulated.
    """

    _study: Study
    _observed_weights: np.ndarray
    _treatment: np.ndarray
    _outcome: np.ndarray

    @property
    def _outcome_rows(self) -> np.ndarray:
        """The rows whose simulated outcomes are set beside the observed ones."""
        return np.ones(len(self._study), bool)

    def _groups(self) -> dict[str, dict[str, np.ndarray]]:
        study, rows = self._study, self._outcome_rows
        outcome = self._outcome if rows.all() else self._outcome[..., rows]
        return {
            "posterior_predictive": {"treatment": self._treatment, "outcome": outcome},
            "observed_data": {"treatment": study.treatment, "outcome": study.outcome[rows]},
        }

    @property
    def idata(self) -> "xr.DataTree":
        """The simulations for ArviZ, under the names of the treatment and the outcome."""
        import xarray as xr

        study = self._study
        dims: tuple[str, ...] = ("chain", "draw", "row")
        names = {"treatment": study.treatment_name, "outcome": study.outcome_name}
        if any(name in (*dims, "seen_row") or "/" in name for name in names.values()):
            names = {}  # xarray cannot take them, so the roles stand in.
        coords = dict(zip(dims, map(np.arange, self._outcome.shape), strict=True))
        coords |= {"row": study.positions, "seen_row": study.positions[study.seen]}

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

    def _plot(self, shift: Shift | None, ax: Ax) -> Drawn:
        from ..presentation import plots

        draws = self._outcome.reshape(-1, len(self._study))
        weights = self._observed_weights, self._study.weights * self._outcome_rows
        return plots.plot_predictive(self._study, draws, weights, shift, ax=ax)


@dataclass(frozen=True, repr=False)
class Replicates(_Simulated):
    """The data as the models would make them again. Outcomes are given the observed treatment."""

    _log_likelihood: dict[str, np.ndarray]
    _fitted_mean: np.ndarray

    @property
    def _outcome_rows(self) -> np.ndarray:
        return self._study.seen

    def summary(self, by: str | None = None, ci_prob: float = 0.95) -> pd.DataFrame:
        """Statistics of the data against their replicates: overall, by arm and by a covariate.

        `p_value` is two-sided. A row is `flagged` where it is below 0.01, and below 0.05 divided
        by the number of rows.
        """
        check_ci_prob(ci_prob)
        a, y = (v.reshape(-1, len(self._study)) for v in (self._treatment, self._outcome))
        return checks.table(self._study, a, y, self._fitted_mean, by, ci_prob)

    def plot(self, *, ax: Ax = None) -> Drawn:
        """Draw the outcome's distribution over those of its replicates, and return the axes."""
        return self._plot(None, ax)

    def _groups(self) -> dict[str, dict[str, np.ndarray]]:
        # ArviZ's LOO judges the chains' efficiency from whatever the posterior group holds.
        total = np.sum([values.sum(axis=-1) for values in self._log_likelihood.values()], axis=0)
        extra = {"log_likelihood": self._log_likelihood, "posterior": {"log_likelihood": total}}
        return super()._groups() | extra

    def _shown(self) -> tuple[str, pd.DataFrame]:
        table = self.summary()
        lead = "The models reproduce every statistic checked."
        if flagged := table["flagged"].sum():
            lead = (
                f"The models fail {flagged} of {len(table)} checks. Do not rely on the plain "
                "posterior or on simulated outcomes: try a likelihood that suits the outcome."
            )
        return f"{lead} Intervals are 95%.", table.drop(columns="ci_prob")


@dataclass(frozen=True, repr=False)
class ShiftedWorld(_Simulated):
    """The study's rows, had their odds of treatment been multiplied by `delta`."""

    _shift: Shift

    @property
    def delta(self) -> float:
        """NaN under a policy."""
        return float(self._shift.keys["delta"])

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """How many would be treated and what the outcomes would be, beside what was observed.

        The intervals are for these very rows, and include the chance of each treatment and outcome.
        Survey weights, scaled to a mean of 1, weight the counts.
        """
        check_ci_prob(ci_prob)
        study, weights = self._study, self._study.weights
        a, y = (values.reshape(-1, len(study)) for values in (self._treatment, self._outcome))

        def statistics(a: np.ndarray, y: np.ndarray, of_y: np.ndarray) -> dict[str, np.ndarray]:
            found = {"number treated": a @ weights, "share treated": a @ weights / len(study)}
            if study.family == "bernoulli":
                found["number of events"] = y @ of_y
            found["mean outcome"] = y @ of_y / len(study)
            if study.family != "bernoulli":
                levels = (0.05, 0.25, 0.5, 0.75, 0.95)
                values = np.quantile(y, levels, axis=1, weights=of_y, method="inverted_cdf")
                found |= {f"{p:.0%} quantile": v for p, v in zip(levels, values, strict=True)}
            return found

        outcome = np.nan_to_num(study.outcome)
        observed = statistics(study.treatment[None], outcome[None], self._observed_weights)
        rows = [
            {**self._shift.keys, "statistic": name}
            | checks.beside(observed[name][0], draws, ci_prob)
            for name, draws in statistics(a, y, weights).items()
        ]
        return pd.DataFrame(rows)

    def plot(self, *, ax: Ax = None) -> Drawn:
        """Draw the outcome's distribution under δ beside the observed one, and return the axes."""
        return self._plot(self._shift, ax)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        study = self._study
        lead = (
            f"These {len(study):,} rows with the odds of {study.treated_words} multiplied by "
            f"{self._shift.factor}, with 95% predictive intervals."
        )
        if not study.seen.all():
            lead += " No outcome is lost there, and the observed ones are weighted for the loss."
        return lead, self.summary().drop(columns=[*self._shift.keys, "ci_prob"])


def replicate(design: PointFit, seed: int) -> Replicates:
    """Treatments from the propensity, and outcomes given the observed treatment."""
    simulator, study = _Simulator(design, seed), design.study
    propensity = simulator.thinned(design.nuisance_draws.propensity)
    mean = design.nuisance_draws.rough_nuisance
    log_likelihood = {
        "treatment": _bernoulli_log_density(propensity, study.treatment),
        "outcome": simulator.log_likelihood()[..., study.seen],
    }
    fitted_mean = np.where(study.treatment, mean.mu1, mean.mu0)
    outcome = simulator.outcomes(study.treatment, stream=0)
    return Replicates(
        _study=study,
        _observed_weights=study.weights * study.seen,
        _treatment=simulator.toss(propensity),
        _outcome=outcome,
        _log_likelihood=log_likelihood,
        _fitted_mean=fitted_mean,
    )


def simulate(design: PointFit, seed: int, shift: Shift) -> ShiftedWorld:
    """Treatments from the shifted propensity, and outcomes given those."""
    simulator = _Simulator(design, seed)
    propensity = simulator.thinned(design.nuisance_draws.propensity)
    delta = shift.at(np.arange(len(design.study)))
    treatment = simulator.toss(shifted_propensity(propensity, delta))
    outcome = np.where(treatment, simulator.outcomes(1.0, 1), simulator.outcomes(0.0, 2))
    return ShiftedWorld(
        _study=design.study,
        _observed_weights=_for_the_loss(design),
        _treatment=treatment,
        _outcome=outcome,
        _shift=shift,
    )


def _for_the_loss(design: PointFit) -> np.ndarray:
    """Weights under which the rows with an outcome stand for all."""
    study = design.study
    if study.seen.all():
        return study.weights
    weights = np.divide(study.weights, design.chance_seen, np.zeros(len(study)), where=study.seen)
    return weights / weights.mean()


class _Simulator:
    """Draws at the study's rows, shaped (chain, draw, row). A large study gets fewer draws."""

    def __init__(self, design: PointFit, seed: int) -> None:
        self.design, self.study, self.seed = design, design.study, seed
        self.rng = generator(seed, Stream.PREDICTIVE)
        self.model = cast(Generative, design.outcome.predictor)
        self.from_means = self.study.family == "bernoulli"
        if not design.bayesian:
            raise DataError("Predictive simulation needs a posterior. Fit with Bayesian engines.")
        if not (self.from_means or isinstance(self.model, Generative)):
            raise DataError(
                f"The outcome model {design.outcome.engine} gives the mean outcome but not its "
                "distribution, as do given values and saved fits of engines other than bi.BART. "
                "Fit with bi.BART, bi.Bambi or bi.PyMC, and simulate before saving."
            )
        chains, draws = design.shape
        room = max(HELD_IN_MEMORY // len(self.study), _FEWEST_DRAWS)
        self.shape = chains, min(draws, max(room // chains, 1))

    def thinned(self, source: MeanDraws) -> np.ndarray:
        return source.spread_to(self.shape).whole()

    def toss(self, probability: np.ndarray) -> np.ndarray:
        return (self.rng.random(probability.shape) < probability).astype(np.int8)

    def outcomes(self, treatment: float | np.ndarray, stream: int) -> np.ndarray:
        if self.from_means:
            return self.toss(self._mean(treatment))

        def simulate(X: pd.DataFrame, rows: slice) -> np.ndarray:
            seed = derive(self.seed, Stream.PREDICTIVE, stream, rows.start)
            return self.model.simulate(X, random_seed=seed)

        return np.concatenate(list(self._by_rows(simulate, treatment)), axis=-1)

    def log_likelihood(self) -> np.ndarray:
        study = self.study
        if self.from_means:
            return _bernoulli_log_density(self._mean(study.treatment), study.outcome)

        # A lost outcome's density is not used, but the model needs a value that it could have had.
        filled = np.where(study.seen, study.outcome, np.nanmax(study.outcome))

        def density(X: pd.DataFrame, rows: slice) -> np.ndarray:
            y = pd.Series(filled[rows], name=study.outcome_name)
            return self.model.log_likelihood(X, y)

        return np.concatenate(list(self._by_rows(density, study.treatment)), axis=-1)

    def _mean(self, treatment: float | np.ndarray) -> np.ndarray:
        draws = self.design.nuisance_draws
        return np.where(treatment, self.thinned(draws.mu1), self.thinned(draws.mu0))

    def _by_rows(
        self, function: Callable[[pd.DataFrame, slice], np.ndarray], treatment: float | np.ndarray
    ) -> Iterator[np.ndarray]:
        X = self.design.outcome_inputs(treatment)
        size = max(_BLOCK // int(np.prod(self.design.outcome.shape)), 1)
        for start in range(0, len(X), size):
            rows = slice(start, start + size)
            values = function(X.iloc[rows].reset_index(drop=True), rows)
            picks = thinning(values.shape[:2], self.shape)
            yield values.reshape(-1, values.shape[-1])[picks].reshape(*self.shape, -1)


def _bernoulli_log_density(probability: np.ndarray, observed: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(np.where(observed, probability, 1 - probability))
