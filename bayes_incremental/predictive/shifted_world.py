"""Simulating the study's rows under other odds of treatment."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data import Study
from ..designs.binary import shifted_propensity
from ..effects import display, subgroups, text_tables
from ..effects.arguments import check_ci_prob, checked_number, checked_share
from ..effects.axes import Ax, Drawn
from ..effects.queries import FIXED_GROUPS, Queries
from ..effects.question import Answer
from ..effects.subgroups import By
from ..errors import DataError
from ..imputation.pooling import pool
from ..inference.intervals import equal_tails
from ..interventions.estimands import CIE, MEAN_DOSE
from ..interventions.shifts import Shift
from ..printing import printable_notes
from ..runtime.parallel import blocks, thread_map
from ..runtime.seeds import Stream, generator
from ..runtime.signatures import explained
from ..typesetting import Table
from . import test_statistics
from .replicates import Simulated, joined, named
from .simulator import Simulator

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_LEVELS = np.arange(1, 20) / 20  # For a curve.
_WEIGHTS = 3  # The bootstrap weights' number among the predictive streams.

type Numbers = tuple[float, ...]


class Potential(NamedTuple):
    """Each row's outcome as a mixture of two values, at δ = 1 and shifted. All are (draw, row).

    For a binary treatment the two are the potential outcomes, and are mixed by the propensity.
    """

    first: np.ndarray
    second: np.ndarray
    chance: np.ndarray  # That of the second.
    shifted_chance: np.ndarray
    treatment: np.ndarray  # Its mean.
    shifted_treatment: np.ndarray


class _Source(NamedTuple):
    """One imputation's rows and its seed."""

    study: Study
    seed: int


@explained
@dataclass(frozen=True, repr=False)
class ShiftedWorld(Simulated):
    """The study's rows, had their odds of treatment been multiplied by `delta`.

    `Fit.posterior_predictive` makes these, given a δ. `changes` compares that simulation with the
    same models' simulation at δ = 1, and `misfit` compares the latter with the data.

    Examples
    --------
    >>> fit.posterior_predictive(2).idata.posterior_predictive["wt82_71"].shape
    (2, 50, 1566)
    """

    _shift: Shift
    _potential: Potential
    _current: np.ndarray  # The treatments at δ = 1, from the same uniforms: (draw, row).
    _current_outcome: np.ndarray
    _sources: tuple[_Source, ...]  # Each has an equal run of the draws.
    _if: str
    _when: str  # The words for any horizon.
    _cores: int
    _known: dict[tuple[Numbers, Numbers], np.ndarray] = field(default_factory=dict, init=False)

    @property
    def delta(self) -> float:
        """The odds multiplier, or NaN under a policy."""
        return float(self._shift.keys["delta"])

    def changes(
        self,
        quantiles: ArrayLike = _QUANTILES,
        *,
        above: ArrayLike = (),
        by: By = None,
        ci_prob: float = 0.95,
        labels: bool = False,
    ) -> pd.DataFrame:
        """The change from δ = 1 in the population's share treated, mean outcome and quantiles.

        Parameters
        ----------
        quantiles
            Levels between 0 and 1. A binary outcome gets none.
        above
            Thresholds, for the chance of an outcome above each.
        by
            Adds the levels or quartile groups of each covariate, or function of them.
        ci_prob
            The intervals' probability.
        labels
            Put the model's labels in `group`.

        Returns
        -------
        pandas.DataFrame
            `current` and `shifted` are simulated, and `estimate`, `lower` and `upper` are of their
            difference.

        Examples
        --------
        >>> fit.posterior_predictive(2).changes([0.9], above=[10])["statistic"].tolist()
        ['share treated', 'mean outcome', '90% quantile', 'share above 10']
        """
        check_ci_prob(ci_prob)
        levels = [checked_share(level, "quantiles") for level in np.ravel(quantiles)]
        levels = [] if self._study.family == "bernoulli" else levels
        thresholds = [checked_number(value, "above") for value in np.ravel(above)]
        names = [self._treatment_name, "mean outcome", *map(_quantile_name, levels)]
        names += [f"share above {value:.12g}" for value in thresholds]
        asked = tuple(levels), tuple(thresholds)
        groups = [("all", self._overall(*asked))]
        groups += (
            (group, self._population_statistics(rows, *asked))
            for group, rows in self._row_groups(by, labels)
        )
        parts = []
        for group, (current, shifted) in groups:
            change = shifted - current
            lower, upper = equal_tails(change, ci_prob)
            draws = {"current": current, "shifted": shifted, "estimate": change}
            about = {**self._shift.keys, "group": group, "statistic": names}
            means = {name: values.mean(axis=0) for name, values in draws.items()}
            parts.append(pd.DataFrame(about | means).assign(lower=lower, upper=upper))
        return pd.concat(parts, ignore_index=True).assign(ci_prob=ci_prob)

    def misfit(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The data against these rows simulated at δ = 1. A `flagged` statistic is far outside.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> failed = fit.posterior_predictive(2).misfit().query("flagged")
        """
        check_ci_prob(ci_prob)
        statistics = self._observed_and_drawn(self._current, self._current_outcome)
        rows = [
            {"statistic": name} | test_statistics.check(observed, draws, ci_prob)
            for name, observed, draws in statistics
        ]
        return test_statistics.flagged(pd.DataFrame(rows))

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """How many would be treated and what the outcomes would be, in these very rows.

        The intervals include the randomness of each row's treatment and outcome. Survey weights,
        scaled to a mean of 1, weight the counts. The gap from `observed` mixes the effect with the
        models' misfit: for the effect alone, use `changes`.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit.posterior_predictive(2).summary()[["statistic", "observed"]].head(1)
                statistic  observed
        0  number treated     403.0
        """
        check_ci_prob(ci_prob)
        rows = [
            {**self._shift.keys, "statistic": name}
            | test_statistics.comparison(observed, draws, ci_prob)
            for name, observed, draws in self._observed_and_drawn(self._treatment, self._outcome)
        ]
        return pd.DataFrame(rows)

    def plot(
        self,
        kind: Literal["quantiles", "above", "misfit"] = "quantiles",
        *,
        ax: Ax = None,
        by: By = None,
        ci_prob: float = 0.95,
    ) -> Drawn:
        """Draw how the outcome's distribution changes or, if it is binary, how its risk does.

        Parameters
        ----------
        kind
            "quantiles" for the change in each quantile, "above" for the change in the probability
            of exceeding each value, or "misfit" for the data against δ = 1.
        ax
            Matplotlib axes to draw on. The default is a new figure.
        by, ci_prob
            As in `changes`.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> fit.posterior_predictive(2).plot().get_xlabel()
        'percentile of wt82_71'
        """
        from . import plots

        if kind not in ("quantiles", "above", "misfit"):
            raise DataError(f"kind is {kind!r}. Choose 'quantiles', 'above' or 'misfit'.")
        if kind == "misfit":
            return self._plot(self._current_outcome, "simulated at δ = 1", ax)
        study, since = self._study, f"from δ = 1 to {self._shift.label}"
        name = study.label(study.outcome_name)
        changes = partial(self.changes, by=by, ci_prob=ci_prob, labels=True)
        if study.family == "bernoulli":
            table = changes().query("statistic == 'mean outcome'")
            return plots.plot_changes(
                table, "", f"change in the {study.outcome_words}{self._when}, {since}", ax=ax
            )
        if kind == "quantiles":
            at, table = 100 * _LEVELS, changes(_LEVELS)
            labels = f"percentile of {name}", f"change in that percentile, {since}"
        else:
            at = np.unique(np.nanquantile(study.outcome, _LEVELS, method="lower"))
            table = changes((), above=at)
            labels = name, f"change in the chance of more than that, {since}"
        table = table[~table["statistic"].isin([self._treatment_name, "mean outcome"])]
        return plots.plot_changes(table.assign(at=np.resize(at, len(table))), *labels, ax=ax)

    @property
    def notes(self) -> tuple[str, ...]:
        """Where the models' δ = 1 is unlike the data, and what that puts in doubt."""
        failed = self.misfit().query("flagged")["statistic"]
        if self._is_prior or failed.empty:
            return ()
        note = (
            f"At δ = 1 the models misfit the data's {', '.join(failed)}. These changes compare two "
            "simulations, so they exclude the misfit, but it makes them less reliable. The "
            "corrected and doubly robust mean effects are not affected."
        )
        return printable_notes([note])

    @property
    def _treatment_name(self) -> str:
        return "share treated" if self._study.dose is None else "mean dose"

    def _observed_and_drawn(
        self, a: np.ndarray, y: np.ndarray
    ) -> list[tuple[str, float, np.ndarray]]:
        """Each statistic's name, its observed value, and its draws."""
        study = self._study
        outcome = np.nan_to_num(study.outcome)
        observed = self._sample_statistics(study.treatment, outcome, self._observed_weights)
        drawn = self._sample_statistics(a, y, study.weights)
        return [(name, observed[name][0], draws) for name, draws in drawn.items()]

    def _sample_statistics(
        self, a: np.ndarray, y: np.ndarray, y_weights: np.ndarray
    ) -> dict[str, np.ndarray]:
        study = self._study
        a, y = (values.reshape(-1, len(study)) for values in (a, y))
        found = {} if study.dose else {"number treated": a @ study.weights}
        found[self._treatment_name] = a @ study.weights / len(study)
        if study.family == "bernoulli":
            found["number of events"] = y @ y_weights
        found["mean outcome"] = y @ y_weights / len(study)
        if study.family != "bernoulli":
            values = np.quantile(y, _QUANTILES, axis=1, weights=y_weights, method="inverted_cdf")
            found |= dict(zip(map(_quantile_name, _QUANTILES), values, strict=True))
        return found

    def _row_groups(self, by: By, labels: bool) -> Iterator[tuple[str, np.ndarray]]:
        """Each group's name and rows, shaped (imputation, row). All share their cut points."""
        chosen = [subgroups.chosen(source.study, by, None) for source in self._sources]
        pairs = zip(chosen, self._sources, strict=True)
        studies = [added.applied(named(source.study, labels)) for (_, added), source in pairs]
        for name in chosen[0][0]:
            for group, rows in test_statistics.groups_of(studies, name):
                if (has_weight := rows @ self._study.weights > 0).all():
                    yield group, rows
                elif has_weight.any():
                    raise DataError(f"Only some imputations have {group}. {FIXED_GROUPS}")

    def _overall(self, levels: Numbers, thresholds: Numbers) -> np.ndarray:
        """The statistics of all rows. They are kept, as a table and its plots often share them."""
        if (levels, thresholds) not in self._known:
            rows = [slice(None)] * len(self._sources)
            self._known[levels, thresholds] = self._population_statistics(rows, levels, thresholds)
        return self._known[levels, thresholds]

    def _population_statistics(
        self, rows: Iterable[np.ndarray | slice], levels: Numbers, thresholds: Numbers
    ) -> np.ndarray:
        """The statistics of `changes` at δ = 1 and then shifted, each shaped (draw, statistic).

        `rows` are those of each imputation. Both worlds mix each row's same two outcomes, under the
        same bootstrap weights, so they differ by δ alone.
        """
        draws, chosen = len(self._potential.first) // len(self._sources), list(rows)

        def of_block(place: tuple[int, slice]) -> list[list[np.ndarray]]:
            imputation, some = place
            (study, seed), rows = self._sources[imputation], chosen[imputation]
            own = Potential(*(one[imputation * draws :][some][:, rows] for one in self._potential))
            rng = generator(seed, Stream.PREDICTIVE, _WEIGHTS, some.start)
            units = study.sampling.units
            weights = units.positive_weights(len(own.first), rng).take(units.codes[rows], axis=1)
            weights *= study.weights[rows]
            weights /= weights.sum(axis=1, keepdims=True)
            outcomes = np.hstack([own.first, own.second], dtype=float)
            order = np.argsort(outcomes, axis=1) if levels else None
            mixture = partial(_mixture, outcomes, order, weights)
            worlds = (own.treatment, own.chance), (own.shifted_treatment, own.shifted_chance)
            return [list(mixture(*world, levels, thresholds)) for world in worlds]

        places = product(range(len(chosen)), blocks(draws, len(self._study)))
        return np.concatenate(thread_map(of_block, places, self._cores), axis=-1).swapaxes(1, 2)

    def _shown(self) -> tuple[str, Table]:
        study = self._study
        lead = (
            f"This is how {study.label(study.outcome_name)}{self._when} would change {self._if}. "
            "The current and the shifted values are both simulated."
        )
        table = self.changes().drop(columns=[*self._shift.keys, "group", "ci_prob"])
        are_shares = table["statistic"] == "share treated"
        are_shares |= (table["statistic"] == "mean outcome") & (study.family == "bernoulli")
        table = text_tables.in_percent(table, are_shares)
        return lead, text_tables.as_table(table, headings={"estimate": "change"})


def simulate(queries: Queries, horizon: pd.Index | None) -> ShiftedWorld:
    """Treatments from the question's one shifted propensity, and outcomes given those."""
    study, draws, sources, censoring = queries.design.study, [], [], []
    for design, seed, question in queries.each:
        simulator = Simulator(design, seed, len(queries.each))
        deltas = question.shifts[0].at(np.arange(len(study)))
        draws.append((_of_arms if study.dose is None else _of_doses)(simulator, deltas))
        sources.append(_Source(design.study, seed))
        censoring.append(simulator.design.censoring_weights)
    current, treatment, current_outcome, outcome, *potential = joined(draws)
    weights = study.weights
    if not study.observed.all():
        weights = weights * pool(censoring)
        weights /= weights.mean()
    supposed = display.supposition(study, queries.question, queries.question.shifts[0])
    return ShiftedWorld(
        _study=study,
        _observed_weights=weights,
        _treatment=treatment,
        _outcome=outcome,
        _is_prior=queries.design.is_prior,
        _shift=queries.question.shifts[0],
        _potential=Potential(*(values.reshape(-1, len(study)) for values in potential)),
        _current_outcome=current_outcome,
        _current=current.reshape(-1, len(study)),
        _sources=tuple(sources),
        _if=supposed[0].lower() + supposed[1:],
        _when=display.horizon(Answer(question=queries.question, study=study, horizons=horizon)),
        _cores=queries.design.cores,
    )


def _of_arms(simulator: Simulator, deltas: np.ndarray) -> list[np.ndarray]:
    """The treatments and then the outcomes, at δ = 1 and shifted, and then a `Potential`."""
    propensity = simulator.thinned(simulator.design.propensity_draws)
    chances = propensity, shifted_propensity(propensity, deltas)
    uniforms = simulator.rng.random(propensity.shape)
    treated, untreated = simulator.outcomes(1.0, 1), simulator.outcomes(0.0, 2)
    treatments = [(uniforms < chance).astype(np.int8) for chance in chances]
    outcomes = [np.where(own, treated, untreated) for own in treatments]
    return [*treatments, *outcomes, *Potential(untreated, treated, *chances, *chances)]


def _of_doses(simulator: Simulator, deltas: np.ndarray) -> list[np.ndarray]:
    """The same for a dose. A row keeps its quantile of the doses, and the noise in its outcome."""
    shape, worlds = (*simulator.shape, len(deltas)), (np.ones(len(deltas)), deltas)
    levels = simulator.rng.random(shape)
    zeros, ones = np.zeros(shape, np.int8), np.ones(shape, np.int8)
    doses = [simulator.doses(own, levels) for own in worlds]
    means = [simulator.plug_ins(MEAN_DOSE, own) for own in worlds]
    outcomes = simulator.outcomes_at_doses(doses)
    if not simulator.from_means:
        return [*doses, *outcomes, *outcomes, zeros, ones, *means]
    chances = [simulator.plug_ins(CIE, own) for own in worlds]
    return [*doses, *outcomes, zeros, ones, *chances, *means]


def _quantile_name(level: float) -> str:
    return f"{100 * level:.4g}% quantile"


def _mixture(
    outcomes: np.ndarray,
    order: np.ndarray | None,
    weights: np.ndarray,
    treatment: np.ndarray,
    chance: np.ndarray,
    quantiles: Numbers,
    thresholds: Numbers,
) -> Iterator[np.ndarray]:
    """The mean treatment, and the mean, quantiles and upper tails of a mixture of two outcomes."""
    masses = np.hstack([weights * (1 - chance), weights * chance])
    yield np.vecdot(weights, treatment)
    yield np.vecdot(masses, outcomes)
    if order is not None:
        below = np.take_along_axis(masses, order, axis=1).cumsum(axis=1)
        places = np.array([np.searchsorted(own[:-1], quantiles) for own in below])
        yield from np.take_along_axis(outcomes, np.take_along_axis(order, places, 1), 1).T
    for threshold in thresholds:
        yield np.vecdot(masses, outcomes > threshold)
