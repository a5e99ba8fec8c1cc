"""Whether the data can bear an answer over time: the weights, the losses and the models' errors."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...data.panels import Panel, Period
from ...errors import DataError
from ...interventions.shifts import CURRENT_PRACTICE, Constant, Shift
from ...notices import Code, Notice
from ...nuisance.model_checks import Predictions
from ..binary import observed_arm, period_plug_in
from ..dropout import SMALL_CHANCE, TELLING_SHARE, is_reversed
from ..fitted_design import USUAL_DELTAS
from .estimates import Chance, Estimates
from .influence import Recursion

_FEWEST_EFFECTIVE = 30  # Units. With fewer, an interval rests on a handful of large weights.
_LEAST_MEAN = 0.5  # The weights average 1 in the population. Beyond this factor they have failed.
_GENTLER = [(3, 1.5), (2, 1.5), (1.5, 1.2), (1.2, 1.1), (1.1, 1.05)]  # With their inverses.
_CHECKED_DRAWS = 16  # Enough for the posterior's variance, averaged over rows.


class Balance(NamedTuple):
    """The weights that turn the units' treatments into those at δ, at the end of some period."""

    effective_units: float  # Kish's number.
    mean_weight: float
    largest_share: float

    def has_collapsed(self, unshifted: "Balance") -> bool:
        """Few units are no fault of δ if there were hardly more to begin with."""
        is_few = self.effective_units < min(_FEWEST_EFFECTIVE, unshifted.effective_units / 2)
        return is_few or not _LEAST_MEAN < self.mean_weight < 1 / _LEAST_MEAN


def balances(recursion: Recursion, shift: Shift) -> Iterator[Balance]:
    """One for each period up to the horizon."""
    study = recursion.panel.study
    for _, weights in recursion.weights(shift.at(np.arange(len(study)))):
        weights = weights * study.weights
        largest = max(weights.max(), 1e-300)
        relative, total = weights / largest, max(weights.sum() / largest, 1e-300)
        yield Balance(total**2 / max(relative @ relative, 1), weights.mean(), 1 / total)


def of_collapse(recursion: Recursion, shifts: Sequence[Shift]) -> list[Notice]:
    """A warning for the worst of the shifts, if its weights have collapsed by the horizon."""
    *_, unshifted = balances(recursion, CURRENT_PRACTICE)
    found = {shift: list(balances(recursion, shift))[-1] for shift in shifts}
    bad = [shift for shift, balance in found.items() if balance.has_collapsed(unshifted)]
    if not bad:
        return []
    worst = min(bad, key=lambda shift: found[shift].effective_units)
    panel, (effective, mean, _) = recursion.panel, found[worst]
    return [
        Notice(
            Code.COLLAPSED_WEIGHTS,
            f"The weights have collapsed at {', '.join(shift.label for shift in bad)}: few units "
            f"were treated as they would be then. At {worst.label} and "
            f"{panel.when(recursion.horizon)}, the {len(panel.study):,} units are "
            f"worth {effective:.0f}, and their mean weight is {mean:.2g} where it should be 1. "
            "Every method then extrapolates, and its interval may not cover. Ask for a δ nearer "
            f"1{', or an earlier horizon' if _can_end_earlier(recursion) else ''}.",
        )
    ]


def usual_deltas(recursion: Recursion) -> tuple[float, ...]:
    """The usual ones or, where the weights would collapse, the boldest that the data can bear."""
    gentler = ([1 / far, 1 / near, near, far] for far, near in _GENTLER)
    for deltas in (USUAL_DELTAS, *gentler):
        inside = np.clip(np.round(deltas, 2), recursion.basis.low, recursion.basis.high).tolist()
        usual = tuple(delta for delta in dict.fromkeys(inside) if delta != 1)
        if not of_collapse(recursion, [Constant(usual[0]), Constant(usual[-1])]):
            break
    return usual


def of_losses(recursion: Recursion) -> tuple[Notice, ...]:
    """Why the dropout model cannot make up for the units that were lost."""
    if (model := _dropout(recursion, None)) is None:
        return ()
    found, study = [], recursion.panel.study
    assert model.units is not None
    is_small = np.bincount(model.units, model.held_out < SMALL_CHANCE, len(study)) > 0
    if (share := np.average(is_small, weights=study.weights)) >= TELLING_SHARE:
        found.append(
            Notice(
                Code.DROPOUT,
                f"For {share:.0%} of the units, the chance of being followed through some period "
                f"is below {SMALL_CHANCE}. Outcomes like theirs are all but unknown, so every "
                "method leans on extrapolation, and the intervals may not cover. "
                f"{'Consider an earlier horizon: ' if _can_end_earlier(recursion) else ''}"
                "fit.nuisances() gives each chance.",
            )
        )
    return (*found, *is_reversed(model))


def refuse_impossible(panel: Panel, estimates: Estimates) -> None:
    for (kind, t), chance in estimates.chances.items():
        now = panel.periods[t]
        if kind != "propensity" and (bad := getattr(now, kind) & (chance.min(axis=0) <= 0)).any():
            raise DataError(
                f"At {panel.when(t)}, dropout_model gives no chance of being followed to "
                f"{bad.sum()} units that were, such as {panel.id_name} = "
                f"{panel.ids[now.units[bad.argmax()]]}. Those would count infinitely. Use a model "
                "whose probabilities stay above 0, such as bi.BART or a logistic regression."
            )


def stacked_propensity(recursion: Recursion) -> np.ndarray:
    return np.hstack(
        [recursion.estimates.chance("propensity", t)[0] for t, _ in _periods(recursion)]
    )


def chances_of_going_on(recursion: Recursion) -> np.ndarray:
    """For each unit and period, that of not being lost in it."""
    parts = [np.ones(len(now.units)) for _, now in _periods(recursion)]
    for kind, t, _ in _losses(recursion):
        parts[t] *= recursion.estimates.chance(kind, t)[0]
    return np.hstack(parts)


def predictions(recursion: Recursion, posterior: Estimates | None) -> list[Predictions]:
    """Each role's regressions, pooled over the periods."""
    study, parts = recursion.panel.study, []
    for t, now in list(_periods(recursion))[: recursion.panel.treated_periods]:
        everyone = np.ones(len(now.units), bool)
        parts.append(_of_chance(recursion, posterior, "propensity", t, everyone, now.treatment))
    propensity = _pooled(
        recursion, parts, "propensity", study.treatment_name, f"P({study.treated_words})", True
    )
    dropout = _dropout(recursion, posterior)
    return [propensity, _outcome(recursion, posterior), *filter(None, [dropout])]


class _Part(NamedTuple):
    units: np.ndarray
    observed: np.ndarray
    held_out: np.ndarray
    own: np.ndarray | None  # (draw, row)


def _outcome(recursion: Recursion, posterior: Estimates | None) -> Predictions:
    """The last period's. One period has too few events, so for survival it is every period's."""
    panel, study, endpoint = recursion.panel, recursion.panel.study, recursion.endpoint
    parts, later = [], np.zeros(0)
    for t, now in list(_periods(recursion))[::-1][: None if panel.survival else 1]:
        observed, rows, own = endpoint.end_values(panel, t), now.measured, None
        means = recursion.mean_terms(t)[0]
        if t < endpoint.horizon:
            if (onward := recursion.estimates.onward.get((endpoint, t))) is not None:
                observed[now.leaves] = onward.mean[0, 0, now.leaves]
            observed[now.stays], rows = later, now.followed
        elif posterior is not None and not panel.survival:
            states = posterior.means[endpoint, t].at(np.ones((1, len(now.units))), _CHECKED_DRAWS)
            own = observed_arm(now.treatment, states)[:, rows]
        expected = observed_arm(now.treatment, means)
        parts.append(_Part(now.units[rows], observed[rows], expected[rows], own))
        later = period_plug_in(recursion.estimates.chance("propensity", t)[0], means, np.ones(1))
    is_binary = study.family == "bernoulli" and len(parts) == 1
    return _pooled(
        recursion, parts[::-1], "outcome", study.outcome_name, study.outcome_words, is_binary
    )


def _dropout(recursion: Recursion, posterior: Estimates | None) -> Predictions | None:
    parts = [
        _of_chance(recursion, posterior, kind, t, rows, getattr(recursion.panel.periods[t], kind))
        for kind, t, rows in _losses(recursion)
    ]
    name = recursion.panel.study.unused_name("seen")
    return _pooled(recursion, parts, "dropout", name, "P(not lost)", True) if parts else None


def _can_end_earlier(recursion: Recursion) -> bool:
    return recursion.panel.has_outcome_before(recursion.horizon)


def _periods(recursion: Recursion) -> Iterator[tuple[int, Period]]:
    return enumerate(recursion.panel.periods[: recursion.horizon + 1])


def _losses(recursion: Recursion) -> Iterator[tuple[Chance, int, np.ndarray]]:
    """Each moment on the way to the horizon at which some were lost, and who was at risk then."""
    for t, now in _periods(recursion):
        everyone = np.ones(len(now.units), bool)
        moments: dict[Chance, np.ndarray] = {"followed": everyone, "stays": now.can_stay}
        if t == recursion.horizon:
            moments = {"measured": everyone}
        yield from (
            (k, t, rows) for k, rows in moments.items() if (k, t) in recursion.estimates.chances
        )


def _of_chance(
    recursion: Recursion,
    posterior: Estimates | None,
    kind: Chance,
    t: int,
    rows: np.ndarray,
    happened: np.ndarray,
) -> _Part:
    own = None
    if posterior is not None:
        states = posterior.chance(kind, t)
        own = states[np.arange(_CHECKED_DRAWS) * len(states) // _CHECKED_DRAWS][:, rows]
    held_out = recursion.estimates.chance(kind, t)[0, rows]
    return _Part(
        recursion.panel.periods[t].units[rows], happened[rows].astype(float), held_out, own
    )


def _pooled(
    recursion: Recursion, parts: list[_Part], role: str, name: str, quantity: str, is_binary: bool
) -> Predictions:
    units, observed, held_out, own = zip(*parts, strict=True)
    return Predictions(
        role=role,
        name=name,
        quantity=quantity,
        observed=np.hstack(observed),
        is_binary=is_binary,
        held_out=np.hstack(held_out),
        own=None if own[0] is None else np.hstack(own),
        weights=recursion.panel.study.weights[np.hstack(units)],
        units=np.hstack(units),
    )
