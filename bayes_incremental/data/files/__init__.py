"""Data files as frames. Each family of formats has its module."""

from .read import read_data
from .source import DataFile, is_file

__all__ = ["DataFile", "is_file", "read_data"]
