"""One draw of the trees as text, so that it travels in a trace and saves to netCDF with it."""

import json
from base64 import b64decode, b64encode
from dataclasses import fields

import numpy as np

from .. import Forest


def to_text(forest: Forest) -> str:
    """A JSON list with the type, shape and bytes of each array."""
    arrays = (getattr(forest, field.name) for field in fields(forest))
    return json.dumps([[a.dtype.str, a.shape, b64encode(a.tobytes()).decode()] for a in arrays])


def from_text(text: str) -> Forest:
    """The inverse of `to_text`."""
    parts = json.loads(text)
    return Forest(
        *(np.frombuffer(b64decode(data), kind).reshape(shape) for kind, shape, data in parts)
    )
