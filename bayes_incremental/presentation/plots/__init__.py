"""Plots, in matplotlib. Each takes `ax`, and returns the Axes or the array of Axes it drew on."""

from .benefit import plot_distribution, plot_importance
from .checks import plot_calibration, plot_predictive
from .effects import plot_comparison, plot_effect, plot_sensitivity
from .propensity import plot_propensity
from .shifted import plot_changes, plot_dependence

__all__ = [
    "plot_calibration",
    "plot_changes",
    "plot_comparison",
    "plot_dependence",
    "plot_distribution",
    "plot_effect",
    "plot_importance",
    "plot_predictive",
    "plot_propensity",
    "plot_sensitivity",
]
