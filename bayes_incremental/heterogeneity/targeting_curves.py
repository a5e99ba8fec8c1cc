"""Shifting the most promising units first, as ranked by models that did not see them.

Let m indicate that a row is in the top share q, ξ be its influence value for the CICE, and t the
effect at that threshold. The TOC at q is the mean of (m/q − 1)(ξ − t). Subtracting t changes no
estimate, but makes the variance allow for the threshold being a sample quantile.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..designs.fitted_design import FittedDesign
from ..effects import checks, terms
from ..effects.points import selection_sizes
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
    "toc": "change in the {outcome} among those shifted first, less the average change",
    "gain": "change in the {outcome} over all units, if only some are shifted from {reference}",
    "autoc": "area under the targeting curve of the {outcome}",
}


class Curves(NamedTuple):
    toc: Answer
    gain: Answer
    autoc: Answer


@serial_blas()
def answer(design: FittedDesign, seed: int, question: Question, sign: int) -> Curves:
    """The curves at the question's one δ. `sign` is 1 if a higher outcome is better, or −1."""
    study = question.subgroups.applied(design.study)
    sample = Sample.whole(study.sampling)
    found, df = _estimate(design, seed, question, sample, sign)
    notices = [
        _BOTH_REASONS,
        *checks.of_question(design, question),
        *checks.of_few_clusters(study, df),
        *checks.of_few_rows(sample, SHARES[0], study.noun),
    ]
    points = [pd.DataFrame({"share_shifted": SHARES})] * 2 + [pd.DataFrame(index=range(1))]
    study, answers = replace(study, labels={**study.labels, "share_shifted": "share shifted"}), []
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
    priorities = [sign * target.at(repeat, influence=False)[0] for repeat in design.repeats]
    pairs = zip(priorities, design.folds, strict=True)
    columns = np.mean([_columns(sample, own, sample.take(fold)) for own, fold in pairs], axis=0)
    ranked = np.mean(priorities, axis=0)
    at_thresholds = np.quantile(ranked, 1 - SHARES, weights=sample.weights, method="inverted_cdf")
    centres = np.r_[sign * at_thresholds, np.average(influence, weights=sample.weights), 0]

    found: dict[str, list[Result]] = {}
    if question.posteriors:
        posterior = terms.posterior(design, seed)
        by_method = weighted_means.column_means(posterior, [target], columns, question.posteriors)
        for method, means in by_method.items():
            draws = means[:, :, 1:] - centres * means[:, :, :1]
            inflation = _INFLATION if method == CORRECTED else 1
            parts = _curves(draws, draws.mean(axis=(0, 1)), inflation)
            found[method] = [Draws(part) for part in parts]
    values = columns * (influence[:, None] - centres)
    parts = _curves(values, np.average(values, axis=0, weights=sample.weights), _INFLATION)
    bootstrap = Bootstrap(seed, design.cores)
    robust = [_transposed(doubly_robust.average(sample, part.T, bootstrap)) for part in parts]
    found[DOUBLY_ROBUST] = list(robust)
    return found, robust[2].df


def _columns(sample: Sample, priority: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """Each row's multiplier for the TOC at each share, for its area, and for the average.

    Rows are ranked within their fold, since each fold's model has its own level. A row spans an
    interval of ranks as long as its weight, and tied rows share one interval.
    """
    start, stop = np.empty((2, len(sample)))
    for k in np.unique(fold):
        rank = np.unique(-priority[fold == k], return_inverse=True)[1]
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


def _transposed(result: Normal) -> Normal:
    """From results shaped (share, 1) to those of one δ, shaped (1, share)."""
    deviations = result.deviations.swapaxes(1, 2)
    return Normal(result.estimate.T, result.std_error.T, deviations, result.df.T)
