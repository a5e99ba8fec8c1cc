"""The identification formulas: arrays in, arrays out.

With π the propensity, μ0 and μ1 the outcome regressions and δ the odds multiplier:

    τ = μ1 − μ0     r = Y − μ_A     D = δπ + (1 − π)     q = δπ / D

Each estimand has a plug-in value and an uncentred influence value for each row. Both have the
conditional effect as their mean given V. Nothing divides by π or 1 − π, so either may be 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..runtime.rowwise import Rowwise

type Delta = float | np.ndarray
type Observed = tuple[np.ndarray, np.ndarray]  # The treatment and the outcome.


class NuisanceValues(NamedTuple):
    """The three regressions at some rows, which run along the last axis."""

    propensity: np.ndarray
    mu0: np.ndarray
    mu1: np.ndarray


class Formulas(NamedTuple):
    """Of π, μ0, μ1 and δ. The influence value also takes the treatment and outcome, before δ."""

    plug_in: Rowwise
    influence: Rowwise


@dataclass(frozen=True, kw_only=True)
class Estimand:
    """What a query estimates: its formulas, its words, and all that other layers ask of it.

    Attributes
    ----------
    name
        In tables, and of its query.
    words
        What its numbers are. Fields: `outcome`, `share`, `having`, `one_more`, `reference` and
        `by`.
    formulas
        Without confounding, and before any reference is subtracted.
    null
        The value that means no effect. A level has none.
    is_contrast
        Whether the value at a reference δ is subtracted.
    is_slope
        Whether it is a derivative in δ.
    is_variance
        Whether the answer is the variance of the conditional effect, and not the effect itself.
    of_treatment
        Whether it describes who is treated, and not the outcome.
    confounding
        γ: by how much the treated would have differed anyway.
    """

    name: str
    words: str
    formulas: Formulas
    null: float | None = None
    is_contrast: bool = False
    is_slope: bool = False
    is_variance: bool = False
    of_treatment: bool = False
    confounding: float = 0.0

    @property
    def is_level(self) -> bool:
        """Whether it is a mean at δ, and not a change in one."""
        return not (self.is_contrast or self.is_slope)

    @property
    def level(self) -> "Estimand":
        """The mean whose change or slope this is."""
        if self.is_level:
            return self
        return TREATED_SHARE if self.of_treatment else CIE.confounded(self.confounding)

    @property
    def in_share(self) -> "Estimand":
        """The same change or slope, of the share treated."""
        return replace(self, of_treatment=True)

    def confounded(self, gamma: float) -> Self:
        return replace(self, confounding=gamma)

    def plug_in(self, nuisance: NuisanceValues, delta: Delta) -> np.ndarray:
        values = self.formulas.plug_in(*self._operands(nuisance), delta)
        return values + self._kept * nuisance.propensity if self._kept else values

    def influence(
        self, nuisance: NuisanceValues, treatment: np.ndarray, outcome: np.ndarray, delta: Delta
    ) -> np.ndarray:
        values = self.formulas.influence(*self._operands(nuisance, (treatment, outcome)), delta)
        return values + self._kept * treatment if self._kept else values

    def totals(
        self,
        nuisance: NuisanceValues,
        observed: Observed | None,
        deltas: np.ndarray,
        weights: np.ndarray,
        starts: np.ndarray,
    ) -> np.ndarray:
        """`Rowwise.totals` of the influence values or, with nothing observed, the plug-in ones."""
        formula = self.formulas.plug_in if observed is None else self.formulas.influence
        totals = formula.totals(self._operands(nuisance, observed), deltas, weights, starts)
        if self._kept:
            treated = nuisance.propensity if observed is None else observed[0]
            totals += self._kept * _cie.totals((0.0, treated, 0.0), np.ones(1), weights, starts)
        return totals

    def _operands(
        self, nuisance: NuisanceValues, observed: Observed | None = None
    ) -> list[float | np.ndarray]:
        """The share treated is the mean of an outcome that is the treatment itself."""
        pi, mu0, mu1 = nuisance
        means: list[float | np.ndarray] = [pi, 0.0, 1.0] if self.of_treatment else [pi, mu0, mu1]
        if self._bias:
            means[2] = mu1 - self._bias
        if observed is None:
            return means
        a, y = observed
        return [*means, a, a if self.of_treatment else y - self._bias * a if self._bias else y]

    @property
    def _bias(self) -> float:
        """What comes out of the treated rows' outcomes."""
        return 0.0 if self.of_treatment else self.confounding

    @property
    def _kept(self) -> float:
        """What the rows that were treated in fact get back. It does not depend on δ."""
        return 0.0 if self.is_slope else self._bias


def own_arm(treatment: np.ndarray, arms: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """From values if untreated and if treated, those under each row's own treatment."""
    return np.where(treatment, arms[1], arms[0])


def shifted_propensity(pi: np.ndarray, delta: Delta) -> np.ndarray:
    return delta * pi / (delta * pi + (1 - pi))


@Rowwise
def _cie(pi: float, mu0: float, mu1: float, delta: float) -> float:
    return mu0 + pi * (mu1 - mu0) * delta / (delta * pi + (1 - pi))


@Rowwise
def _cie_influence(pi: float, mu0: float, mu1: float, a: float, y: float, delta: float) -> float:
    tau, per_d = mu1 - mu0, 1 / (delta * pi + (1 - pi))
    residual = y - mu0 - a * tau
    times_delta = pi * tau + a * residual + tau * (a - pi) * per_d
    return mu0 + (delta * times_delta + (1 - a) * residual) * per_d


@Rowwise
def _cide(pi: float, mu0: float, mu1: float, delta: float) -> float:
    return pi * (1 - pi) * (mu1 - mu0) / (delta * pi + (1 - pi)) ** 2


@Rowwise
def _cide_influence(pi: float, mu0: float, mu1: float, a: float, y: float, delta: float) -> float:
    tau, per_d = mu1 - mu0, 1 / (delta * pi + (1 - pi))
    from_outcome = (a - pi) * (y - mu0 - a * tau)
    from_treatment = (a - pi) * tau * (1 - pi - delta * pi) * per_d
    return (pi * (1 - pi) * tau + from_outcome + from_treatment) * per_d**2


CIE = Estimand(name="cie", words="{outcome}", formulas=Formulas(_cie, _cie_influence))
CICE = replace(
    CIE, name="cice", words="change in {outcome} from {reference}", null=0.0, is_contrast=True
)
CIDE = Estimand(
    name="cide",
    words="slope in δ of {outcome}",
    formulas=Formulas(_cide, _cide_influence),
    null=0.0,
    is_slope=True,
)
VCIDE = replace(CIDE, name="vcide", words="variance over {by} of the slope in δ", is_variance=True)
TREATED_SHARE = replace(CIE, name="treated_share", words="{share} {having}", of_treatment=True)
ESTIMANDS = {estimand.name: estimand for estimand in (CIE, CICE, CIDE, VCIDE, TREATED_SHARE)}


def remainder(
    estimand: Estimand, used: NuisanceValues, truth: NuisanceValues, delta: Delta
) -> np.ndarray:
    """Each row's expected error, when influence values use one nuisance and another is true."""
    treated = estimand.influence(used, np.ones(1), truth.mu1, delta)
    control = estimand.influence(used, np.zeros(1), truth.mu0, delta)
    return control + truth.propensity * (treated - control) - estimand.plug_in(truth, delta)
