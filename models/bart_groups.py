"""BART plus partially pooled intercepts for groups, such as hospitals."""

import pymc as pm

import bayes_incremental as bi


def bart_groups(group: str) -> bi.PyMC:
    """For either nuisance. `group` is a categorical covariate, which the trees do not see."""

    def bart_with_groups(data: bi.ModelData) -> None:
        binary = data.family == "bernoulli"
        centre, scale = (0.0, 1.0) if binary else (data.y.mean(), data.y.std())
        others = [name for name in data.frame if name != group]
        f = bi.BARTVariable("f", data.columns(others), mu=centre, sigma=scale)

        spread = pm.HalfNormal("spread", scale)
        # Summing to zero leaves the overall level to the trees, so that the chains mix.
        offsets = pm.ZeroSumNormal("offsets", shape=len(data.levels(group)))
        intercepts = pm.Deterministic("intercepts", spread * offsets)

        mean = f + intercepts[data[group]]
        if binary:
            pm.Bernoulli("y", pm.math.invprobit(mean), observed=data.y)
        else:
            pm.Normal("y", mean, pm.HalfNormal("sigma", scale), observed=data.y)

    return bi.PyMC(bart_with_groups)
