"""A fit as one netCDF file of plain arrays and JSON. docs/format.md describes it."""

from .fits import read, write

__all__ = ["read", "write"]
