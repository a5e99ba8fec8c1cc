"""A causal forest: one sum of trees for the baseline, and a more cautious one for the effect."""

import pymc as pm

import bayes_incremental as bi


def causal_forest(effect_size: float = 0.5) -> bi.PyMC:
    """For the outcome. `effect_size` is the effect's prior sd, in sds of y or in probits."""

    def forest(data: bi.ModelData) -> None:
        binary = data.family == "bernoulli"
        centre, scale = (0.0, 1.0) if binary else (data.y.mean(), data.y.std())
        X = data.columns()  # The covariates, and the propensity when all rows are fitted.
        baseline = bi.BARTVariable("baseline", X, mu=centre, sigma=scale)
        # Few and shallow trees shrink towards one effect for everyone.
        effect = bi.BARTVariable(
            "effect", X, sigma=effect_size * scale, trees=50, alpha=0.25, beta=3
        )

        # With arms at ±1/2, neither has the wider prior.
        mean = baseline + (data[data.treatment] - 0.5) * effect
        if binary:
            pm.Bernoulli("y", pm.math.invprobit(mean), observed=data.y)
        else:
            pm.Normal("y", mean, pm.HalfNormal("sigma", scale), observed=data.y)

    return bi.PyMC(forest, uses_propensity=True)
