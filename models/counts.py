"""A negative binomial model for an outcome that counts, such as days in hospital."""

from collections.abc import Sequence

import bambi as bmb

import bayes_incremental as bi


def counts(covariates: Sequence[str], treatment: str) -> bi.Bambi:
    """The treatment multiplies the expected count. Effects still come as differences in counts."""
    formula = " + ".join(f"`{name}`" for name in [treatment, *covariates])
    # The ratio of rates very likely lies between 1/7 and 7.
    priors = {treatment: bmb.Prior("Normal", mu=0, sigma=1)}
    return bi.Bambi(formula, family="negativebinomial", priors=priors)
