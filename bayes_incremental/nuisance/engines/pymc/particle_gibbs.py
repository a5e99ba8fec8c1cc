"""pymc-bart's variable and step, adapted to run many times in one process."""

from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import pymc_bart
from bartrs import PGBART
from bartrs.bartrs import PyBartSettings, PySampler


def local_bart(*args: Any, **kwargs: Any) -> Any:
    """`pymc_bart.BART` with its trees in a list, where it would start a process to hold them."""
    with patch("pymc_bart.bart.Manager", lambda: SimpleNamespace(list=list)):
        return pymc_bart.BART(*args, **kwargs)


class SeededStep(PGBART):
    """Starts each chain afresh from PyMC's seed.

    `PGBART` always seeds its trees with 0, and runs a process's second chain on from the first.
    """

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.pg_bart = PySampler.init(
            x=np.asfortranarray(self.X),
            y=self.bart.Y,
            model=self.compiled_pymc_model.get_function_pointer(),
            settings=PyBartSettings(**self._settings_params, seed=int(rng.integers(2**63))),
        )
        self.tune, self._non_tune_steps, self._synced_all_trees = tune > 0, 0, False
        super().setup_chain(rng, tune, draws)
