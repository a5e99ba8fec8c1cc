"""Checks of a fit over time: its weights, its censoring and its models' predictions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...data import Study
from ...data.messages import count
from ...data.panels import Panel
from ...errors import DataError
from ...interventions.shifts import CURRENT_PRACTICE, Constant, Shift
from ...notices import Code, Notice
from ...nuisance.model_checks import Predictions
from ..binary import observed_arm, period_plug_in
from ..dropout import NOTABLE_SHARE, SMALL_PROBABILITY, check_direction
from ..fitted_design import USUAL_DELTAS
from ..weight_summary import WeightSummary
from .estimates import Estimates, Probability
from .influence import Recursion

_GENTLER = [(3, 1.5), (2, 1.5), (1.5, 1.2), (1.2, 1.1), (1.1, 1.05)]  # With their inverses.
_CHECKED_DRAWS = 16  # Enough for the posterior's variance, averaged over rows.


def weight_summaries(recursion: Recursion, shift: Shift) -> Iterator[WeightSummary]:
    """A summary for each period up to the horizon."""
    study = recursion.panel.study
    for _, weights in recursion.weights(shift):
        yield WeightSummary.of(weights * study.weights)


def check_weights(recursion: Recursion, shifts: Sequence[Shift]) -> Iterator[Notice]:
    """One warning for all the shifts whose weights have collapsed by the horizon."""
    *_, unshifted = weight_summaries(recursion, CURRENT_PRACTICE)
    found = {shift: list(weight_summaries(recursion, shift))[-1] for shift in shifts}
    if bad := [shift for shift, summary in found.items() if summary.has_collapsed(unshifted)]:
        worst = min(bad, key=lambda shift: found[shift].effective_units)
        panel, (effective, mean, _) = recursion.panel, found[worst]
        earlier = ", or an earlier horizon" * _can_end_earlier(recursion)
        yield Notice(
            Code.COLLAPSED_WEIGHTS,
            f"The weights have collapsed at {', '.join(shift.label for shift in bad)}: few units "
            f"were treated as they would be then. At {worst.label}, the {len(panel.study):,} units "
            f"have an effective sample size of {effective:.0f} by "
            f"{panel.study.time_words(panel.times[recursion.horizon])}, and their mean weight is "
            f"{mean:.2g} where it should be 1. Every method then extrapolates, and its interval "
            "may not cover.",
            advice=f"Ask for a δ nearer 1{earlier}.",
        )


def usual_deltas(recursion: Recursion) -> tuple[float, ...]:
    """The usual δ or, if the weights collapse there, the widest set at which they do not."""
    gentler = ([1 / far, 1 / near, near, far] for far, near in _GENTLER)
    basis = recursion.basis.of_delta
    for deltas in (USUAL_DELTAS, *gentler):
        inside = np.clip(np.round(deltas, 2), basis.low, basis.high).tolist()
        usual = tuple(delta for delta in dict.fromkeys(inside) if delta != 1)
        if not list(check_weights(recursion, [Constant(usual[0]), Constant(usual[-1])])):
            break
    return usual


def check_censoring(recursion: Recursion) -> Iterator[Notice]:
    """Warnings that the censoring weights cannot make up for the units that were lost."""
    if (model := _dropout(recursion, None)) is None:
        return
    assert model.units is not None
    study = recursion.panel.study
    is_small = np.bincount(model.units, model.held_out < SMALL_PROBABILITY, len(study)) > 0
    if (share := np.average(is_small, weights=study.weights)) >= NOTABLE_SHARE:
        yield Notice(
            Code.DROPOUT,
            f"For {share:.0%} of the units, the chance of being followed through some period is "
            f"below {SMALL_PROBABILITY}. Outcomes like theirs are all but unknown, so every method "
            "leans on extrapolation, and the intervals may not cover. "
            f"{'Consider an earlier horizon: ' if _can_end_earlier(recursion) else ''}"
            "fit.nuisances() gives each chance.",
        )
    yield from check_direction(model)


def refuse_infinite_weights(panel: Panel, estimates: Estimates) -> None:
    for (kind, t), states in estimates.probabilities.items():
        now = panel.periods[t]
        if kind != "propensity" and (bad := getattr(now, kind) & (states.min(axis=0) <= 0)).any():
            raise DataError(
                f"At {panel.when(t)}, dropout_model gives no chance of being followed to "
                f"{count(bad.sum(), 'unit')} that stayed, such as {panel.id_name} = "
                f"{panel.ids[now.units[bad.argmax()]]}. Those would count infinitely. Use a model "
                "whose probabilities stay above 0, such as bi.BART or a logistic regression."
            )


def probability_uncensored(recursion: Recursion) -> np.ndarray:
    """Each unit's probability of remaining uncensored through a period, for each period in turn."""
    parts = [np.ones(len(now.units)) for now in recursion.periods]
    for kind, t in censorings(recursion):
        parts[t] *= recursion.estimates.probability(kind, t)[0]
    return np.hstack(parts)


def predictions(recursion: Recursion, posterior: Estimates | None) -> list[Predictions]:
    """Each role's regressions, pooled over the periods."""
    study, periods = recursion.panel.study, range(recursion.panel.treated_until(recursion.horizon))
    parts = [_probabilities(recursion, posterior, "propensity", t) for t in periods]
    propensity = _pooled(
        study, parts, "propensity", study.treatment_name, f"probability of {study.treated_words}"
    )
    dropout = _dropout(recursion, posterior)
    return [propensity, _outcome(recursion, posterior), *filter(None, [dropout])]


class _Part(NamedTuple):
    units: np.ndarray
    observed: np.ndarray
    held_out: np.ndarray
    own: np.ndarray | None  # (draw, row)


def _outcome(recursion: Recursion, posterior: Estimates | None) -> Predictions:
    """The last period's regression or, for survival, where events are few, every period's."""
    panel, study, endpoint = recursion.panel, recursion.panel.study, recursion.endpoint
    parts, later = [], np.zeros(0)
    for t, now in list(enumerate(recursion.periods))[::-1][: None if panel.survival else 1]:
        observed, rows, own = endpoint.end_values(panel, t), now.measured, None
        means = recursion.mean_terms(t)[0]
        if t < endpoint.horizon:
            if (imputed := recursion.estimates.imputations.get(t)) is not None:
                observed[now.leaves] = imputed.mean[0, 0, now.leaves]
            observed[now.stays], rows = later, now.followed
        elif posterior is not None and not panel.survival:
            states = posterior.means[t].at(np.ones((1, len(now.units))), _CHECKED_DRAWS)
            own = observed_arm(now.treatment, states)[:, rows]
        expected = observed_arm(now.treatment, means)
        parts.append(_Part(now.units[rows], observed[rows], expected[rows], own))
        later = period_plug_in(recursion.estimates.propensity(t)[0], means, 1)
    is_binary = study.family == "bernoulli" and len(parts) == 1
    return _pooled(
        study, parts[::-1], "outcome", study.outcome_name, study.outcome_words, is_binary
    )


def _dropout(recursion: Recursion, posterior: Estimates | None) -> Predictions | None:
    study, name = recursion.panel.study, recursion.panel.study.unused_name("seen")
    parts = [_probabilities(recursion, posterior, kind, t) for kind, t in censorings(recursion)]
    return (
        _pooled(study, parts, "dropout", name, "probability of not being lost") if parts else None
    )


def _can_end_earlier(recursion: Recursion) -> bool:
    return recursion.panel.has_outcome_before(recursion.horizon)


def censorings(recursion: Recursion) -> list[tuple[Probability, int]]:
    """The kind and the period of each censoring that occurs on the way to the horizon."""
    kinds: tuple[Probability, ...] = ("followed", "stays")
    keys = [(kind, t) for t in range(recursion.horizon) for kind in kinds]
    keys.append(("measured", recursion.horizon))
    return [key for key in keys if key in recursion.estimates.probabilities]


def _probabilities(
    recursion: Recursion, posterior: Estimates | None, kind: Probability, t: int
) -> _Part:
    """One regression of treatment or of censoring, among the units at risk."""
    now, own = recursion.panel.periods[t], None
    rows = now.can_stay if kind == "stays" else np.ones(len(now.units), bool)
    observed = now.treatment if kind == "propensity" else getattr(now, kind)
    if posterior is not None:
        states = posterior.probability(kind, t)
        own = states[np.arange(_CHECKED_DRAWS) * len(states) // _CHECKED_DRAWS][:, rows]
    held_out = recursion.estimates.probability(kind, t)[0, rows]
    return _Part(now.units[rows], observed[rows].astype(float), held_out, own)


def _pooled(
    study: Study, parts: list[_Part], role: str, name: str, quantity: str, is_binary: bool = True
) -> Predictions:
    units, observed, held_out, own = zip(*parts, strict=True)
    return Predictions(
        role=role,
        name=name,
        quantity=quantity,
        observed=np.hstack(observed),
        is_binary=is_binary,
        held_out=np.hstack(held_out),
        in_sample=None if own[0] is None else np.hstack(own),
        weights=study.weights[np.hstack(units)],
        units=np.hstack(units),
    )
