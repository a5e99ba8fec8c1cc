"""The HTML report."""

from .page import write_report
from .request import Request

__all__ = ["Request", "write_report"]
