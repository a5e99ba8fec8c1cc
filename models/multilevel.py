"""A Bambi model with partially pooled groups, such as hospitals. It serves for either nuisance."""

from collections.abc import Sequence

import bayes_incremental as bi


def multilevel(covariates: Sequence[str], group: str, treatment: str | None = None) -> bi.Bambi:
    """Each group has its own intercept and, if the treatment is named, its own effect."""
    terms = [*(f"`{name}`" for name in covariates), f"(1 | `{group}`)"]
    if treatment is not None:
        terms += [f"`{treatment}`", f"(0 + `{treatment}` | `{group}`)"]
    return bi.Bambi(" + ".join(terms), target_accept=0.95)
