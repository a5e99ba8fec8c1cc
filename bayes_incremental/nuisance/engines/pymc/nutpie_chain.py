"""One chain by nutpie, which is optional.

nutpie is given our compiled density. Its own compiler knows nothing of held-out rows or weights.
"""

import re
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec

import numpy as np

from ....runtime.processes.child import Tick
from .density import Density, Point

OLDEST = "0.16.10"
_POLL_SECONDS = 0.05
_ARVIZ_NAMES = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
}


def is_installed() -> bool:
    """Whether a recent enough nutpie could be imported."""
    try:
        return bool(find_spec("nutpie")) and _parts(metadata.version("nutpie")) >= _parts(OLDEST)
    except metadata.PackageNotFoundError:
        return False


def _parts(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def sample(
    density: Density,
    start: Point,
    rng: np.random.Generator,
    tick: Tick,
    *,
    draws: int,
    tune: int,
    target_accept: float,
) -> tuple[list[Point], dict[str, np.ndarray]]:
    """The points after tuning, and their statistics under the names that PyMC gives them."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    first, errors, finished = density.flat(start), [], 0
    tune = max(tune, 1)  # With none, nutpie panics.

    def gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(all="ignore"):  # This is nutpie's thread, which is not `quiet`.
                value, slope = density.gradient(position)
        except Exception as error:  # nutpie would panic, so the wait below raises it.
            errors.append(error)
            return -np.inf, np.zeros_like(position)
        return float(value), slope

    def note(chains: list[nutpie.ChainProgress]) -> None:
        nonlocal finished
        finished = chains[0].finished_draws

    model = from_pyfunc(
        len(first),
        lambda: gradient,
        lambda *seeds: lambda position: {"position": position.copy()},
        [np.dtype(float)],
        [first.shape],
        ["position"],
        make_initial_point_fn=lambda seed: first.copy(),
    )
    running = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=1,
        cores=1,
        seed=int(rng.integers(2**31)),
        target_accept=target_accept,
        adaptation="low_rank",  # Regression coefficients are correlated.
        save_warmup=False,
        progress_bar=False,
        progress_callback=note,
        blocking=False,
    )
    trace = None
    try:
        while trace is None and not errors:
            try:
                trace = running.wait(timeout=_POLL_SECONDS)
            except TimeoutError:
                tick(finished / (tune + draws))
    finally:
        if trace is None:
            with suppress(Exception):  # It objects if its chain has already failed.
                running.cancel()
        if errors:
            raise errors[0]
    assert trace is not None
    stats = {new: trace["sample_stats"][old].to_numpy()[0] for old, new in _ARVIZ_NAMES.items()}
    return [density.point(flat) for flat in trace["posterior"]["position"].to_numpy()[0]], stats
