"""The `bayes-incremental` command: a data file or a saved fit in, a table of effects out."""

from .run import main

__all__ = ["main"]
