"""The questions that can be put to a fit."""

from .checks import Analysis

__all__ = ["Analysis"]
