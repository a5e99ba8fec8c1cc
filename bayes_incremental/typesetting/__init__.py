"""Tables for people to read: in a terminal, a notebook, LaTeX, Markdown or Word."""

from .table import Ends, Table, Wording

__all__ = ["Ends", "Table", "Wording"]
