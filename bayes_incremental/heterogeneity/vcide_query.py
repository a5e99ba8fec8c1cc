"""A query for the V-CIDE: choosing its second stage, estimating it and checking the result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..designs.fitted_design import FittedDesign
from ..effects import checks, policy_edges, smoothers, terms
from ..effects.points import Cells, GroupSizes, selection_sizes
from ..effects.queries import Queries
from ..effects.question import PRIOR, Answer, Question
from ..errors import DataError
from ..imputation.pooling import pool
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.hypotheses import Test
from ..inference.intervals import Normal, Result
from ..inference.learners.learner import Learner
from ..inference.learners.sample import Sample
from ..inference.multipliers import Bootstrap
from ..inference.posterior import POSTERIOR
from ..notices import Code, Notice, info
from ..runtime.parallel import serial_blas
from . import vcide

_NEGATIVE = info(
    Code.NEGATIVE_VARIANCE,
    "A variance cannot be negative, but its estimate can when there is little to find. Negative "
    "estimates and lower ends are shown as they are: read them as zero.",
)
_NO_WALD = info(
    Code.NO_P_VALUE,
    "The Wald test has no p-value. Either the estimated slope does not vary at all, or there are "
    "more terms to test than independent rows or clusters, less the number of strata. A numeric "
    "covariate can have several terms.",
)


class _Testable(NamedTuple):
    """What the tests need. V and the influence values are at the rows of the sample."""

    null: Normal
    sample: Sample
    V: pd.DataFrame
    influence: np.ndarray


class _Estimated(NamedTuple):
    """An unchecked answer, and the regression on V behind it. Over all of X there is no learner."""

    answer: Answer
    cells: Cells
    learner: Learner | None
    sizes: GroupSizes
    testable: _Testable | None


@serial_blas()
def answer(queries: Queries, interval: str) -> Answer:
    """Every method's V-CIDE, and the two tests."""
    if interval not in ("conservative", "delta"):
        raise DataError(f"interval is {interval!r}. Choose 'conservative' or 'delta'.")
    answers, testables, notices = [], list[_Testable](), []
    for query in queries.each:
        estimated = _estimate(*query, interval)
        answers.append(estimated.answer.with_notices(_check(query.design, estimated)))
        testables += filter(None, [estimated.testable])
    found = pool(answers)
    if any((result.intervals(0.95).lower < 0).any() for result in found.results.values()):
        notices.append(_NEGATIVE)
    if testables:
        found = replace(found, tests=_tests(testables, found.results[DOUBLY_ROBUST]))
        notices += [_NO_WALD] * bool(np.isnan(found.tests["wald"].p_value).any())
    return found.with_notices(notices)


def _tests(testables: Sequence[_Testable], result: Result) -> dict[str, Test]:
    """From each imputation's parts. A result without an interval has no test."""
    pairs = zip(testables, smoothers.wald_bases([one.V for one in testables]), strict=True)
    scores = pool([vcide.wald_scores(one.sample, basis, one.influence) for one, basis in pairs])
    tests = {
        "conservative": np.array(vcide.conservative_test(pool([one.null for one in testables]))),
        "wald": np.transpose([own.wald() for own in scores]),
    }
    blank = np.isnan(result.moments[1][:, 0])
    return {name: Test(*np.where(blank, np.nan, own)) for name, own in tests.items()}


def _check(design: FittedDesign, estimated: _Estimated) -> Iterator[Notice]:
    found, cells, learner, sizes, _ = estimated
    yield from checks.of_question(design, found.question)
    yield from checks.of_few_clusters(found.study)
    if learner is not None and learner.is_smoother:
        for policy in terms.varying(found.question.target(cells.sample)):
            yield from policy_edges.unfollowed(policy, learner, cells)
    yield from checks.of_groups(found.study, sizes)
    if smoothers.is_additive(cells):
        text = "The second stage is additive: variation from interactions is left out."
        yield info(Code.ADDITIVE, text)


def _estimate(design: FittedDesign, seed: int, question: Question, interval: str) -> _Estimated:
    over_x = not question.by or question.covers_x(design.study)
    if not over_x:
        question = question.on_complete_rows(design.study)
    study = question.subgroups.applied(design.study)
    cells = Cells.of(study, () if over_x else question.by, study.weights)
    sample = cells.sample
    learner = None if over_x else smoothers.smoother(cells, cells.values.iloc[:1])[0]
    target = question.target(sample)
    tuning = terms.changes(design, target)
    if learner is not None and learner.is_smoother and (policies := terms.varying(target)):
        if len(target.shifts) > 1:
            raise DataError(
                f"A V-CIDE by {list(question.by)} needs a spline of its own for "
                f"{policies[0].label}. Ask for that policy alone."
            )
        learner = policy_edges.followed(policies[0], learner, sample)

    results: dict[str, Result] = {}
    testable = None
    if question.posteriors:
        posterior = terms.posterior(design, seed)
        draws = vcide.posterior_draws(posterior, target, learner, tuning)
        results |= {m: draws[POSTERIOR if m == PRIOR else m] for m in question.posteriors}
    if DOUBLY_ROBUST in question.methods:
        influences, curves = [], []
        for repeat, fold in zip(design.repeats, design.folds, strict=True):
            influences.append(xi := target.at(repeat, influence=True))
            if learner is None:
                curves.append(target.at(repeat, influence=False))
            else:
                changes = tuning.at(repeat, influence=True)
                curves.append(vcide.cross_fit(sample, learner, xi, changes, sample.take(fold)))
        results[DOUBLY_ROBUST], null = vcide.doubly_robust(
            sample,
            curves,
            influences,
            conservative=interval == "conservative",
            bootstrap=Bootstrap(seed, design.cores, question.is_part),
        )
        V = study.covariates if over_x else study.covariates[list(question.by)]
        testable = _Testable(null, sample, V.iloc[sample.rows], np.mean(influences, axis=0))

    sizes = selection_sizes(design.study, study, pd.DataFrame(index=range(1)))
    results = {method: result.blank(sizes.no_interval) for method, result in results.items()}
    found = Answer(question=question, study=study, results=results)
    return _Estimated(found, cells, learner, sizes, testable)
