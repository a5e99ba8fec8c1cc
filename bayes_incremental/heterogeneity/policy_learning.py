"""Learning a rule for δ from some folds, so that the others can judge it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..designs.fitted_design import FittedDesign
from ..effects import terms
from ..effects.question import Question
from ..errors import DataError
from ..inference.learners.sample import Sample
from ..inference.targets import Target
from ..interventions.estimands import CICE, TREATED_SHARE
from ..interventions.shifts import CURRENT_PRACTICE
from ..runtime.parallel import serial_blas
from . import policy_trees, split_points
from .learnt_policy import Rule
from .policy_trees import Search, Tree

_LEAF_SHARE, _LEAF_ROWS = 0.05, 20  # The least in a leaf.
_CUTS, _SPLITS = 48, 600  # The most for one covariate, and about the most for all.
_SEARCHED = 30  # Covariates. Of any more, those with the best single splits are kept.
_COARSE = 8  # Cuts, for that choice.


class Learnt(NamedTuple):
    rule: Rule
    constant: float  # The best single δ, on the same rows and within the same cap.


def held_out_rows(design: FittedDesign, share: float) -> np.ndarray:
    """The whole folds that come nearest to a share, which keeps clusters together."""
    fold = design.folds[0]
    return fold < np.clip(round(share * (fold.max() + 1)), 1, fold.max())


@serial_blas()
def learn(
    design: FittedDesign,
    question: Question,
    held_out: np.ndarray,
    sign: int,
    depth: int,
    cap: float,
) -> Learnt:
    """Among the question's δ, by its `by`. `sign` makes more of the outcome better."""
    study = design.study
    sample = Sample.whole(study.sampling.within(~held_out))
    deltas = tuple(float(shift.constant or 1) for shift in question.shifts)
    gains = Target(CICE, question.shifts, sample, CURRENT_PRACTICE)
    scores, costs = (
        terms.influence(design, target) * sample.weights / len(sample)
        for target in (gains, replace(gains, estimand=TREATED_SHARE, reference=None))
    )
    scores, shares = sign * scores, costs.sum(axis=1)
    if shares.min() > cap:
        raise DataError(
            f"max_share is {cap:g}, but even δ = {deltas[shares.argmin()]:g} for everyone would "
            f"treat about {shares.min():.3f}. Raise it, or add a smaller δ."
        )

    # Held-out rows lend their covariates, so that the rule has a place for each, but no score.
    merit = np.zeros(len(study))
    merit[sample.rows] = scores[np.argmax(deltas)] - scores[np.argmin(deltas)]
    merit[sample.rows] -= merit[sample.rows].mean()
    found = _candidates(design, question.by, merit)
    sides = _sides(design, found)
    least = max(int(_LEAF_SHARE * len(sample)), _LEAF_ROWS)
    search = Search(sides[sample.rows], scores, costs, sample.units.codes, least)
    tree = search.best(depth, cap)
    rule = Rule(
        tree=tree,
        splits={split: found[split] for split in _used(tree)},
        deltas=deltas,
        encoder=study.encoder,
        shares=tuple(
            np.average(own, weights=study.weights) for _, own in policy_trees.leaves(tree, sides)
        ),
    )
    constant = np.where(shares <= cap, scores.sum(axis=1), -np.inf).argmax()
    return Learnt(rule, deltas[constant])


def _candidates(
    design: FittedDesign, names: tuple[str, ...], merit: np.ndarray
) -> list[split_points.Split]:
    covariates = design.study.covariates

    def promise(name: str) -> float:
        sides = _sides(design, split_points.candidates(name, covariates[name], merit, _COARSE))
        return abs(merit @ sides).max(initial=0)

    if len(names) > _SEARCHED:
        names = tuple(sorted(names, key=promise)[-_SEARCHED:])
    rich = sum(covariates[name].nunique() > 2 for name in names)
    most = min(_SPLITS // max(rich, 1), _CUTS)
    return [
        s for name in names for s in split_points.candidates(name, covariates[name], merit, most)
    ]


def _sides(design: FittedDesign, found: list[split_points.Split]) -> np.ndarray:
    """Shaped (row, split)."""
    covariates = design.study.covariates
    sides = np.empty((len(covariates), len(found)), bool)
    for j, split in enumerate(found):
        sides[:, j] = split.goes_left(covariates[split.name])
    return sides


def _used(tree: Tree) -> list[int]:
    return [] if isinstance(tree, int) else [tree.split, *_used(tree.left), *_used(tree.right)]
