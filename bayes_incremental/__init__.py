"""Conditional incremental effects: BART posteriors beside doubly robust estimates.

Each name is imported on first use, so that importing the package is quick.
"""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import simulate
    from .comparison import compare
    from .data import load_data, read_data
    from .effect import Effect
    from .engines.bart import BART
    from .engines.given import Given
    from .engines.pymc.bambi import Bambi
    from .engines.pymc.custom import PyMC
    from .engines.pymc.model_data import ModelData
    from .engines.pymc.pymc_bart import PyMCBART
    from .errors import AnalysisWarning, DataError
    from .fit import Fit, load
    from .longitudinal import LongitudinalModel
    from .model import Model
    from .pymc_step import BARTVariable
    from .query.policy import Policy
    from .query.working_model import Nonlinear

__all__ = [
    "BART",
    "AnalysisWarning",
    "BARTVariable",
    "Bambi",
    "DataError",
    "Effect",
    "Fit",
    "Given",
    "LongitudinalModel",
    "Model",
    "ModelData",
    "Nonlinear",
    "Policy",
    "PyMC",
    "PyMCBART",
    "compare",
    "load",
    "load_data",
    "read_data",
    "simulate",
]

_HOMES = {
    "BART": "engines.bart",
    "AnalysisWarning": "errors",
    "BARTVariable": "pymc_step",
    "Bambi": "engines.pymc.bambi",
    "DataError": "errors",
    "Effect": "effect",
    "Fit": "fit",
    "Given": "engines.given",
    "LongitudinalModel": "longitudinal",
    "Model": "model",
    "ModelData": "engines.pymc.model_data",
    "Nonlinear": "query.working_model",
    "Policy": "query.policy",
    "PyMC": "engines.pymc.custom",
    "PyMCBART": "engines.pymc.pymc_bart",
    "compare": "comparison",
    "load": "fit",
    "load_data": "data",
    "read_data": "data",
}


def __getattr__(name: str) -> Any:
    return _exported(name)


@cache
def _exported(name: str) -> Any:
    from .signatures import explained

    if name == "simulate":
        return import_module(f"{__name__}.simulate")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    public = explained(found)
    if public is not found:  # A new function lives here alone, so pickle must look for it here.
        public.__module__ = __name__
    return public


def __dir__() -> list[str]:
    return sorted(__all__)
