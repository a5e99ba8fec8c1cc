"""Keeping PyMC and Bambi from printing."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_LOGGERS = ("bambi", "pymc", "pymc.sampling.forward", "pymc.stats.convergence")


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back other libraries' messages. What matters in them is found again by `problems`."""
    silenced = [logger for logger in map(logging.getLogger, _LOGGERS) if not logger.disabled]
    try:
        for logger in silenced:
            logger.disabled = True
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        for logger in silenced:
            logger.disabled = False
