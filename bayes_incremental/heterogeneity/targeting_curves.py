"""Shifting the most promising units first, as ranked by models that did not see them.

With m whether a row is among the first share q, ξ its value of the CICE and t the effect at that
threshold, the TOC at q is the mean of (m/q − 1)(ξ − t). t changes no estimate: it makes the
variance allow for the threshold being a quantile of the sample.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..designs.fitted_design import FittedDesign
from ..effects import checks, terms
from ..effects.points import pooled, selection_sizes
from ..effects.question import Answer, Question
from ..inference import doubly_robust, weighted_means
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.intervals import Draws, Normal, Result
from ..inference.learners.sample import Sample
from ..inference.multipliers import Bootstrap
from ..inference.posterior import CORRECTED
from ..notices import Code, info
from ..runtime.parallel import serial_blas

SHARES = np.arange(2, 21) / 20
# Each fold's ranking is learnt from the other folds' noise, so their errors are correlated. If a
# ranking is all noise, and linear in it, that doubles the variance.
_INFLATION = np.sqrt(2)
_BOTH_REASONS = info(
    Code.INTERPRETATION,
    "A ranking also gains by finding those whom δ moves most, so a gain is no evidence that the "
    "treatment works differently. fit.importance asks that.",
)
_WORDS = {
    "toc": "change in {outcome} among those shifted first, less the average change",
    "gain": "change in {outcome} over all units, if only some are shifted from {reference}",
    "autoc": "area under the TOC curve of {outcome}",
}


class Curves(NamedTuple):
    toc: Answer
    gain: Answer
    autoc: Answer


@serial_blas()
def answer(design: FittedDesign, seed: int, question: Question, sign: int) -> Curves:
    """For the question's one δ. `sign` makes more of the outcome better."""
    study = question.subgroups.applied(design.study)
    sample = pooled(study)
    found, df = _estimate(design, seed, question, sample, sign)
    notices = [
        _BOTH_REASONS,
        *checks.of_question(design, question),
        *checks.of_few_clusters(study, df),
        *checks.of_few_rows(sample, SHARES[0], study.noun),
    ]
    points = [pd.DataFrame({"share_shifted": SHARES})] * 2 + [pd.DataFrame(index=range(1))]
    answers = []
    for k, ((name, words), at) in enumerate(zip(_WORDS.items(), points, strict=True)):
        sizes = selection_sizes(design.study, study, at)
        estimand = replace(question.estimand, name=name, words=words)
        curve = Answer(
            question=replace(question, estimand=estimand, by=tuple(at)),
            study=study,
            points=at,
            results={m: found[m][k].blank(sizes.no_interval) for m in question.methods},
            notices=(*notices, *checks.of_groups(study, sizes)),
        )
        answers.append(curve)
    return Curves(*answers)


def _estimate(
    design: FittedDesign, seed: int, question: Question, sample: Sample, sign: int
) -> tuple[dict[str, list[Result]], np.ndarray]:
    """Each method's TOC, gain and area, and the doubly robust area's degrees of freedom."""
    target = question.target(sample)
    (influence,) = terms.influence(design, target)
    promised = [target.at(repeat, influence=False)[0] for repeat in design.repeats]
    pairs = zip(promised, design.folds, strict=True)
    columns = np.mean(
        [_columns(sample, sign * own, sample.take(fold)) for own, fold in pairs], axis=0
    )
    ranked = sign * np.mean(promised, axis=0)
    at_thresholds = np.quantile(ranked, 1 - SHARES, weights=sample.weights, method="inverted_cdf")
    centres = np.r_[sign * at_thresholds, np.average(influence, weights=sample.weights), 0]

    found: dict[str, list[Result]] = {}
    if question.posteriors:
        posterior = terms.posterior(design, seed)
        for method, means in weighted_means.column_means(
            posterior, [target], columns, question.posteriors
        ).items():
            draws = means[:, :, 1:] - centres * means[:, :, :1]
            inflation = _INFLATION if method == CORRECTED else 1
            parts = _curves(draws, draws.mean(axis=(0, 1)), inflation)
            found[method] = [Draws(part) for part in parts]
    values = columns * (influence[:, None] - centres)
    parts = _curves(values, np.average(values, axis=0, weights=sample.weights), _INFLATION)
    bootstrap = Bootstrap(seed, design.cores)
    robust = [_across(doubly_robust.average(sample, part.T, bootstrap)) for part in parts]
    found[DOUBLY_ROBUST] = list(robust)
    return found, robust[2].df


def _columns(sample: Sample, promise: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """Each row's multiplier for the TOC at each share, for its area, and for the average.

    Rows are ranked within their fold, whose model has its own level. Each takes up a stretch of
    the ranks as long as its weight, and tied rows share theirs.
    """
    start, stop = np.empty((2, len(sample)))
    for k in np.unique(fold):
        rank = np.unique(-promise[fold == k], return_inverse=True)[1]
        edges = np.r_[0, np.bincount(rank, sample.weights[fold == k]).cumsum()]
        start[fold == k], stop[fold == k] = edges[rank] / edges[-1], edges[rank + 1] / edges[-1]
    width = (stop - start).clip(1e-300)
    among_first = ((SHARES[:, None] - start) / width).clip(0, 1)
    area = (special.entr(stop) - special.entr(start)) / width
    return np.vstack([among_first / SHARES[:, None] - 1, area, np.ones(len(sample))]).T


def _curves(values: np.ndarray, mean: np.ndarray, inflation: float) -> list[np.ndarray]:
    """The TOC, the gain and the area, from values whose last axis is that of `_columns`."""
    widened = mean + inflation * (values - mean)
    toc = widened[..., : len(SHARES)]
    return [toc, SHARES * (values[..., -1:] + toc), widened[..., -2:-1]]


def _across(result: Normal) -> Normal:
    """With what lay along δ as the answers of one δ."""
    deviations = result.deviations.swapaxes(1, 2)
    return Normal(result.estimate.T, result.std_error.T, deviations, result.df.T)
