"""Data files as frames. Each family of formats has its module."""

from .read import read_data

__all__ = ["read_data"]
