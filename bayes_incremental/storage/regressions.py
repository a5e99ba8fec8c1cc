"""A saved regression: its trees if it has ours, and otherwise its draws at the data's rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from ..bart import Bins, Forest
from ..data import Encoder
from ..errors import DataError
from ..nuisance.engines.bart.posterior_trees import FittedBART
from ..nuisance.results import FittedRegression, HeldOut
from . import noise_distribution
from .file import Arrays, Json, prefixed, within


@runtime_checkable
class _Trees(Protocol):
    """A result that a `FittedBART` can stand for."""

    encoder: Encoder
    bins: Bins
    forest: Forest
    family: str
    offset: float
    scale: float
    sigma: np.ndarray


def store(fitted: FittedRegression, name: str, outputs: Sequence[str]) -> tuple[Json, Arrays]:
    """`outputs` are the keys of the cross-fitted values."""
    if isinstance(fitted.predictor, _Trees):
        bart, arrays = _store_trees(fitted.predictor)
    elif fitted.values:
        bart, arrays = None, {"draws": np.array(fitted.values)}
    else:
        raise DataError(
            f"The {name} model {fitted.engine} makes its draws in blocks from a model that the "
            "file cannot hold. To save the fit, leave `predictors` out of that engine's result."
        )
    arrays = prefixed(name, arrays)
    for repeat, (means, draws, drift) in enumerate(fitted.held_out):
        values = dict(zip(outputs, means, strict=True)) | {f"{name}_draws": draws}
        values[f"{name}_drift"] = drift
        arrays |= prefixed(f"repeat{repeat}", values)
    return describe(fitted) | {"bart": bart}, arrays


def describe(fitted: FittedRegression) -> Json:
    return {
        "engine": fitted.engine,
        "bayesian": fitted.bayesian,
        "given": fitted.given,
        "explanation": fitted.explanation,
    }


def described(stored: Json) -> FittedRegression:
    """The engine in words, with no result."""
    return FittedRegression(
        engine=stored["engine"],
        predictor=None,
        bayesian=stored["bayesian"],
        given=stored["given"],
        explanation=stored["explanation"],
    )


def restore(
    stored: Json, arrays: Arrays, name: str, outputs: Sequence[str], repeats: int
) -> FittedRegression:
    own, bart = within(name, arrays), stored["bart"]
    splits = [within(f"repeat{repeat}", arrays) for repeat in range(repeats)]
    return replace(
        described(stored),
        predictor=None if bart is None else _restore_trees(bart, own),
        values=tuple(own["draws"]) if bart is None else (),
        held_out=tuple(
            HeldOut(
                np.array([split[key] for key in outputs]),
                split.get(f"{name}_draws"),
                split.get(f"{name}_drift"),
            )
            for split in splits
        ),
    )


def _store_trees(trees: _Trees) -> tuple[Json | None, Arrays]:
    description: Json = {
        "family": trees.family,
        "offset": trees.offset,
        "scale": trees.scale,
        "encoder": trees.encoder.to_dict(),
    }
    arrays: Arrays = {}
    if (distribution := getattr(trees, "distribution", None)) is not None:
        description["noise"], arrays = noise_distribution.store(distribution)
    return description, arrays | {
        "bins.column": trees.bins.column,
        "bins.levels": trees.bins.levels,
        "bins.first_level": trees.bins.first_level,
        "bins.edges": trees.bins.edges,
        "bins.has_missing": trees.bins.has_missing,
        "forest.sizes": trees.forest.sizes,
        "forest.splits": trees.forest.splits,
        "forest.subsets": trees.forest.subsets,
        "forest.values": trees.forest.values,
        "sigma": trees.sigma,
    }


def _restore_trees(stored: Json, arrays: Arrays) -> FittedBART:
    bins = Bins(
        column=arrays["bins.column"],
        levels=arrays["bins.levels"],
        first_level=arrays["bins.first_level"],
        edges=arrays["bins.edges"],
        has_missing=arrays["bins.has_missing"],
    )
    forest = Forest(
        sizes=arrays["forest.sizes"],
        splits=arrays["forest.splits"],
        subsets=arrays["forest.subsets"],
        values=arrays["forest.values"],
    )
    forest.check(variables=len(bins.column))
    return FittedBART(
        encoder=Encoder.from_dict(stored["encoder"]),
        bins=bins,
        forest=forest,
        family=stored["family"],
        offset=stored["offset"],
        scale=stored["scale"],
        sigma=arrays["sigma"],
        noise=noise_distribution.restore(stored["noise"], arrays) if "noise" in stored else None,
    )
