"""Answering for the CIE, CICE, CIDE and the share treated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.limits import check_memory, check_query
from ..errors import DataError, warn
from ..inference import doubly_robust
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.multipliers import REPLICATES
from ..inference.posterior import CORRECTED, POSTERIOR, Posterior, RowValues, at_rows
from ..inference.results import Normal, Result
from ..learners.base import Learner
from ..learners.sample import Sample
from ..nuisance.bart import BART
from ..nuisance.fitted import Nuisances
from ..parallel import serial_blas
from . import regressor, smoothers, working_model
from .points import Cells, choose_points, is_categorical, lone_points, read_points, warn_outside
from .question import Answer, Question

LARGE_BIAS = 0.5  # In standard errors. A bias of this size takes 95% coverage down to 92%.
_CLUSTERS = (
    "The plain posterior treats rows as independent given the covariates, unless its models have "
    "group effects. With clusters, prefer the other two methods."
)


@dataclass(frozen=True)
class Stage:
    """The user's choices for the regression on V."""

    at: Any = None
    working_model: Any = None
    weight_function: Callable[[pd.DataFrame], Any] | None = None
    second_stage: Any = None


@serial_blas()
def answer(nuisances: Nuisances, seed: int, question: Question, stage: Stage) -> Answer:
    """Every method's answer to a question."""
    if stage.working_model is not None:
        if stage.second_stage is not None:
            raise DataError("working_model and second_stage both set the regression. Pass one.")
        return _by_learner(nuisances, seed, _with_variables(nuisances, question, stage), stage)
    if stage.weight_function is not None:
        raise DataError("weight_function weights a projection. Pass a working_model with it.")
    if isinstance(stage.second_stage, str):
        if stage.second_stage != "spline":
            raise DataError(f"second_stage is {stage.second_stage!r}. Use 'spline' or a regressor.")
    elif stage.second_stage is not None or (len(question.by) > 2 and covers_x(nuisances, question)):
        return _by_regressor(nuisances, seed, question, stage)
    return _by_learner(nuisances, seed, question, stage)


def covers_x(nuisances: Nuisances, question: Question) -> bool:
    """Whether V = X."""
    return len(question.by) == nuisances.study.covariates.shape[1]


def _with_variables(nuisances: Nuisances, question: Question, stage: Stage) -> Question:
    named = working_model.variables(stage.working_model)
    by = question.by or nuisances.study.check_by(named or None)
    if extra := [name for name in named if name not in by]:
        raise DataError(
            f"The working model uses {extra[0]!r}, which is not in by={list(by)}. Add it there, "
            "or correct its spelling."
        )
    return replace(question, by=by)


def _by_learner(nuisances: Nuisances, seed: int, question: Question, stage: Stage) -> Answer:
    study = nuisances.study
    cells = Cells.of(study, question.by, study.weights * _emphasis(nuisances, question, stage))
    points = choose_points(study, cells, stage.at)
    terms: tuple[str, ...] = ()
    notes: list[str] = []
    results: dict[str, Result] = {}
    if stage.working_model is None:
        points = _inside_groups(cells, points, asked=stage.at is not None)
        _check_size(nuisances, question, len(points), len(cells.sample))
        learner, groups = smoothers.smoother(cells, points)
        if smoothers.is_additive(cells):
            notes.append("The second stage is additive: it leaves out interactions within V.")
        if covers_x(nuisances, question):
            results |= _without_regression(nuisances, question, points, notes)
    else:
        _check_size(nuisances, question, len(points), len(cells.sample))
        learner, terms = working_model.projection(stage.working_model, cells, points)
        used = working_model.variables(stage.working_model)
        groups = [[name] for name in cells.groups if name in used and is_categorical(points[name])]

    if study.clusters is not None and POSTERIOR in question.methods:
        notes.append(_CLUSTERS)
    lone, cautions = lone_points(cells, points, groups)
    at_points, of_terms = slice(len(points)), slice(len(points), None)
    values = question.row_values(study, cells.sample)
    regressed: dict[str, Result] = {}
    if methods := [method for method in question.posteriors if method not in results]:
        posterior = Posterior(nuisances.draws, seed, nuisances.cores)
        regressed |= posterior.regress(values, learner, methods)
    bias = None
    if DOUBLY_ROBUST in question.methods:
        robust, bias = _doubly_robust(nuisances, seed, question, values, learner)
        regressed[DOUBLY_ROBUST] = robust
        if bias is not None:
            bias = bias[:, at_points]
            cautions += _bias_caution(question, bias, robust[at_points].blank(lone).std_error)

    results |= {method: result[at_points].blank(lone) for method, result in regressed.items()}
    # A lone group's error enters the coefficients in ways that its zero residual hides.
    doubtful = np.full(len(terms), lone.any())
    coefficients = {m: result[of_terms].blank(doubtful) for m, result in regressed.items() if terms}
    ordered = {method: results[method] for method in question.methods}
    labels = study.encoder.decode(points)
    remarks = (*notes, *cautions), tuple(cautions)
    return Answer(question, study, labels, ordered, terms, coefficients, bias, {}, *remarks)


def _by_regressor(nuisances: Nuisances, seed: int, question: Question, stage: Stage) -> Answer:
    study, by = nuisances.study, list(question.by)
    if not by:
        raise DataError("second_stage regresses on the variables in `by`. Pass `by` too.")
    is_x, own_rows = covers_x(nuisances, question), False
    if stage.at is None and is_x and len(by) > 2:
        points, own_rows = study.covariates[by], True
    elif stage.at is None:
        points = choose_points(study, Cells.of(study, question.by, study.weights), None)
    else:
        points = read_points(study, question.by, stage.at)
        warn_outside(study, study.covariates, points)
    _check_size(nuisances, question, len(points), len(study))

    notes = [regressor.NO_INTERVAL]
    results: dict[str, Result] = {}
    if is_x:
        results |= _without_regression(nuisances, question, None if own_rows else points, notes)
    if DOUBLY_ROBUST in question.methods:
        sample = Sample.of(np.zeros(len(study), int), study.weights, study.clusters)
        influence, _ = cross_fitted(nuisances, question, question.row_values(study, sample))
        estimate = regressor.regress(
            BART(trees=50) if stage.second_stage is None else stage.second_stage,
            study.covariates[by].iloc[sample.rows].reset_index(drop=True),
            points,
            influence,
            sample.weights,
            seed,
            nuisances.cores,
        )
        results[DOUBLY_ROBUST] = Normal.without_interval(estimate)
    if not results:
        raise DataError(f"None of {list(question.methods)} can answer this. {' '.join(notes)}")
    return Answer(question, study, study.encoder.decode(points), results, notes=tuple(notes))


def _without_regression(
    nuisances: Nuisances, question: Question, points: pd.DataFrame | None, notes: list[str]
) -> dict[str, Result]:
    """Where V = X, the plain posterior is the plug-in value: at new rows, or at the data's."""
    plain = [method for method in question.posteriors if method != CORRECTED]
    if not plain:
        return {}
    if points is None:
        draws = nuisances.draws
    elif nuisances.predicts:
        draws = nuisances.at(points[list(nuisances.study.covariates.columns)])
    else:
        notes.append(
            "The plain posterior is not evaluated at the points themselves: given values, and "
            "saved fits of engines other than bi.BART, cannot predict at new rows."
        )
        if nuisances.lost_models:
            warn(f"{notes[-1]} Fit the model again for that.")
        return {}
    return {plain[0]: at_rows(draws, question.formulas, question.deltas)}


def cross_fitted(
    nuisances: Nuisances, question: Question, values: RowValues
) -> tuple[np.ndarray, np.ndarray | None]:
    """Influence values and their remaining bias, each (δ, row) and averaged over the repeats."""
    repeats = nuisances.cross_fitted
    influence = np.mean([values.at(split.mean, influence=True) for split in repeats], axis=0)
    if not nuisances.propensity.bayesian:
        if question.subtract_bias:
            raise DataError(
                "subtract_bias needs a posterior for the propensity, which "
                f"{nuisances.propensity.engine} lacks. Use a Bayesian propensity model."
            )
        return influence, None
    biases = [doubly_robust.remaining_bias(values, s.mean, s.propensity_draws) for s in repeats]
    bias = np.mean(biases, axis=0)
    return influence - bias if question.subtract_bias else influence, bias


def _doubly_robust(
    nuisances: Nuisances, seed: int, question: Question, values: RowValues, learner: Learner
) -> tuple[Normal, np.ndarray | None]:
    sample = values.sample
    influence, bias = cross_fitted(nuisances, question, values)
    learner = learner.tuned(sample, influence)
    result = doubly_robust.regress(sample, learner, influence, seed, nuisances.cores)
    if bias is None:
        return result, None
    # The bias of an answer is how far it moves when the rows' biases are taken out.
    sign = 1 if question.subtract_bias else -1
    totals = sample.totals(influence + sign * bias)[:, None]
    other = learner.answers(learner.solve(sample.mass[None], totals))[:, 0]
    return result, sign * (other - result.estimate)


def _bias_caution(question: Question, bias: np.ndarray, std_error: np.ndarray) -> list[str]:
    ratios = np.divide(abs(bias), std_error, out=np.zeros_like(bias), where=std_error > 1e-300)
    worst = ratios.mean(axis=1).argmax()
    if (ratio := ratios[worst].mean()) < LARGE_BIAS:
        return []
    remedy = "It is subtracted, but that seldom removes it all. Prefer the corrected posterior."
    if not question.subtract_bias:
        remedy = "Prefer the corrected posterior, or pass subtract_bias=True."
    return [
        f"The doubly robust interval may not cover: at δ = {question.deltas[worst]:g} its "
        f"estimated bias is {ratio:.1f} standard errors, because the propensity is uncertain. "
        + remedy
    ]


def _emphasis(nuisances: Nuisances, question: Question, stage: Stage) -> np.ndarray | float:
    """The weight function's value at each row."""
    if stage.weight_function is None:
        return 1.0
    study = nuisances.study
    V = study.encoder.decode(study.covariates[list(question.by)])
    weights = np.asarray(stage.weight_function(V), float)
    valid = weights.shape == (len(V),) and np.isfinite(weights).all() and weights.min() >= 0
    if not (valid and weights @ study.weights > 0):
        raise DataError(
            "weight_function gave weights that are negative, missing, all zero or of the wrong "
            "length. It must take a frame of the `by` columns and give one weight for each row."
        )
    return weights


def _inside_groups(cells: Cells, points: pd.DataFrame, *, asked: bool) -> pd.DataFrame:
    """A default grid stays within each group's data. Points that were asked for get a warning."""
    inside = smoothers.within_their_group(cells, points)
    if not asked:
        return points[inside].reset_index(drop=True)
    if not inside.all():
        warn(
            f"{(~inside).sum()} of the points lie outside the data of their own group. Estimates "
            "there are extrapolations, and their intervals may not cover."
        )
    return points


def _check_size(nuisances: Nuisances, question: Question, points: int, rows: int) -> None:
    draws = max(nuisances.shape[0] * nuisances.shape[1], REPLICATES)
    kept = len(question.deltas) * points * draws
    check_query(len(question.deltas) * points)
    needed = 8 * (4 * kept + 6 * len(question.deltas) * rows)
    check_memory(needed, "This query", "Ask for fewer values of δ, or fewer points, at a time.")
