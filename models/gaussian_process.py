"""A Gaussian process in one covariate, by its Hilbert-space approximation (HSGP)."""

from collections.abc import Sequence

import pymc as pm
from pytensor.tensor import TensorVariable

import bayes_incremental as bi


def gaussian_process(smooth: str, linear: Sequence[str] = (), basis: int = 15) -> bi.PyMC:
    """For either nuisance. The outcome has one curve for the baseline and one for the effect."""

    def curve(name: str, data: bi.ModelData) -> TensorVariable:
        amplitude = pm.HalfNormal(f"{name}_amplitude", 1)
        length = pm.InverseGamma(f"{name}_length", mu=1, sigma=0.5)  # In standard deviations.
        process = pm.gp.HSGP(
            m=[basis], c=1.5, cov_func=amplitude**2 * pm.gp.cov.Matern52(1, length)
        )
        return process.prior(name, X=data.matrix([smooth]))

    def hsgp(data: bi.ModelData) -> None:
        eta = pm.Normal("intercept", 0, 1.5) + curve("baseline", data)
        if linear:
            X = data.matrix(linear)
            eta += X @ pm.Normal("slopes", 0, 1, shape=X.type.shape[1])
        if data.treatment is not None:
            eta += data[data.treatment] * (pm.Normal("effect", 0, 1) + curve("varying", data))
        if data.family == "bernoulli":
            pm.Bernoulli("y", logit_p=eta, observed=data.y)
        else:
            centre, scale = data.y.mean(), data.y.std()
            pm.Normal("y", centre + scale * eta, pm.HalfNormal("sigma", scale), observed=data.y)

    return bi.PyMC(hsgp, target_accept=0.95)
