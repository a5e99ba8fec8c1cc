"""A Bambi GLM with a spline for each continuous covariate. It serves for either nuisance."""

from collections.abc import Sequence

import bayes_incremental as bi


def glm_splines(
    smooth: Sequence[str], linear: Sequence[str] = (), treatment: str | None = None, df: int = 4
) -> bi.Bambi:
    """For the outcome, name the treatment: its effect then varies linearly with `smooth`."""
    terms = [f"bs(`{name}`, df={df})" for name in smooth] + [f"`{name}`" for name in linear]
    if treatment is not None:
        terms += [f"`{treatment}`", *(f"`{treatment}`:center(`{name}`)" for name in smooth)]
    return bi.Bambi(" + ".join(terms))
