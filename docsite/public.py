"""The public interface, name by name. The reference shows it, and the tests hold it to account."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

import bayes_incremental as bi
from bayes_incremental.comparison import Comparison
from bayes_incremental.description import Description
from bayes_incremental.diagnostics.diagnose import Diagnostics
from bayes_incremental.diagnostics.inspection import InspectedBART, PartialDependence
from bayes_incremental.heterogeneity.best_policy import BestPolicy
from bayes_incremental.heterogeneity.importance import Importance
from bayes_incremental.heterogeneity.targeting import Targeting
from bayes_incremental.heterogeneity.unit_effects import UnitEffects
from bayes_incremental.nuisance.engines.bart.posterior_trees import FittedBART
from bayes_incremental.nuisance.engines.pymc.bambi import FittedBambi
from bayes_incremental.nuisance.engines.pymc.custom import FittedPyMC
from bayes_incremental.nuisance.engines.pymc.pymc_bart import FittedPyMCBART
from bayes_incremental.predictive.replicates import Replicates
from bayes_incremental.predictive.shifted_world import ShiftedWorld
from bayes_incremental.sensitivity.analysis import Sensitivity
from bayes_incremental.typesetting import Table

type Public = Callable[..., Any]

# Each name, with the page of the manual that explains it.
GROUPS: dict[str, dict[Public, str]] = {
    "Data and models": {
        bi.read_data: "data",
        bi.load_data: "data",
        bi.Model: "interface",
        bi.Dose: "doses",
        bi.Survival: "survival",
        bi.LongitudinalModel: "over-time",
        bi.from_wide: "panels",
        bi.on_grid: "panels",
    },
    "Fits and questions": {
        bi.Fit: "interface",
        bi.load: "format",
        bi.pool: "imputation",
        bi.compare: "sensitivity",
        bi.Policy: "policies",
        bi.Nonlinear: "method",
    },
    "Results": {
        bi.Effect: "interface",
        Comparison: "sensitivity",
        Importance: "who-benefits",
        UnitEffects: "who-benefits",
        Targeting: "who-benefits",
        BestPolicy: "who-benefits",
        Diagnostics: "warnings",
        Replicates: "predictive",
        ShiftedWorld: "predictive",
        Sensitivity: "sensitivity",
        Description: "interface",
        Table: "publishing",
    },
    "Engines": dict.fromkeys(
        [bi.BART, bi.Given, bi.Bambi, bi.PyMC, bi.ModelData, bi.BARTVariable, bi.PyMCBART],
        "engines",
    ),
    "Fitted engines": {
        InspectedBART: "predictive",
        PartialDependence: "predictive",
        **dict.fromkeys([FittedBART, FittedBambi, FittedPyMC, FittedPyMCBART], "engines"),
    },
    "Errors": {bi.DataError: "data", bi.AnalysisWarning: "warnings"},
}
SIMULATE: list[Public] = [getattr(bi.simulate, name) for name in bi.simulate.__all__]
EVERYTHING = [*(public for group in GROUPS.values() for public in group), *SIMULATE]

# The library calls the rest of an engine's methods, and the rest of a table's are pandas's.
_ONLY: dict[Public, list[str]] = {
    bi.BART: ["fit"],
    Table: ["to_latex", "to_markdown", "to_html"],
    **{engine: [] for engine in (bi.Given, bi.Bambi, bi.PyMC, bi.PyMCBART)},
}
_INTERNAL = "of", "join", "predictor", "predictors"
_MADE_BY_USERS = (
    *(bi.Model, bi.LongitudinalModel, bi.Survival, bi.Dose),
    *(bi.Policy, bi.Nonlinear, bi.BARTVariable, *_ONLY.keys() - {Table}),
)


def members(public: Public) -> dict[str, Any]:
    """A class's public methods and then its properties, in the order of their definition."""
    bases = reversed(public.__mro__) if isinstance(public, type) else ()
    names = [name for base in bases if base.__module__ != "builtins" for name in vars(base)]
    names = [name for name in names if name == "__call__" or not name.startswith("_")]
    found = {n: getattr(public, n) for n in _ONLY.get(public, names) if n not in _INTERNAL}
    methods = {name: one for name, one in found.items() if inspect.isfunction(one)}
    return methods | {
        name: one for name, one in found.items() if isinstance(one, property | cached_property)
    }


def parameters(public: Public) -> list[inspect.Parameter]:
    """Those that a user passes. A class that only the library makes has none."""
    if isinstance(public, type) and public not in _MADE_BY_USERS:
        return []
    own = inspect.signature(public).parameters.values()
    return [one for one in own if one.name != "self" and not one.name.startswith("_")]
