"""A saved distribution of the outcome about its mean."""

import numpy as np

from ..bart.noise.distribution import Distribution, Form
from ..bart.noise.families import SHAPES
from ..bart.noise.spread import Feature
from ..bart.noise.support import Support
from .file import Arrays, Json


def store(distribution: Distribution) -> tuple[Json, Arrays]:
    form, support = distribution.form, distribution.form.shape.support
    description = {
        "shape": form.shape.name,
        "is_whole": support.is_whole,
        "has_extra": form.has_extra,
        "has_arm": form.has_arm,
        "features": [[one.column, one.kind, list(one.points)] for one in form.features],
    }
    # Some of these are infinite, which JSON cannot hold.
    limits = np.array(
        [support.low, support.high, form.floor, form.ceiling, form.factor, *form.reach]
    )
    return description, {"noise.limits": limits, "noise.parameters": distribution.parameters}


def restore(stored: Json, arrays: Arrays) -> Distribution:
    low, high, floor, ceiling, factor, start, stop = arrays["noise.limits"].tolist()
    form = Form(
        shape=SHAPES[stored["shape"]](Support(low=low, high=high, is_whole=stored["is_whole"])),
        has_extra=stored["has_extra"],
        features=tuple(Feature(j, kind, tuple(points)) for j, kind, points in stored["features"]),
        has_arm=stored["has_arm"],
        floor=floor,
        ceiling=ceiling,
        factor=factor,
        reach=(start, stop),
    )
    return Distribution(form, arrays["noise.parameters"])
