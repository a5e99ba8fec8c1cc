"""Row values over time: the first period's regressions, and all that follows from its treatment."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from ...interventions.estimands import Estimand
from ...interventions.row_values import Kind
from ...interventions.shifts import Shift
from ...nuisance.draws import MeanDraws
from ..binary import period_plug_in
from . import formulas, tilt
from .delta_basis import DeltaBasis
from .formulas import Path, Sequel

type ByCourse[T] = Callable[[bool], T]  # Of the treatment, or of the outcome. Made when asked for.


class Observed(NamedTuple):
    """Of every unit."""

    treatment: np.ndarray  # The first.
    outcome: np.ndarray
    is_binary: bool
    paths: ByCourse[Path]


@dataclass(frozen=True, kw_only=True)
class PanelValues:
    """The first period's regressions at every unit, of which `rows` are wanted.

    Attributes
    ----------
    basis, rows, observed
    propensity
        Shaped (unit,) or (draw, unit).
    means
        m's coefficients, shaped (term, arm, unit) or (term, arm, draw, unit).
    states
        That of the later periods for each draw. None takes their mean.
    imagined
        A first treatment and an outcome, to stand for those that were observed. The later
        treatments stay, so that the outcome carries their weights.
    """

    basis: DeltaBasis
    rows: np.ndarray
    observed: Observed
    propensity: np.ndarray
    means: ByCourse[np.ndarray]
    states: np.ndarray | None = None
    imagined: tuple[int, int] | None = None
    _taken: dict[bool, np.ndarray] = field(default_factory=dict, init=False)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, rows=self.rows[rows])

    def plug_in(self, estimand: Estimand, shift: Shift) -> np.ndarray:
        delta = shift.at(self.rows)

        def values(factor: complex) -> np.ndarray:
            means = self._means(estimand, factor * delta)
            return period_plug_in(self._propensity, means, factor * delta)

        return formulas.slope(values, delta) if estimand.is_slope else values(1)

    def influence(self, estimand: Estimand, shift: Shift) -> np.ndarray:
        everyone = shift.at(np.arange(len(self.observed.treatment)))
        delta, treatment = everyone[self.rows], self.observed.treatment[self.rows]
        if self.imagined is not None:
            treatment = np.full(len(self.rows), self.imagined[0])

        def values(factor: complex) -> np.ndarray:
            means = self._means(estimand, factor * delta)
            sequel = self._sequel(estimand, factor * everyone)
            return sequel.influence(self._propensity, means, treatment, factor * delta)

        return formulas.slope(values, delta) if estimand.is_slope else values(1)

    def kinds(self, estimand: Estimand) -> list[Kind]:
        if not estimand.of_treatment:
            cases = [(0, 0), (0, 1), (1, 0), (1, 1)] if self.observed.is_binary else []
        else:  # After one period a share has many values.
            path = self.observed.paths(True)
            cases = [] if path.panel.treated_until(path.course.horizon) > 1 else [(0, 0), (1, 1)]
        # Where all start alike, the other arm would only take a share of the prior.
        arms = np.unique(self.observed.treatment)
        return [self._kind(estimand, arm, outcome) for arm, outcome in cases if arm in arms]

    def _kind(self, estimand: Estimand, arm: int, outcome: int) -> Kind:
        observed = self.observed
        occurs = (observed.treatment == arm) & (
            estimand.of_treatment | (observed.outcome == outcome)
        )
        chance = self._propensity if arm else 1 - self._propensity
        share: np.ndarray | float = 1.0
        if not estimand.of_treatment:
            risk = self._means(estimand, np.ones(len(self.rows)))[arm].clip(0, 1)
            share = risk if outcome else 1 - risk
        return Kind(occurs[self.rows], chance, share, replace(self, imagined=(arm, outcome)))

    @cached_property
    def _propensity(self) -> np.ndarray:
        return np.take(self.propensity, self.rows, axis=-1)

    def _means(self, estimand: Estimand, delta: np.ndarray) -> np.ndarray:
        if (course := estimand.of_treatment) not in self._taken:
            self._taken[course] = np.take(self.means(course), self.rows, axis=-1)
        terms = self._taken[course]
        basis = self.basis(delta)[: len(terms)]
        real = np.einsum("t...r,tr->...r", terms, basis.real)
        if np.isrealobj(basis):
            return real
        return real + 1j * np.einsum("t...r,tr->...r", terms, basis.imag)

    def _sequel(self, estimand: Estimand, deltas: np.ndarray) -> Sequel:
        path = self.observed.paths(estimand.of_treatment)
        outcome = None if self.imagined is None else self.imagined[1]

        def own(values: np.ndarray) -> np.ndarray:
            if self.states is None or len(values) == 1:
                return values.mean(axis=0)[self.rows]
            return values[self.states][:, self.rows]

        return Sequel(*map(own, path.after_first(deltas, outcome)))


class Opening(NamedTuple):
    """The first period's m, draw by draw."""

    terms: list[list[MeanDraws]]  # If untreated and if treated, less what is `known`.
    known: np.ndarray  # (arm, unit)
    tilts: np.ndarray  # (term, draw)

    def block(self, draws: slice, propensity: np.ndarray) -> np.ndarray:
        shape = len(self.tilts), 2, draws.stop - draws.start, self.known.shape[1]
        means = np.zeros(shape)
        for term, arms in zip(means, self.terms, strict=False):
            term[:] = [arm.block(draws) for arm in arms]
        means[0] += self.known[:, None]
        tilt.apply(means, self.tilts[:, draws], propensity)
        return means


@dataclass(frozen=True, kw_only=True)
class PanelDraws:
    """Each draw of the first period goes with one of its chain's `states` of the later ones."""

    basis: DeltaBasis
    observed: Observed
    propensity: MeanDraws
    openings: ByCourse[Opening]
    states: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.propensity.shape

    @cached_property
    def rough_mean(self) -> PanelValues:
        def means(of_treatment: bool) -> np.ndarray:
            path = self.observed.paths(of_treatment)
            return path.estimates.means[path.course, 0].mean

        return self._values(self.propensity.rough_mean, means, None)

    def block(self, draws: slice) -> PanelValues:
        chain, draw = np.divmod(np.arange(draws.start, draws.stop), self.shape[1])
        each = max(self.states // self.shape[0], 1)
        propensity = self.propensity.block(draws)
        means = cache(lambda course: self.openings(course).block(draws, propensity))
        return self._values(propensity, means, chain * each + draw % each)

    def _values(
        self, propensity: np.ndarray, means: ByCourse[np.ndarray], states: np.ndarray | None
    ) -> PanelValues:
        return PanelValues(
            basis=self.basis,
            rows=np.arange(self.propensity.rows),
            observed=self.observed,
            propensity=propensity,
            means=means,
            states=states,
        )
