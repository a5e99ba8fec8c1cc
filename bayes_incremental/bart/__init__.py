"""Bayesian additive regression trees on arrays. Nothing here knows of causal inference."""

from .bins import Bins
from .chain import Chain, Clusters, TreePrior, sample_prior
from .forest import Forest

__all__ = ["Bins", "Chain", "Clusters", "Forest", "TreePrior", "sample_prior"]
