"""Bayesian additive regression trees on arrays. Nothing here knows of causal inference."""

from .bins import Bins
from .chain import Chain, Clusters, TreePrior, sample_prior
from .checkpoint import Checkpoint
from .forest import Forest

__all__ = ["Bins", "Chain", "Checkpoint", "Clusters", "Forest", "TreePrior", "sample_prior"]
