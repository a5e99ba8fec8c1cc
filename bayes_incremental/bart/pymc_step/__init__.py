"""Our BART as a PyMC variable, with a step method that `pm.sample` alternates with NUTS."""

from .step import BARTStep
from .variable import BARTVariable, tree_variables

__all__ = ["BARTStep", "BARTVariable", "tree_variables"]
