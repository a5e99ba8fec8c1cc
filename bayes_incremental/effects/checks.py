"""The checks on an answer. Queries, the diagnostics and the report all read these."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..data import Study
from ..data.messages import count
from ..designs.fitted_design import FittedDesign
from ..inference import doubly_robust
from ..inference.doubly_robust import DOUBLY_ROBUST, Component
from ..inference.intervals import UNBOUNDED, Bounds, Result
from ..inference.learners.sample import Sample
from ..inference.posterior import CORRECTED, POSTERIOR
from ..inference.targets import Term
from ..notices import Code, Notice, Severity, info, verdict
from ..printing import is_published
from ..sampling.units import effective_df
from .points import FEW_ROWS, GroupSizes
from .question import Answer, Question, full_method_name, method_name
from .rounding import significant

LARGE_BIAS = 0.5  # In standard errors. A bias of this size takes 95% coverage down to 92%.
# Gaps from the doubly robust estimate, in standard errors. The corrected posterior shares that
# estimate's sampling error, so little of their gap is chance. The plain posterior does not.
LARGE_GAPS = {CORRECTED: 1.5, POSTERIOR: 2.5}
_LARGE_DFBETA = 0.7  # In standard errors: an independent row then holds half of the variance.
_STANDS_OUT = 0.4  # The same for the average. It tells an outlier from a row in a sparse place.
_FEWEST_CLUSTERS = 3.5  # The effective number, for a whole answer.
_FEW_CLUSTERS = 4  # In one group.
# Merging groups in the data instead would also coarsen what the models adjust for.
_MERGE = "For larger groups, merge some with a function in `by`, or widen any `where`."
_OVER_CAP = 3.0  # Standard errors. The rows that chose the policy had their own error too.
NEGATIVE_REFERENCE = Notice(
    Code.NEGATIVE_REFERENCE,
    "The level at the reference is negative, so a ratio above 1 is a fall in the outcome, and one "
    "below 1 a rise. scale='difference' is plainer.",
)
PER_TREATED_OVER_TIME = info(
    Code.PER_TREATED_OVER_TIME,
    "Over time, the effect per treated is the change in the outcome over the change in the share "
    "of periods treated. It can differ between groups because δ moves their treatment in other "
    "periods.",
)


def preference(design: FittedDesign) -> str:
    """Which method to believe when they differ."""
    if design.notices:
        return "No method can be preferred until the warning about the fit itself is dealt with."
    if design.bayesian:
        return "The corrected posterior is usually the least biased."
    return "With two Bayesian models, the corrected posterior would be a check on it."


def of_question(design: FittedDesign, question: Question) -> list[Notice]:
    """What holds whatever is estimated. The fit has warned of its own faults, so they are notes."""
    weights = question.subgroups.applied(design.study).weights
    return [
        *(notice._replace(severity=Severity.INFO) for notice in design.notices),
        *question.subgroups.notices(design.study),
        *design.notices_at(question.all_shifts, weights),
        *(() if question.estimand.of_treatment else design.notices_of_outcome(weights)),
    ]


def of_bias(
    design: FittedDesign, question: Question, bias: np.ndarray, std_error: np.ndarray
) -> Notice:
    """The doubly robust result's remaining bias, at the δ where it is largest."""
    ratios = _ratios(bias, std_error).mean(axis=1)
    failed = ratios.max() >= LARGE_BIAS
    lead = "interval may not cover" if failed else "estimate has little bias"
    size = f"{ratios.max():.1f}" if ratios.max() >= 0.05 else "under 0.1"
    remedy = "Passing subtract_bias=True removes a part of the bias, and a δ nearer 1 is safer."
    if question.subtract_bias:
        remedy = "The bias is subtracted, but that seldom removes it all."
    return verdict(
        Code.REMAINING_BIAS,
        failed,
        f"The doubly robust {lead}: at {question.shifts[ratios.argmax()].label} its estimated bias "
        f"is {size} standard errors{', because the propensity is uncertain' * int(failed)}.",
        f"{remedy} {preference(design)}",
    )


def of_disagreement(
    design: FittedDesign, question: Question, results: Mapping[str, Result]
) -> Iterator[Notice]:
    """The widest gap from the doubly robust result, or else between the two posteriors."""
    found = {method: result.moments for method, result in results.items()}
    base = DOUBLY_ROBUST if DOUBLY_ROBUST in found else CORRECTED
    worst = []
    for method in (m for m in LARGE_GAPS if m in found and base in found and m != base):
        (estimate, error), (other, other_error) = found[method], found[base]
        gaps = _ratios(estimate - other, np.maximum(error, other_error)).mean(axis=1)
        worst.append((gaps.max() / LARGE_GAPS[method], gaps.max(), method, gaps.argmax()))
    if not worst:
        return
    excess, gap, method, j = max(worst)
    lead = "disagree by more than chance" if excess >= 1 else "give similar estimates"
    name = full_method_name(method)
    yield verdict(
        Code.METHODS_DISAGREE,
        excess >= 1,
        f"The methods {lead}: at {question.shifts[j].label} the {name} is {gap:.1f} "
        f"standard errors from the {method_name(base)} result.",
        "The answer depends on the models. Report each method, and try another outcome model. "
        f"{preference(design)}",
    )


def of_influence(
    design: FittedDesign, question: Question, parts: Sequence[Component], std_error: np.ndarray
) -> Iterator[Notice]:
    """The most influential row. It fails if it is an outlier and holds most of some variance."""
    sample, found = parts[0].solution.sample, []
    for j, scores in enumerate(abs(sample.weights * sum(part.residuals for part in parts))):
        outliers = np.flatnonzero(scores > _STANDS_OUT * np.linalg.norm(scores))
        # The diagnostics name the most influential row of an average, even if it passes.
        if len(outliers) or std_error.shape[1] == 1:
            rows = outliers if len(outliers) else scores.argmax(keepdims=True)
            moves = doubly_robust.dfbetas(parts, j, rows)[:, : std_error.shape[1]]
            sizes = _ratios(moves, std_error[j]).max(axis=1)
            failed = len(outliers) > 0 and sizes.max() >= _LARGE_DFBETA
            found.append((failed, sizes.max(), j, sample.rows[rows[sizes.argmax()]]))
    if not found:
        return
    study, (failed, size, j, row) = design.study, max(found)
    noun, amount = study.noun, f"{size:.1f} standard errors at {question.shifts[j].label}"
    if not failed:
        text = f"No {noun} dominates. The most influential one moves the estimate by {amount}."
        yield Notice(Code.INFLUENTIAL_ROW, text, Severity.OK)
        return
    text = f"One {noun} moves the estimate by {amount}, so the intervals may miss the truth."
    remedies = []
    if study.family != "bernoulli" or study.dose is not None or study.sampling.is_weighted:
        remedies.append(f"Check that {noun} for an error in the data, but keep it if it is right.")
    if study.timing is not None or study.dose is not None:
        remedies.append(f"A δ nearer 1 weights the {noun}s more evenly.")
    if question.by:
        remedies.append(f"Larger groups, or the average, rest on more {noun}s.")
    remedies.append(f"If you report this result, say that it depends on one {noun}.")
    identity = "" if is_published.get() else f" {_identity(design, row)}"
    yield Notice(Code.INFLUENTIAL_ROW, text + identity, advice=" ".join(remedies))


def _identity(design: FittedDesign, row: int) -> str:
    """A sentence by which the analyst can find a row."""
    study = design.study
    name = f"the row at position {study.positions[row]}, counted from 0"
    if study.timing is not None:
        name = f"unit {design.row_labels['unit'][row]}"
    value = f"= {study.outcome[row]:g}" if study.observed[row] else "missing"
    outcome = f"{study.outcome_name} {value}"
    if (follow_up := study.follow_up) is not None:
        ended = ("censoring", study.event_words, "a competing event")[follow_up.cause[row]]
        outcome = f"{ended} at {follow_up.name} = {follow_up.time[row]:g}"
    if study.dose is not None:
        outcome += f" at {study.treatment_name} = {study.dose.text(study.treatment[row])}"
    if study.sampling.is_weighted:
        outcome += f" and {significant(study.weights[row], 2)} times the mean weight"
    return f"It is {name}, which has {outcome}."


def of_groups(study: Study, sizes: GroupSizes) -> Iterator[Notice]:
    """Groups that are too small for an interval, or for a reliable one."""
    unit = study.noun if study.sampling.clusters is None else "cluster"
    counted = "" if sizes.is_complete else f" A {study.noun} without an outcome is not counted."
    if (no_interval := sizes.no_interval).any():
        size = f"a single {unit}" + (", or two rows for its curve" if sizes.own_curves else "")
        yield Notice(
            Code.NO_INTERVAL,
            f"There is no interval for {count(no_interval.sum(), 'estimate')}, whose group has "
            f"{size}. That cannot show sampling error.{counted}",
            advice=_MERGE,
        )
    if (few := ~no_interval & ((sizes.rows < FEW_ROWS) | (sizes.units < _FEW_CLUSTERS))).any():
        clusters = f" or {_FEW_CLUSTERS} clusters" if unit == "cluster" else ""
        yield Notice(
            Code.SMALL_GROUP,
            f"Intervals are unreliable in a group of fewer than {FEW_ROWS} {study.noun}s"
            f"{clusters}. That applies to {count(few.sum(), 'estimate')} here.{counted}",
            advice=_MERGE,
        )
    if (extrapolated := sizes.lacks_arm & ~no_interval).any():
        yield Notice(
            Code.ARM_WITHOUT_OUTCOMES,
            f"For {count(extrapolated.sum(), 'estimate')}, one arm has lost every outcome in that "
            "group. That arm's mean comes from the outcome model alone, so the intervals may not "
            "cover.",
            advice=_MERGE,
        )


def of_few_clusters(study: Study, df: np.ndarray | None = None) -> list[Notice]:
    """`df` has the degrees of freedom of each answer with an interval, if those are known."""
    if (clusters := study.sampling.clusters) is None:
        return []
    arms = (study.arms, 1 - study.arms)
    masses = np.column_stack(
        [np.bincount(clusters, study.weights * study.observed * arm) for arm in arms]
    )
    # Over time, the first period's arms are not the only ones.
    by_arm = effective_df(masses) if study.timing is None else np.full(2, np.inf)
    # The far end of a curve always rests on few clusters, and its interval is wide to match.
    typical = np.median(df) if df is not None and df.size else np.inf
    if (effective := 1 + min(typical, *by_arm)) >= _FEWEST_CLUSTERS:
        return []
    rows = "These estimates"
    if by_arm.min() < typical and by_arm.max() + 1 >= _FEWEST_CLUSTERS:
        rows = f"The {('treated', 'untreated')[by_arm.argmin()]} rows"
        if study.dose is not None:
            rows = f"The rows with {study.arm_words[1 - by_arm.argmin()]}"
    return [
        Notice(
            Code.FEW_CLUSTERS,
            f"{rows} rest on an effective number of only {effective:.1f} clusters of "
            f"{study.sampling.names['cluster']!r}, given their sizes. That is too few for any "
            "method's interval to be trusted. Only more clusters can mend it."
            + study.sampling.few_clusters_hint,
        )
    ]


def of_jumps(study: Study, terms: Sequence[Term]) -> list[Notice]:
    """The jumps that were allowed for, as a warning if some points may lie on either side."""
    jumps = [jump for term in terms for jump in term.learner.jumps]
    if not jumps:
        return []
    places = []
    for jump in sorted(jumps, key=lambda jump: jump[:2]):
        place = study.encoder.decode(pd.DataFrame({jump.name: [jump.place]})).iat[0, 0]
        places.append(f"{jump.name} = {f'{place:.3g}' if isinstance(place, float) else place}")
    note = (
        f"The curve jumps near {', '.join(dict.fromkeys(places))}, so the spline has a step there."
    )
    if not (near := np.any([jump.near for jump in jumps], axis=0).sum()):
        return [info(Code.JUMP, note)]
    advice = f"Intervals may miss at {count(int(near), 'point')} that might lie on either side."
    return [Notice(Code.JUMP, note, advice=advice)]


def of_few_rows(sample: Sample, share: float, noun: str) -> list[Notice]:
    """For a curve that starts with a share of the rows."""
    if share * len(sample) >= FEW_ROWS:
        return []
    return [
        Notice(
            Code.SMALL_GROUP,
            f"The first {share:.0%} are fewer than {FEW_ROWS} {noun}s, so the intervals at the "
            "start of the curve are unreliable.",
        )
    ]


def of_cap(share: Answer, cap: float) -> list[Notice]:
    """If the held-out rows plainly show that a policy treats more than it may."""
    estimate, std_error = (moment.item() for moment in list(share.results.values())[-1].moments)
    verb, argument = (
        ("gives a mean dose of", "max_dose") if share.study.dose else ("treats", "max_share")
    )
    if not estimate - _OVER_CAP * std_error > cap:
        return []
    return [
        Notice(
            Code.OVER_MAX_SHARE,
            f"On the held-out rows the policy {verb} {estimate:.3f}, with a standard error of "
            f"{std_error:.2g}, which is above {argument}={cap:g}. Lower it, to leave a margin.",
        )
    ]


def of_bounds(results: Mapping[str, Result], bounds: Bounds) -> Iterator[Notice]:
    """A note if holding the results within the bounds moves an estimate or a 95% interval."""
    if bounds == UNBOUNDED:
        return
    ends = [
        estimate + sign * 2 * np.nan_to_num(error)
        for estimate, error in (result.moments for result in results.values())
        for sign in (-1, 1)
    ]
    if np.min(ends) < bounds[0] or np.max(ends) > bounds[1]:
        text = "A probability lies within 0 and 1, so estimates and interval ends are held there."
        yield info(Code.BOUNDED, text)


def of_scale(answer: Answer, no_interval: np.ndarray) -> Iterator[Notice]:
    """What the scale means here, and where it fails. Some points have `no_interval` on any."""
    study, question, results = answer.study, answer.question, answer.results
    if (scale := question.scale) is None:
        return
    no_estimate, no_error = np.isnan([result.moments for result in results.values()]).any(axis=0)
    unclear = no_estimate | (no_error & ~no_interval)
    if not scale.is_relative and question.reference is not None:
        rows, per = np.flatnonzero(study.weights), scale.name.replace("_", " ")
        for j, shift in enumerate(question.shifts):
            moves = np.sign(
                np.nan_to_num(shift.throughout(rows) - question.reference.throughout(rows))
            )
            if not moves.any():
                unclear[j] = False
                yield info(
                    Code.NO_ONE_MOVED,
                    f"At {shift.label} no one is moved, so there is no effect {per}. For its "
                    "limit there, ask fit.cide for the same scale.",
                )
            elif np.ptp(moves) == 2:
                yield Notice(
                    Code.MIXED_DIRECTIONS,
                    f"Under {shift.label} some gain treatment and others lose it. The effect "
                    f"{per} is then per net unit, and need not be anyone's effect of treatment. "
                    "Ask for those that move one way with `where`.",
                )
    if not scale.is_relative and study.timing is not None:
        yield PER_TREATED_OVER_TIME
    if unclear.any():
        yield Notice(
            Code.UNCLEAR_DENOMINATOR,
            f"In {unclear.sum()} of {count(unclear.size, 'result')}, {scale.denominator} cannot be "
            f"told from zero{', or the ratio is not positive' * scale.is_relative}. Such a "
            "result means little, and at least one method gives it no interval.",
            advice="Use scale='difference' there, or larger groups.",
        )


def _ratios(values: np.ndarray, std_error: np.ndarray) -> np.ndarray:
    """Sizes in standard errors, and 0 where there is none."""
    return np.divide(abs(values), std_error, out=np.zeros_like(values), where=std_error > 1e-300)
