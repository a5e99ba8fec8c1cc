"""Answering for the V-CIDE."""

import numpy as np
import pandas as pd

from ..designs.fitted_design import FittedDesign
from ..effects import cautions, policy_edges, smoothers, terms
from ..effects.points import Cells, lone_selection
from ..effects.question import PRIOR, Answer, Question
from ..errors import DataError
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.hypotheses import Test
from ..inference.intervals import Result
from ..inference.multipliers import Bootstrap
from ..inference.posterior import POSTERIOR
from ..notices import texts
from ..runtime.parallel import serial_blas
from . import vcide

_NEGATIVE = (
    "A variance cannot be negative, but its estimate can when there is little to find. Negative "
    "estimates and lower ends are shown as they are: read them as zero."
)
_NO_WALD = (
    "The Wald test has no p-value. It needs a CIDE that varies, and more independent units than "
    "the shapes and levels that it tests."
)


@serial_blas()
def answer(design: FittedDesign, seed: int, question: Question, interval: str) -> Answer:
    """Every method's V-CIDE, and the two tests."""
    if interval not in ("conservative", "delta"):
        raise DataError(f"interval is {interval!r}. Choose 'conservative' or 'delta'.")
    over_x = not question.by or question.covers_x(design.study)
    if not over_x:
        question = question.on_complete_rows(design.study)
    study = question.subgroups.applied(design.study)
    cells = Cells.of(study, () if over_x else question.by, study.weights)
    sample = cells.sample
    learner = None if over_x else smoothers.smoother(cells, cells.values.iloc[:1])[0]
    target = question.target(sample)
    tuning = terms.changes(design, target)
    doubts = cautions.of_few_clusters(study, np.zeros(0)) + list(
        texts(design.notices_at(question.shifts))
    )
    doubts += question.subgroups.cautions(study)
    if learner is not None and learner.is_smoother and (policies := terms.varying(target)):
        if len(target.shifts) > 1:
            raise DataError(
                f"A V-CIDE by {list(question.by)} needs a spline of its own for "
                f"{policies[0].label}. Ask for that policy alone."
            )
        learner = policy_edges.followed(policies[0], learner, sample)
        doubts += policy_edges.unfollowed(policies[0], learner, cells)

    results: dict[str, Result] = {}
    tests = {}
    if question.posteriors:
        posterior = terms.posterior(design, seed)
        draws = vcide.posterior_draws(posterior, target, learner, tuning)
        results |= {m: draws[POSTERIOR if m == PRIOR else m] for m in question.posteriors}
    if DOUBLY_ROBUST in question.methods:
        influences = [target.at(repeat, influence=True) for repeat in design.repeats]
        curves = [
            target.at(repeat, influence=False)
            if learner is None
            else vcide.cross_fit(
                sample, learner, influence, tuning.at(repeat, influence=True), sample.take(fold)
            )
            for repeat, fold, influence in zip(
                design.repeats, design.folds, influences, strict=True
            )
        ]
        results[DOUBLY_ROBUST], tests["conservative"] = vcide.doubly_robust(
            sample,
            curves,
            influences,
            conservative=interval == "conservative",
            bootstrap=Bootstrap(seed, design.cores, question.is_part),
        )
        V = study.covariates if over_x else study.covariates[list(question.by)]
        basis = smoothers.wald_basis(V.iloc[sample.rows])
        tests["wald"] = vcide.wald_test(sample, basis, np.mean(influences, axis=0))

    point = pd.DataFrame(index=range(1))
    lone, too_few = lone_selection(design.study, study, point)
    results, doubts = {m: own.blank(lone) for m, own in results.items()}, doubts + too_few
    tests = {name: Test(*np.where(lone, np.nan, np.array(test))) for name, test in tests.items()}
    notes = [*texts(design.notices), *doubts]
    if any((result.intervals(0.95).lower < 0).any() for result in results.values()):
        notes.append(_NEGATIVE)
    if "wald" in tests and np.isnan(tests["wald"].p_value).any():
        notes.append(_NO_WALD)
    if smoothers.is_additive(cells):
        notes.append("The second stage is additive: variation from interactions is left out.")
    return Answer(
        question=question,
        study=study,
        points=point,
        results=results,
        tests=tests,
        notes=tuple(notes),
        cautions=tuple(doubts),
    )
