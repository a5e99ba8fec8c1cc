"""What engines read from a PyMC likelihood."""

import numpy as np
import pandas as pd
from pymc.distributions.moments.means import mean
from pymc.exceptions import UndefinedMomentException
from pytensor.tensor import TensorVariable

from ....bart.pymc_step.evaluation import numpy_function
from ....errors import DataError


def mean_of(distribution: TensorVariable) -> TensorVariable | None:
    """The expectation of a PyMC variable given its parameters, or None if PyMC cannot say."""
    try:
        return mean(distribution)
    except (NotImplementedError, UndefinedMomentException):
        return None


def require_likelihood_of(y: pd.Series, likelihood: TensorVariable) -> None:
    """Refuse a likelihood that observes anything else, as one for counts would after rounding."""
    observed = numpy_function([], likelihood.tag.observations)()
    if not np.array_equal(observed, y):
        raise DataError(
            f"The likelihood must observe {y.name!r} as it is, so that effects are on its scale. "
            "Do not transform it, and use a likelihood for counts with whole numbers only."
        )
