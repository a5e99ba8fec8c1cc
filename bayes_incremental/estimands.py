"""The identification formulas: arrays in, arrays out.

With π the propensity, μ0 and μ1 the outcome regressions and δ the odds multiplier:

    τ = μ1 − μ0     r = Y − μ_A     D = δπ + (1 − π)     q = δπ / D

Each estimand has a plug-in value and an uncentred influence value for each row. Both have the
conditional effect as their mean given V. Nothing divides by π or 1 − π, so either may be 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .compiled import elementwise

type Delta = float | np.ndarray


class Nuisance(NamedTuple):
    """Values of the three regressions. The last axis runs over rows."""

    propensity: np.ndarray
    mu0: np.ndarray
    mu1: np.ndarray


@dataclass(frozen=True)
class Estimand:
    """`plug_in(nuisance, delta)` and `influence(nuisance, treatment, outcome, delta)`."""

    plug_in: Callable[[Nuisance, Delta], np.ndarray]
    influence: Callable[[Nuisance, np.ndarray, np.ndarray, Delta], np.ndarray]


@elementwise
def shifted_propensity(pi: float, delta: float) -> float:
    return delta * pi / (delta * pi + (1 - pi))


@elementwise
def _cie(pi: float, mu0: float, mu1: float, delta: float) -> float:
    return mu0 + delta * pi / (delta * pi + (1 - pi)) * (mu1 - mu0)


@elementwise
def _cie_influence(pi: float, mu0: float, mu1: float, a: float, y: float, delta: float) -> float:
    tau, per_d = mu1 - mu0, 1 / (delta * pi + (1 - pi))
    residual = y - mu0 - a * tau
    from_outcome = (delta * a + (1 - a)) * residual
    from_treatment = delta * tau * (a - pi) * per_d
    return mu0 + (delta * pi * tau + from_outcome + from_treatment) * per_d


@elementwise
def _cide(pi: float, mu0: float, mu1: float, delta: float) -> float:
    return pi * (1 - pi) * (mu1 - mu0) / (delta * pi + (1 - pi)) ** 2


@elementwise
def _cide_influence(pi: float, mu0: float, mu1: float, a: float, y: float, delta: float) -> float:
    tau, per_d = mu1 - mu0, 1 / (delta * pi + (1 - pi))
    residual = y - mu0 - a * tau
    from_outcome = (a - pi) * residual
    from_treatment = (1 - pi - delta * pi) * (a - pi) * tau * per_d
    return (pi * (1 - pi) * tau + from_outcome + from_treatment) * per_d**2


CIE = Estimand(
    lambda nuisance, delta: _cie(*nuisance, delta),
    lambda nuisance, a, y, delta: _cie_influence(*nuisance, a, y, delta),
)
CIDE = Estimand(
    lambda nuisance, delta: _cide(*nuisance, delta),
    lambda nuisance, a, y, delta: _cide_influence(*nuisance, a, y, delta),
)
TREATED_SHARE = Estimand(
    lambda nuisance, delta: shifted_propensity(nuisance.propensity, delta),
    lambda nuisance, a, y, delta: _cie_influence(nuisance.propensity, 0.0, 1.0, a, a, delta),
)


def contrast(estimand: Estimand, reference: float) -> Estimand:
    """The estimand at δ less the estimand at the reference."""
    return Estimand(
        lambda eta, delta: estimand.plug_in(eta, delta) - estimand.plug_in(eta, reference),
        lambda eta, a, y, delta: (
            estimand.influence(eta, a, y, delta) - estimand.influence(eta, a, y, reference)
        ),
    )


def confounded(estimand: Estimand, gamma: float, *, is_level: bool) -> Estimand:
    """The estimand if the treated would have differed by γ anyway.

    γ comes out of the treated rows' outcomes. A level of the outcome, unlike a contrast or a
    slope, gets it back for the rows that were treated in fact.
    """
    kept = gamma if is_level else 0.0

    def adjusted(eta: Nuisance) -> Nuisance:
        return eta._replace(mu1=eta.mu1 - gamma)

    return Estimand(
        lambda eta, delta: estimand.plug_in(adjusted(eta), delta) + kept * eta.propensity,
        lambda eta, a, y, delta: (
            estimand.influence(adjusted(eta), a, y - gamma * a, delta) + kept * a
        ),
    )


def named(name: str, reference: float | None = None, gamma: float = 0.0) -> Estimand:
    """The estimand that tables call `name`."""
    if name == "treated_share":
        return TREATED_SHARE
    estimand = {"cie": CIE, "cice": CIE, "cide": CIDE, "vcide": CIDE}[name]
    if gamma:
        estimand = confounded(estimand, gamma, is_level=estimand is CIE)
    return estimand if reference is None else contrast(estimand, reference)


def remainder(estimand: Estimand, used: Nuisance, truth: Nuisance, delta: Delta) -> np.ndarray:
    """Each row's expected error, when influence values use one nuisance and another is true."""
    treated = estimand.influence(used, np.ones(1), truth.mu1, delta)
    control = estimand.influence(used, np.zeros(1), truth.mu0, delta)
    return control + truth.propensity * (treated - control) - estimand.plug_in(truth, delta)
