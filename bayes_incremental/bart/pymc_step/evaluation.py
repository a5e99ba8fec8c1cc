"""Evaluating a graph without compiling it."""

from collections.abc import Callable, Sequence
from typing import Any

import pymc as pm
from pytensor.graph.basic import Variable


def numpy_function(
    inputs: Sequence[Variable], output: Variable | list[Variable], random_seed: int | None = None
) -> Callable[..., Any]:
    """A graph as a function that runs on NumPy, which is quicker than compiling it for one use."""
    return pm.compile(
        inputs, output, random_seed=random_seed, mode="FAST_COMPILE", on_unused_input="ignore"
    )
