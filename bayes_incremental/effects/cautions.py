"""Signs that an answer is doubtful. Each function gives a sentence for what it finds."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..data import Study
from ..data.messages import count
from ..designs.fitted_design import FittedDesign
from ..inference import doubly_robust
from ..inference.doubly_robust import DOUBLY_ROBUST, Component
from ..inference.intervals import Result
from ..inference.learners.sample import Sample
from ..inference.posterior import CORRECTED, POSTERIOR
from ..inference.targets import Term
from ..sampling.units import effective_df
from .methods import method_name
from .points import FEW_ROWS
from .question import Answer, Question

LARGE_BIAS = 0.5  # In standard errors. A bias of this size takes 95% coverage down to 92%.
# Gaps from the doubly robust estimate, in standard errors. The corrected posterior shares that
# estimate's sampling error, so little of their gap is chance. The plain posterior does not.
LARGE_GAPS = {CORRECTED: 1.5, POSTERIOR: 2.5}
LARGE_PULL = 0.7  # In standard errors: an independent row then holds half of the variance.
_STANDS_OUT = 0.4  # Its pull on the average, which tells an outlier from a row in a sparse place.
_FEWEST_CLUSTERS = 3.5
_OVER_CAP = 3.0  # Standard errors. The rows that chose the policy had their own error too.
REVERSED = (
    "The level at the reference is negative, so a ratio above 1 is a fall in the outcome, and one "
    "below 1 a rise. scale='difference' is plainer."
)
PER_COURSE = (
    "Over time, the effect per treated is the change in the outcome over the change in the share "
    "of periods treated. It can differ between groups because δ moves their treatment in other "
    "periods."
)


def preference(design: FittedDesign) -> str:
    """Which method to believe when they differ."""
    if design.notices:
        return "No method can be preferred until the warning about the fit itself is dealt with."
    if design.bayesian:
        return "The corrected posterior is usually the least biased."
    return "With two Bayesian models, the corrected posterior would be a check on it."


def of_bias(
    design: FittedDesign, question: Question, bias: np.ndarray, std_error: np.ndarray
) -> list[str]:
    ratios = _ratios(bias, std_error).mean(axis=1)
    if (ratio := ratios.max()) < LARGE_BIAS:
        return []
    remedy = "Passing subtract_bias=True removes a part of it."
    if question.subtract_bias:
        remedy = "It is subtracted, but that seldom removes it all."
    return [
        f"The doubly robust interval may not cover: at {question.shifts[ratios.argmax()].label} "
        f"its estimated bias is {ratio:.1f} standard errors, because the propensity is uncertain. "
        f"{remedy} {preference(design)}"
    ]


def of_disagreement(
    design: FittedDesign, question: Question, results: Mapping[str, Result]
) -> list[str]:
    """The widest gap from the doubly robust result, or else between the two posteriors."""
    found = {method: result.moments for method, result in results.items()}
    base = DOUBLY_ROBUST if DOUBLY_ROBUST in found else CORRECTED
    worst = []
    for method in (m for m in LARGE_GAPS if m in found and base in found and m != base):
        (estimate, error), (other, other_error) = found[method], found[base]
        gaps = _ratios(estimate - other, np.maximum(error, other_error)).mean(axis=1)
        worst.append((gaps.max() / LARGE_GAPS[method], gaps.max(), method, gaps.argmax()))
    excess, gap, method, j = max(worst, default=(0, 0, "", 0))
    if excess < 1:
        return []
    return [
        f"The methods disagree by more than chance: at {question.shifts[j].label} the "
        f"{method_name(method)} is {gap:.1f} standard errors from the "
        f"{method_name(base)} result, so the answer depends on the models. Report each, and "
        f"try other models. {preference(design)}"
    ]


def of_one_row(
    study: Study, question: Question, pieces: Sequence[Component], std_error: np.ndarray
) -> list[str]:
    """A row that stands out among all rows, and holds most of some answer's variance."""
    sample, worst = pieces[0].solution.sample, (0.0, 0, 0)
    scores = sample.weights * sum(piece.residuals for piece in pieces)
    for j, own in enumerate(scores):
        rows = np.flatnonzero(abs(own) > _STANDS_OUT * np.linalg.norm(own))
        if len(rows):
            moves = doubly_robust.pulls(pieces, j, rows)[:, : std_error.shape[1]]
            pulls = _ratios(moves, std_error[j]).max(axis=1)
            worst = max(worst, (pulls.max(), j, sample.rows[rows[pulls.argmax()]]))
    pull, j, row = worst
    if pull < LARGE_PULL:
        return []
    weight = (
        f" and {study.weights[row]:.2g} times the mean weight" if study.sampling.is_weighted else ""
    )
    outcome = f"= {study.outcome[row]:g}" if study.observed[row] else "missing"
    noun, place = study.noun, "at" if study.timing is None else "whose first row is at"
    return [
        f"One {noun} drives this answer. The {noun} {place} position {study.positions[row]}, with "
        f"{study.outcome_name} {outcome}{weight}, moves it by {pull:.1f} standard "
        f"errors at {question.shifts[j].label}, so the intervals may not cover. Check that {noun} "
        "for an error. If it is right, keep it, and say that the result leans on it."
    ]


def of_few_clusters(study: Study, df: np.ndarray) -> list[str]:
    """`df` is that of each answer with an interval."""
    if (clusters := study.sampling.clusters) is None:
        return []
    arms = (study.treatment, 1 - study.treatment)
    masses = np.column_stack(
        [np.bincount(clusters, study.weights * study.observed * arm) for arm in arms]
    )
    # Over time, the first period's arms are not the only ones.
    by_arm = effective_df(masses) if study.timing is None else np.full(2, np.inf)
    # The far end of a curve always rests on few clusters, and its interval is wide to match.
    typical = np.median(df) if df.size else np.inf
    if (effective := 1 + min(typical, *by_arm)) >= _FEWEST_CLUSTERS:
        return []
    rows = "These estimates"
    if by_arm.min() < typical and by_arm.max() + 1 >= _FEWEST_CLUSTERS:
        rows = f"The {('treated', 'untreated')[by_arm.argmin()]} rows"
    return [
        f"{rows} rest on an effective number of only {effective:.1f} clusters of "
        f"{study.sampling.names['cluster']!r}, given their sizes. That is too few for any "
        "method's interval to be trusted. Only more clusters can mend it."
    ]


def of_jumps(study: Study, terms: Sequence[Term]) -> tuple[list[str], list[str]]:
    """A note on the jumps that were allowed for, and a caution for the points beside them."""
    jumps = [jump for term in terms for jump in term.learner.jumps]
    if not jumps:
        return [], []
    places = []
    for jump in sorted(jumps, key=lambda jump: jump[:2]):
        place = study.encoder.decode(pd.DataFrame({jump.name: [jump.place]})).iat[0, 0]
        places.append(f"{jump.name} = {f'{place:.3g}' if isinstance(place, float) else place}")
    note = (
        f"The curve jumps near {', '.join(dict.fromkeys(places))}, so the spline has a step there."
    )
    if not (near := np.any([jump.near for jump in jumps], axis=0).sum()):
        return [note], []
    return [], [f"{note} {near} of the points might lie on either side: their intervals may miss."]


def of_few_rows(sample: Sample, share: float, noun: str) -> list[str]:
    """For a curve that starts with a share of the rows."""
    if share * len(sample) >= FEW_ROWS:
        return []
    return [
        f"The first {share:.0%} are fewer than {FEW_ROWS} {noun}s, so the intervals at the start "
        "of the curve are unreliable."
    ]


def of_cap(share: Answer, cap: float) -> list[str]:
    """If the held-out rows plainly show that a policy treats more than it may."""
    estimate, std_error = (moment.item() for moment in list(share.results.values())[-1].moments)
    if not estimate - _OVER_CAP * std_error > cap:
        return []
    return [
        f"On the held-out rows the policy treats {estimate:.3f}, with a standard error of "
        f"{std_error:.2g}, which is above max_share={cap:g}. Lower it, to leave a margin."
    ]


def of_scale(
    study: Study, question: Question, results: Mapping[str, Result], lone: np.ndarray
) -> tuple[list[str], list[str]]:
    """Notes on what a scale means here, and cautions where it fails."""
    scale, notes, cautions = question.scale, [], []
    if scale is None:
        return [], []
    no_estimate, no_error = np.isnan([result.moments for result in results.values()]).any(axis=0)
    unclear = no_estimate | (no_error & ~lone)
    if not scale.is_relative and question.reference is not None:
        rows = np.flatnonzero(study.weights)
        for j, shift in enumerate(question.shifts):
            moves = np.sign(shift.at(rows) - question.reference.at(rows))
            if not moves.any():
                unclear[j] = False
                notes.append(
                    f"At {shift.label} no one is moved, so there is no effect per treated. For its "
                    "limit there, ask fit.cide for the same scale."
                )
            elif np.ptp(moves) == 2:
                cautions.append(
                    f"Under {shift.label} some gain treatment and others lose it. The effect per "
                    "treated is then per net unit, and need not be anyone's effect of treatment. "
                    "Ask for those that move one way with `where`."
                )
    if not scale.is_relative and study.timing is not None:
        notes.append(PER_COURSE)
    if unclear.any():
        cautions.append(
            f"In {unclear.sum()} of {count(unclear.size, 'result')}, {scale.denominator} cannot be "
            f"told from zero{', or the ratio is not positive' * scale.is_relative}. Those have no "
            "interval by one method or more, and their estimates mean little. Use "
            "scale='difference' there, or larger groups."
        )
    return notes, cautions


def _ratios(values: np.ndarray, std_error: np.ndarray) -> np.ndarray:
    """Sizes in standard errors, and 0 where there is none."""
    return np.divide(abs(values), std_error, out=np.zeros_like(values), where=std_error > 1e-300)
