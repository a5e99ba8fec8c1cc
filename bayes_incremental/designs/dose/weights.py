"""How far δ can shift a dose before a few rows carry all the weight."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...data import Study
from ...data.dose.treatment import log_remedy
from ...errors import DataError
from ...interventions.shifts import LARGEST_DELTA, Shift, delta_text
from ...notices import Code, Notice
from ..fitted_design import USUAL_DELTAS
from ..weight_summary import WeightSummary
from .formulas import DoseNuisance
from .tilt import Tilt

_LEAST_SHARE = 0.1  # Of the effective sample at δ = 1. With less, the weights have collapsed.
_USUAL_SHARE = 0.6  # What the outer default δ leave of it.
# The largest log δ, times the score's standard deviation given X: by default, and in a search.
# With two equal arms, the first is δ = 5.
_USUAL_TILT, _WIDEST_TILT = 0.8, 3.0
_SKEWED = 1.0


def summaries(
    nuisance: DoseNuisance, deltas: Sequence[np.ndarray], weights: np.ndarray
) -> list[tuple[WeightSummary, bool]]:
    """At each δ, a summary for the rows with a weight, and whether those have collapsed."""
    counted = weights > 0
    weights = weights[counted] / weights[counted].mean()
    ratios = (nuisance.density_ratio(nuisance.tilt.doses, delta)[counted] for delta in deltas)
    found = [WeightSummary.of(weights * own) for own in ratios]
    unshifted = WeightSummary.of(weights)
    can_collapse = not nuisance.tilt.scale.has_two_levels
    return [(one, can_collapse and one.has_collapsed(unshifted, _LEAST_SHARE)) for one in found]


def check(
    study: Study, nuisance: DoseNuisance, shifts: Sequence[Shift], weights: np.ndarray
) -> Iterator[Notice]:
    """One warning for all the shifts whose weights have collapsed."""
    deltas = {shift: shift.at(np.arange(len(study))) for shift in shifts}
    found = zip(deltas, summaries(nuisance, list(deltas.values()), weights), strict=True)
    if not (bad := {shift: one for shift, (one, has_collapsed) in found if has_collapsed}):
        return
    worst = min(bad, key=lambda shift: bad[shift].effective_units)
    low, *_, high = map(delta_text, usual_deltas(nuisance))
    advice = f"Ask for a δ nearer 1: from {low} to {high}, the data reach well."
    if deltas[worst].max() > 1 and _is_skewed(nuisance.tilt):
        advice += (
            " The dose is skewed, so δ piles the weight on its highest values. To shift its "
            f"logarithm instead, {log_remedy(study.treatment, nuisance.tilt.scale.per)}."
        )
    mean = bad[worst].mean_weight
    about_mean = f", and their mean weight is {mean:.2g} where it should be 1"
    about_mean *= abs(float(mean) - 1) > 0.2
    yield Notice(
        Code.COLLAPSED_WEIGHTS,
        f"The weights have collapsed at {', '.join(shift.label for shift in bad)}: few rows have "
        f"the doses that they would have then. At {worst.label}, the {np.count_nonzero(weights):,} "
        f"rows have an effective sample size of {bad[worst].effective_units:.0f}{about_mean}. "
        "Every method then extrapolates, and its interval may not cover.",
        advice=advice,
    )


def refuse_overflow(study: Study, tilt: Tilt, shifts: Sequence[Shift], rows: int) -> None:
    for shift in shifts:
        if abs(np.log(shift.at(np.arange(rows)))).max() > _largest_log(tilt) * (1 + 1e-9):
            raise DataError(
                f"The odds of each dose of {study.treatment_name!r} are multiplied by δ against "
                f"one that is {tilt.scale.step_words}. Over the doses' range, {shift.label} makes "
                "that a factor of more than 1e50. "
                "Take δ from fit.description.deltas or fit.delta_for(dose=...), or give bi.Dose a "
                "larger `per`."
            )


def usual_deltas(nuisance: DoseNuisance) -> tuple[float, ...]:
    """Two δ on each side of 1, of which the outer ones keep most of the effective sample."""
    tilt = nuisance.tilt
    if tilt.scale.has_two_levels:
        return tuple(_round(math.log(delta) / _gap(tilt)) for delta in USUAL_DELTAS)
    enough, logs = _USUAL_SHARE * WeightSummary.of(tilt.weights).effective_units, []
    for sign in (-1, 1):
        for log in sign * _reach(nuisance, _USUAL_TILT) * 0.9 ** np.arange(100):
            ((found, has_collapsed),) = summaries(nuisance, [np.exp([log])], tilt.weights)
            if found.effective_units >= enough and not has_collapsed:
                break
        logs += [log, log / 2]
    return tuple(sorted(set(map(_round, logs))))


def delta_range(nuisance: DoseNuisance) -> tuple[float, float]:
    tilt = nuisance.tilt
    reach = (
        math.log(1e4) / _gap(tilt) if tilt.scale.has_two_levels else _reach(nuisance, _WIDEST_TILT)
    )
    reach = min(reach, _largest_log(tilt))
    return math.exp(-reach), math.exp(reach)


def _reach(nuisance: DoseNuisance, tilts: float) -> float:
    """A log δ. Where the covariates all but fix the dose, the dose's own spread sets it."""
    tilt, counted = nuisance.tilt, nuisance.tilt.weights > 0
    scores = tilt.scale.score(tilt.doses)
    residuals = scores - nuisance.mean_score(np.ones(1))
    spread = max(residuals[counted].std(), scores[counted].std() / 4)
    return min(tilts / spread, 0.9 * _largest_log(tilt))


def _largest_log(tilt: Tilt) -> float:
    return math.log(LARGEST_DELTA) / max(np.ptp(tilt.ends), 1)


def _gap(tilt: Tilt) -> float:
    return float(max(tilt.scale.score(tilt.scale.knots)[1], 0.02))


def _round(log: float) -> float:
    """δ to two digits or, near 1, its distance from 1."""
    if abs(log) > 0.3:
        return float(f"{math.exp(log):.2g}")
    return float(f"{1 + float(f'{math.expm1(log):.2g}'):.15g}")


def _is_skewed(tilt: Tilt) -> bool:
    doses = tilt.doses[tilt.weights > 0]
    skewness = np.mean((doses - doses.mean()) ** 3) / doses.std() ** 3
    return not (tilt.scale.is_log or tilt.scale.levels) and doses.min() >= 0 and skewness > _SKEWED
