"""Fills the cache with the kernels that follow the sampler, while another process compiles that."""

import numpy as np

from .bart import Bins, Forest
from .inference.learners.sample import Sample
from .interventions.estimands import CIDE, CIE, NuisanceValues
from .sampling import Sampling


def main() -> None:
    """In the order in which a fit and its queries need them."""
    ones = np.ones(2)
    codes, nuisance = Bins.learn([ones]).codes([ones]), NuisanceValues(ones, ones, ones)
    sample = Sample.whole(Sampling(ones))

    def predict(width: int) -> None:
        splits, subsets = np.array([[0, 0, 0, 0, width]], np.int32), np.zeros((0, 32), np.uint8)
        Forest(np.ones((1, 1), np.uint8), splits, subsets, np.ones(2, np.float32)).predict(codes)

    predict(width=2)
    sample.totals(ones)
    for estimand in (CIE, CIDE):
        estimand.plug_in(nuisance, ones)
        estimand.influence(nuisance, ones, ones, ones)
        for observed in (None, (ones, ones)):
            estimand.totals(nuisance, observed, ones, ones[None], sample.starts)
    predict(width=0)


if __name__ == "__main__":
    main()
