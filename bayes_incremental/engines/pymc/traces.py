"""Reading what `pm.sample` returned."""

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from ...data.messages import listing

# One chain is a fold's. It is short, so its R-hat is noisy, and only its mean is used.
_RHAT_LIMIT, _RHAT_LIMIT_OF_ONE_CHAIN = 1.05, 1.2


def require_finished(idata: xr.DataTree, arguments: Mapping[str, object]) -> None:
    """PyMC answers an interrupt by returning what it has, but the whole analysis should stop."""
    if shape_of(idata) != (arguments["chains"], arguments["draws"]):
        raise KeyboardInterrupt


def shape_of(idata: xr.DataTree) -> tuple[int, int]:
    """Chains, and draws in each."""
    sizes = idata["posterior"].sizes
    return sizes["chain"], sizes["draw"]


def problems(idata: xr.DataTree, names: Collection[str]) -> tuple[str, ...]:
    """Sentences on divergences, and on those of the named variables that have not converged."""
    from arviz_stats.base import array_stats

    found = []
    chains, draws = shape_of(idata)
    stats = idata["sample_stats"]
    if "diverging" in stats and (diverged := int(stats["diverging"].sum())):
        found.append(
            f"{diverged:,} of {chains * draws:,} draws diverged. Raise the engine's target_accept, "
            "or choose firmer priors."
        )
    rhats = {}
    for name in names if draws >= 8 else ():
        values = idata["posterior"][name].to_numpy().reshape(chains, draws, -1)
        if chains == 1:
            values = values[0, : draws // 2 * 2].reshape(2, draws // 2, -1)
        rhats[name] = np.nanmax(array_stats.rhat(values, chain_axis=0, draw_axis=1), initial=1)
    limit = _RHAT_LIMIT if chains > 1 else _RHAT_LIMIT_OF_ONE_CHAIN
    if poor := [name for name, rhat in rhats.items() if rhat > limit]:
        found.append(
            f"R-hat reaches {max(rhats.values()):.2f} for {listing(poor)}. Raise tune and draws, "
            "or simplify the model."
        )
    return tuple(found)


def prior_as_posterior(idata: xr.DataTree) -> xr.DataTree:
    """Prior draws in the place where predictions look for draws."""
    return xr.DataTree.from_dict({"posterior": idata["prior"].to_dataset()})
