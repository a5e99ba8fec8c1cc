"""Answering for the CIE, CICE, CIDE and the share treated."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data import Study
from ..data.limits import check_memory, check_query
from ..data.matrices import is_categorical
from ..data.messages import count
from ..designs.fitted_design import FittedDesign
from ..errors import DataError
from ..inference import ratios
from ..inference.contrasts import Grouping
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.intervals import MOST_COMPARED, UNBOUNDED, Bounds, Draws, Normal, Result
from ..inference.learners.groups import Groups
from ..inference.learners.learner import Learner
from ..inference.multipliers import REPLICATES
from ..inference.posterior import CORRECTED, at_rows
from ..inference.targets import Term
from ..interventions import policy
from ..interventions.estimands import CICE
from ..interventions.row_values import RowDraws
from ..interventions.shifts import CURRENT_PRACTICE, Shift
from ..notices import Code, Notice, Severity, info, texts
from ..nuisance.engines.adapt import Regressor
from ..nuisance.engines.bart.engine import BART
from ..nuisance.engines.inputs import MissingValuesError
from ..runtime.parallel import serial_blas
from . import (
    checks,
    cross_fitting,
    extrapolation,
    policy_edges,
    regressor_stage,
    smoothers,
    terms,
    working_model,
)
from .arguments import available_methods
from .points import Cells, GroupSizes, Points, choose_points, group_sizes, read_points
from .question import Answer, Question
from .working_model import Nonlinear


@dataclass(frozen=True)
class SecondStage:
    """The user's choices for the regression on V. `regressor` is a query's `second_stage`.

    A `template` has values of V for a formula's transforms to learn from, in place of the data's.
    """

    at: Points | None = None
    working_model: str | Nonlinear | None = None
    weight_function: Callable[[pd.DataFrame], ArrayLike] | None = None
    regressor: Regressor | str | None = None
    template: pd.DataFrame | None = None

    @property
    def has_user_code(self) -> bool:
        choices = self.working_model, self.weight_function, self.regressor
        return any(choice is not None for choice in choices)


class _Regression(NamedTuple):
    """What the checks need of a regression on V with a learner.

    Attributes
    ----------
    cells, sizes
    sums
        The terms of the change, and of any base.
    results
        Of the methods that were regressed: the plain posterior at a point is not.
    robust
        The doubly robust solution, even if it was not asked for. Draws from the prior have none.
    """

    cells: Cells
    sizes: GroupSizes
    sums: Sequence[Sequence[Term]]
    results: dict[str, Result]
    robust: cross_fitting.CrossFitted | None


class _Estimated(NamedTuple):
    """An answer that is not yet checked or bounded."""

    answer: Answer
    regression: _Regression | None = None


def average_contrasts(design: FittedDesign, shifts: tuple[Shift, ...]) -> Question:
    """The question by which a fit is checked: each method's CICE against δ = 1."""
    methods = available_methods(design)
    return Question(estimand=CICE, shifts=shifts, reference=CURRENT_PRACTICE, methods=methods)


@serial_blas()
def answer(design: FittedDesign, seed: int, question: Question, stage: SecondStage) -> Answer:
    """Every method's answer to a question, with what the checks found."""
    found, regression = _estimate(design, seed, question, stage)
    # A working model may be wrong, and the best line through a risk may leave 0 to 1.
    bounds = UNBOUNDED if found.terms else found.question.bounds(found.study)
    results = found.results
    if bounds != UNBOUNDED:
        results = {method: replace(result, bounds=bounds) for method, result in results.items()}
    # Notes come first, and warnings last.
    notices = sorted(
        _check(design, found, regression, bounds), key=lambda one: one.severity == Severity.WARNING
    )
    return replace(found, results=results, notices=tuple(notices))


def _check(
    design: FittedDesign, found: Answer, regression: _Regression | None, bounds: Bounds
) -> Iterator[Notice]:
    question, study = found.question, found.study
    yield from checks.of_question(design, question)
    yield from found.notices
    no_interval = np.zeros(len(found.points), bool)
    if regression is not None:
        cells, sizes, sums, results, robust = regression
        no_interval = sizes.no_interval
        yield from checks.of_groups(design.study, sizes)
        if robust is not None:
            reported = robust.result[: len(found.points)].blank(no_interval)
            if found.bias is not None:
                yield checks.of_bias(design, question, found.bias, reported.std_error)
            if robust.is_reversed:
                yield checks.NEGATIVE_REFERENCE
            yield from checks.of_few_clusters(study, reported.df[:, ~no_interval])
            yield from checks.of_influence(design, question, robust.components, reported.std_error)
        yield from checks.of_disagreement(design, question, results)
        for term in sums[0]:
            for shift in terms.varying(term.tuning) if term.learner.is_smoother else ():
                yield from policy_edges.unfollowed(shift, term.learner, cells)
        yield from checks.of_jumps(study, [term for own in sums for term in own])
    yield from checks.of_scale(found, no_interval)
    yield from checks.of_bounds(found.results, bounds)


def _estimate(
    design: FittedDesign, seed: int, question: Question, stage: SecondStage
) -> _Estimated:
    is_flexible = stage.regressor is not None and not isinstance(stage.regressor, str)
    if question.scale is not None and (is_flexible or stage.working_model is not None):
        raise DataError(
            f"scale={question.scale.name!r} needs the default second stage, whose denominator has "
            "an interval and whose curve is that of the ratio. Leave out working_model and "
            "second_stage, or the scale."
        )
    if stage.working_model is not None:
        if stage.regressor is not None:
            raise DataError("working_model and second_stage both set the regression. Pass one.")
        question = _with_variables(design, question, stage.working_model)
        return _by_learner(design, seed, question, stage)
    if stage.weight_function is not None:
        raise DataError("weight_function weights a projection. Pass a working_model with it.")
    if isinstance(stage.regressor, str):
        if stage.regressor != "spline":
            raise DataError(f"second_stage is {stage.regressor!r}. Use 'spline' or a regressor.")
    elif is_flexible or (len(question.by) > 2 and question.covers_x(design.study)):
        chosen = BART(trees=50, noise="normal") if stage.regressor is None else stage.regressor
        return _by_regressor(design, seed, question, chosen, stage.at)
    return _by_learner(design, seed, question, stage)


def _with_variables(design: FittedDesign, question: Question, model: str | Nonlinear) -> Question:
    named = working_model.variables(model)
    by = question.by or design.study.check_by(named or None)
    if extra := [name for name in named if name not in by]:
        raise DataError(
            f"The working model uses {extra[0]!r}, which is not in by={list(by)}. Add it there, "
            "or correct its spelling."
        )
    return replace(question, by=by)


def _by_learner(
    design: FittedDesign, seed: int, question: Question, stage: SecondStage
) -> _Estimated:
    question = question.on_complete_rows(design.study)
    study = question.subgroups.applied(design.study)
    cells = Cells.of(
        study, question.by, study.weights * _projection_weights(study, question, stage)
    )
    grid = choose_points(study, cells, stage.at)
    points = extrapolation.supported(cells, grid, stage.at)
    _check_size(design, question, len(points), len(cells.sample))
    names: tuple[str, ...] = ()
    notices: list[Notice] = []
    if stage.at is not None:
        notices += extrapolation.check_range(study, cells.values, points)
        notices += extrapolation.check_jointly(study, cells, points)
    if len(cells.numeric) > 1 and len(points) < len(grid):
        text = f"The grid leaves out {count(len(grid) - len(points), 'point')} far from the data."
        notices.append(info(Code.EXTRAPOLATION, text))
    results: dict[str, Result] = {}
    if stage.working_model is None:
        learner, groups = smoothers.smoother(cells, points)
        if smoothers.is_additive(cells):
            text = "The second stage is additive: it leaves out interactions within V."
            notices.append(info(Code.ADDITIVE, text))
        if question.covers_x(design.study):
            results |= _without_regression(design, question, points, notices)
    else:
        learner, names = working_model.projection(
            stage.working_model, cells, points, stage.template
        )
        used = working_model.variables(stage.working_model)
        groups = [[name] for name in cells.groups if name in used and is_categorical(points[name])]

    sums = terms.sums(design, question, cells.sample, learner)
    sizes = group_sizes(
        design.study,
        cells,
        points,
        groups,
        own_curves=learner.is_smoother and len(cells.numeric) == 1,
        needs_outcome=not question.estimand.of_treatment,
    )
    regressed: dict[str, Result] = {}
    if methods := [method for method in question.posteriors if method not in results]:
        drawn = terms.posterior(design, seed).regress(sums, methods)
        regressed |= {method: _on_scale(study, question, own) for method, own in drawn.items()}
    robust = None if design.is_prior else cross_fitting.answer(design, seed, question, sums)
    if robust is not None and DOUBLY_ROBUST in question.methods:
        regressed[DOUBLY_ROBUST] = robust.result

    n, no_interval = len(points), sizes.no_interval
    at_points = {method: result[:n].blank(no_interval) for method, result in regressed.items()}
    # The error of a one-unit group enters the coefficients in ways that its zero residual hides.
    unreliable = np.full(len(names), no_interval.any())
    found = Answer(
        question=question,
        study=study,
        points=study.encoder.decode(points),
        results={method: (results | at_points)[method] for method in question.methods},
        terms=names,
        coefficients={m: result[n:].blank(unreliable) for m, result in regressed.items() if names},
        bias=None if robust is None or robust.bias is None else robust.bias[:, :n],
        grouping=Grouping.of(cells.sample, learner) if _is_compared(learner, points) else None,
        notices=tuple(notices),
    )
    return _Estimated(found, _Regression(cells, sizes, sums, at_points, robust))


def _by_regressor(
    design: FittedDesign, seed: int, question: Question, second_stage: Regressor, at: Points | None
) -> _Estimated:
    study, by = question.subgroups.applied(design.study), list(question.by)
    if not by:
        raise DataError("second_stage regresses on the variables in `by`. Pass `by` too.")
    notices = [regressor_stage.NO_INTERVAL if question.scale is None else regressor_stage.NO_SCALE]
    is_x, own_rows = question.covers_x(design.study), False
    if at is None and is_x and len(by) > 2:
        points, own_rows = study.covariates[by].iloc[question.subgroups.rows], True
    elif at is None:
        question = question.on_complete_rows(design.study)
        study = question.subgroups.applied(design.study)
        cells = Cells.of(study, question.by, study.weights)
        points = extrapolation.supported(cells, choose_points(study, cells, None), None)
    else:
        points = read_points(study, question.by, at)
        notices += extrapolation.check_incomplete(study, points)
    _check_size(design, question, len(study if own_rows else points), len(study))

    results: dict[str, Result] = {}
    if is_x:
        results |= _without_regression(design, question, None if own_rows else points, notices)
    if DOUBLY_ROBUST in question.methods and question.scale is None:
        try:
            estimate = regressor_stage.estimate(design, seed, question, second_stage, points)
        except MissingValuesError:  # Only trying tells whether a regressor takes them.
            if points.isna().any(axis=None):
                raise
            question = question.on_complete_rows(design.study)
            study = question.subgroups.applied(design.study)
            estimate = regressor_stage.estimate(design, seed, question, second_stage, points)
        results[DOUBLY_ROBUST] = Normal.without_interval(estimate)
    if not results:
        reasons = " ".join(texts(notices))
        raise DataError(f"None of {list(question.methods)} can answer this. {reasons}")
    points = study.encoder.decode(points).reset_index(drop=True)
    found = Answer(question=question, study=study, points=points, results=results)
    return _Estimated(found.with_notices(notices))


def _is_compared(learner: Learner, points: pd.DataFrame) -> TypeGuard[Groups]:
    return isinstance(learner, Groups) and 1 < len(points) <= MOST_COMPARED


def _on_scale(study: Study, question: Question, draws: Sequence[Draws]) -> Draws:
    """Put the draws of the change, and of any base, on the question's scale."""
    if question.scale is None:
        return draws[0]
    return ratios.of_draws(question.scale, *draws, is_risk=question.is_of_risk(study))


def _without_regression(
    design: FittedDesign, question: Question, points: pd.DataFrame | None, notices: list[Notice]
) -> dict[str, Result]:
    """Where V = X, the plain posterior is the plug-in value: at new rows, or at the data's."""
    plain = [method for method in question.posteriors if method != CORRECTED]
    if not plain:
        return {}

    def evaluated(draws: RowDraws, asked: Question) -> Draws:
        parts = [asked] if asked.scale is None else [asked, asked.base]
        found = [at_rows(draws, part.estimand, part.shifts, part.reference) for part in parts]
        return _on_scale(design.study, asked, found)

    if points is None:
        return {plain[0]: evaluated(design.draws, question)[question.subgroups.rows]}
    skipped = "The plain posterior is not evaluated at the points themselves:"
    if unable := [fitted for fitted in design.defining if fitted.predictor is None]:
        text = (
            f"{skipped} given values, and saved fits of engines other than bi.BART, cannot "
            "predict at new rows."
        )
        if all(fitted.given for fitted in unable):
            notices.append(info(Code.METHOD_SKIPPED, text))
        else:
            notices.append(Notice(Code.METHOD_SKIPPED, f"{text} Fit the model again for that."))
        return {}
    X, moved = points[list(design.study.covariates.columns)], {}
    for shift in question.all_shifts:
        if (there := policy.at_points(shift, design.study, X)) is None:
            text = f"{skipped} {shift.label} does not give each row a δ from that row alone."
            notices.append(info(Code.METHOD_SKIPPED, text))
            return {}
        design.check(question.estimand, [there], len(X))
        moved[shift] = there
    shifts = tuple(moved[shift] for shift in question.shifts)
    at_points = replace(
        question, shifts=shifts, reference=question.reference and moved[question.reference]
    )
    return {plain[0]: evaluated(design.at(X), at_points)}


def _projection_weights(study: Study, question: Question, stage: SecondStage) -> np.ndarray | float:
    """The weight function's value at each row."""
    if stage.weight_function is None:
        return 1.0
    V = study.encoder.decode(study.covariates[list(question.by)])
    weights = np.asarray(stage.weight_function(V), float)
    if weights.shape == (len(V),):
        weights = np.where(study.weights > 0, weights, 0)  # Rows that are left out may lack V.
    valid = weights.shape == (len(V),) and np.isfinite(weights).all() and weights.min() >= 0
    if not (valid and weights @ study.weights > 0):
        raise DataError(
            "weight_function gave weights that are negative, missing, all zero or of the wrong "
            "length. It must take a frame of the `by` columns and give one weight for each row."
        )
    return weights


def _check_size(design: FittedDesign, question: Question, points: int, rows: int) -> None:
    draws = max(design.shape[0] * design.shape[1], REPLICATES)
    kept = len(question.shifts) * points * draws
    check_query(len(question.shifts) * points)
    needed = 8 * (4 * kept + 6 * len(question.shifts) * rows)
    check_memory(needed, "This query", "Ask for fewer values of δ, or fewer points, at a time.")
