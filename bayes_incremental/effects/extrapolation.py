"""Which points the data are near, in all their variables together."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..data import Study
from ..data.values import value_text
from ..inference.learners.warp import Warp
from ..notices import Code, Notice
from .points import Cells, Points, combination, point_words

_NEIGHBOUR = 3  # The data's own spacing is the distance to this neighbour.
_CLOSE = 0.5  # Standard deviations. A point this near to a row is always among the data.
_MOST_CELLS, _PROBES = 50_000, 2000
_CELLS_PER_GROUP = 30  # With fewer, groups are too thin to be judged one by one.
_FAR = 1e6


def near_data(cells: Cells, points: pd.DataFrame) -> np.ndarray:
    """Whether each point lies among the data, given that its variables do one at a time."""
    numeric, groups = cells.numeric, cells.groups
    if not numeric or (len(numeric) == 1 and not groups):
        return np.ones(len(points), bool)
    stratum, point_stratum = _strata(cells, points)
    if len(numeric) == 1:
        ranges = cells.values[numeric[0]].groupby(stratum).agg(["min", "max"])
        return points[numeric[0]].between(*ranges.reindex(point_stratum).to_numpy().T).to_numpy()

    observed, asked = _whitened(cells, points)
    if len(observed) >= _CELLS_PER_GROUP * len(np.unique(stratum)):
        observed = np.column_stack([observed, _FAR * stratum])
        asked = np.column_stack([asked, _FAR * point_stratum])
    if len(observed) > _MOST_CELLS and observed.shape[1] > 3:  # A tree is slow in many dimensions.
        observed = observed[:: len(observed) // _MOST_CELLS + 1]
    tree = KDTree(observed)
    spacing = tree.query(observed[:: len(observed) // _PROBES + 1], [_NEIGHBOUR + 1])[0]
    spacing = np.append(spacing[spacing < _FAR / 2], 0)
    # In many dimensions all distances are alike, and a new row's may just exceed the data's own.
    margin = 1 + 0.05 * min(len(numeric) - 2, 6)
    return tree.query(asked)[0] <= max(margin * np.quantile(spacing, 0.99), _CLOSE)


def supported(cells: Cells, points: pd.DataFrame, at: Points | None) -> pd.DataFrame:
    """The points, less those of a default grid that are far from the data."""
    given = [] if at is None else [n for n in points if not isinstance(at, Mapping) or n in at]
    if at is not None and set(cells.numeric) <= set(given):
        return points
    # A value that was asked for keeps its whole grid if none of that grid is near the data.
    near, request = near_data(cells, points), combination(points[given])
    return points[near | (np.bincount(request, near) == 0)[request]].reset_index(drop=True)


def check_range(study: Study, observed: pd.DataFrame, points: pd.DataFrame) -> Iterator[Notice]:
    """A warning for each numeric variable that is asked about beyond its range in the data."""
    for name in points.select_dtypes(float):
        ends = observed[name].min(), observed[name].max()
        if outside := int(((points[name] < ends[0]) | (points[name] > ends[1])).sum()):
            low, high = map(value_text, study.encoder.decode(pd.DataFrame({name: ends}))[name])
            yield _notice(outside, f"outside the data, where {name!r} runs from {low} to {high}")


def check_jointly(study: Study, cells: Cells, points: pd.DataFrame) -> Iterator[Notice]:
    """A warning of points that are within each variable's range, and yet far from the data."""
    far = ~near_data(cells, points)
    for name in cells.numeric:
        far &= points[name].between(*cells.values[name].agg(["min", "max"])).to_numpy()
    if far.any():
        place = "outside the data of their own group"
        if len(cells.numeric) > 1:
            place = f"far from any row of the data, in {list(points.columns)} taken together"
        example = point_words(study.encoder.decode(points[far]), " and ")
        yield _notice(far.sum(), f"{place}, such as {example}")


def check_incomplete(study: Study, points: pd.DataFrame) -> Iterator[Notice]:
    """Both checks, where the data or the points may have missing values, which are skipped."""
    yield from check_range(study, study.covariates, points)
    numeric = points.select_dtypes(float).dropna()
    complete = study.covariates[numeric.columns].notna().all(axis=1).to_numpy() * study.weights
    if numeric.shape[1] > 1 and len(numeric) and complete.any():
        yield from check_jointly(study, Cells.of(study, tuple(numeric.columns), complete), numeric)


def _notice(points: int, place: str) -> Notice:
    return Notice(
        Code.EXTRAPOLATION,
        f"{points:,} of the points {'lies' if points == 1 else 'lie'} {place}. Estimates there are "
        "extrapolations, and their intervals may not cover.",
    )


def _strata(cells: Cells, points: pd.DataFrame) -> list[np.ndarray]:
    """Like `Cells.strata`, but a combination of groups that the data lack is no error."""
    both = pd.concat([cells.values[cells.groups], points[cells.groups]], ignore_index=True)
    return np.split(combination(both), [len(cells.values)])


def _whitened(cells: Cells, points: pd.DataFrame) -> list[np.ndarray]:
    """The cells and the points in units where the data spread alike in every direction."""
    columns = []
    for name in cells.numeric:
        observed = cells.values[name].to_numpy()
        warped = Warp.learn(observed[cells.sample.cell])(np.r_[observed, points[name]])
        columns.append((warped - warped[: len(observed)].mean()) / warped[: len(observed)].std())
    both = np.column_stack(columns)
    sizes, axes = np.linalg.eigh(np.cov(both[: len(cells.values)].T))
    return np.split(both @ axes / np.sqrt(sizes.clip(0) + 0.01), [len(cells.values)])
