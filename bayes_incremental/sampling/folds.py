"""Splitting the rows for cross-fitting."""

import numpy as np


def assign_folds(
    treatment: np.ndarray,
    clusters: np.ndarray | None,
    folds: int,
    rng: np.random.Generator,
    counted: np.ndarray | None = None,
) -> np.ndarray:
    """Each row's fold. Clusters stay whole, and the folds get like shares of treated rows.

    Only the rows that are `counted` matter for that: by default, all.
    """
    unit = np.arange(len(treatment)) if clusters is None else clusters
    counted = np.ones(len(unit), bool) if counted is None else counted
    rows = np.bincount(unit, counted)
    share = np.where(rows > 0, np.bincount(unit, treatment * counted) / rows.clip(1), np.inf)
    # Deal the units out in order of their treated share, with ties and each round shuffled.
    order = np.lexsort((rng.random(len(share)), share))
    rounds = np.tile(np.arange(folds), (-(-len(share) // folds), 1))
    if clusters is not None:
        rounds[1:-1] = rng.permuted(rounds[1:-1], axis=1)
    fold = np.empty(len(share), np.int32)
    fold[order] = rounds.ravel()[: len(share)]
    return fold[unit]
