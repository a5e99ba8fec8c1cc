"""The HTML report. It asks a fit only what any user could."""

from .page import write_report

__all__ = ["write_report"]
