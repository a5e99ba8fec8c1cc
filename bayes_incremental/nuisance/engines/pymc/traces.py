"""Making and reading the traces of chains."""

from collections.abc import Collection, Sequence
from importlib.metadata import version

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends import arviz

from ....data.messages import listing
from .sampler import Drawn

# One chain is a fold's. It is short, so its R-hat is noisy, and only its mean is used.
_RHAT_LIMIT, _RHAT_LIMIT_OF_ONE_CHAIN = 1.05, 1.2
_SAMPLE_DIMS = ["chain", "draw"]


def assemble(model: pm.Model, chains: Sequence[Drawn], library: str, tune: int) -> xr.DataTree:
    """Chains in the groups, and with the coordinates, that `pm.sample` would give them."""
    from arviz_base import dict_to_dataset

    coords, dims = arviz.coords_and_dims_for_inferencedata(model)
    attrs = {
        "inference_library": library,
        "inference_library_version": version(library),
        "tuning_steps": tune,
    }
    groups = {}
    for group, parts in zip(("posterior", "sample_stats"), zip(*chains, strict=True), strict=True):
        values = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
        labels = {"coords": coords, "dims": dims} if group == "posterior" else {}
        groups[group] = dict_to_dataset(values, attrs=attrs, sample_dims=_SAMPLE_DIMS, **labels)
    given = {
        "observed_data": arviz.find_observations(model),
        "constant_data": arviz.find_constants(model),
    }
    for group, values in given.items():
        if values:
            groups[group] = dict_to_dataset(values, coords=coords, dims=dims, sample_dims=[])
    return xr.DataTree.from_dict(groups)


def require_finished(idata: xr.DataTree, chains: int, draws: int) -> None:
    """PyMC answers an interrupt by returning what it has, but the whole analysis should stop."""
    if shape_of(idata) != (chains, draws):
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
