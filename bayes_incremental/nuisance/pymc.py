"""Where copies of the ready models look for `bi.ModelData`."""

from .engines.pymc.model_data import ModelData

__all__ = ["ModelData"]
