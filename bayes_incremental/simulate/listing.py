"""What the public functions that draw a study have in common."""

import inspect
from collections.abc import Callable
from typing import Any

from ..runtime.signatures import explained

_AT_ONE_TIME = """
Parameters
----------
n
    How many rows.
random_seed
    The same seed gives the same data.

Returns
-------
Simulation

Examples
--------
>>> bi.simulate.{name}(200, random_seed=1).propensity.shape
(200,)
"""

_OVER_TIME = """
Parameters
----------
n, periods
    How many units, and for how long they are followed.
random_seed
    The same seed gives the same data.

Returns
-------
PanelSimulation

Examples
--------
>>> data = bi.simulate.{name}(200, random_seed=1, periods=2).data
>>> data["id"].nunique(), data["time"].nunique()
(200, 2)
"""


def design[T: Callable[..., Any]](function: T) -> T:
    """Complete a design's docstring with the sections that all share, and explain a wrong call."""
    sections = _OVER_TIME if "periods" in inspect.signature(function).parameters else _AT_ONE_TIME
    function.__doc__ = f"{inspect.getdoc(function)}\n{sections.format(name=function.__name__)}"
    return explained(function)
