"""Plots, in matplotlib. Each takes `ax`, and returns the Axes or the array of Axes it drew on."""

from .arrangement import plot_comparison, plot_effect

__all__ = ["plot_comparison", "plot_effect"]
