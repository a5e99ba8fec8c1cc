"""How the rows were sampled, and all that follows for covariances, resampling and folds."""

from .sampling import Sampling
from .units import Units

__all__ = ["Sampling", "Units"]
