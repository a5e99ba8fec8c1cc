"""Conditional incremental effects: BART posteriors beside doubly robust estimates.

Each name is imported on first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import simulate
    from .data import load_data, read_data
    from .effect import Effect
    from .errors import AnalysisWarning, DataError
    from .fit import Fit, load
    from .model import Model
    from .nuisance.bambi import Bambi
    from .nuisance.bart import BART
    from .nuisance.given import Given
    from .nuisance.pymc import PyMC
    from .nuisance.pymc_bart import PyMCBART
    from .pymc_step import BARTVariable
    from .query.working_model import Nonlinear
    from .reporting.comparison import compare

__version__ = "0.1.0"
__all__ = [
    "BART",
    "AnalysisWarning",
    "BARTVariable",
    "Bambi",
    "DataError",
    "Effect",
    "Fit",
    "Given",
    "Model",
    "Nonlinear",
    "PyMC",
    "PyMCBART",
    "compare",
    "load",
    "load_data",
    "read_data",
    "simulate",
]

_HOMES = {
    "BART": "nuisance.bart",
    "AnalysisWarning": "errors",
    "BARTVariable": "pymc_step",
    "Bambi": "nuisance.bambi",
    "DataError": "errors",
    "Effect": "effect",
    "Fit": "fit",
    "Given": "nuisance.given",
    "Model": "model",
    "Nonlinear": "query.working_model",
    "PyMC": "nuisance.pymc",
    "PyMCBART": "nuisance.pymc_bart",
    "compare": "reporting.comparison",
    "load": "fit",
    "load_data": "data",
    "read_data": "data",
}


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return import_module(f"{__name__}.simulate")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
