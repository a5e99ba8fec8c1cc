"""A frame that keeps its columns' names for programs, and shows plain words to readers."""

import threading
from collections.abc import Collection, Hashable, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import IO, Any, NamedTuple, Self

import pandas as pd

from ..printing import printable
from . import markup

type Destination = str | Path | IO[str] | None

# pandas changes its options while it lays out a table, and two threads could leave them changed.
LAYOUT = threading.RLock()


class Wording(NamedTuple):
    """How a column is shown. It applies only while `cells`, if there are any, has all its values.

    So a column whose values the user has replaced is never shown under a heading with a unit.
    """

    heading: str
    cells: Mapping[object, str] | None = None


class Ends(NamedTuple):
    """Two columns that are shown as one interval."""

    lower: str
    upper: str
    heading: str


class Table(pd.DataFrame):
    """A pandas frame that is shown, and exported, under plain headings and with its text escaped.

    Select its columns by their own names, which `list(table)` gives. Risks are held as
    probabilities, and are shown as percentages or percentage points.

    Examples
    --------
    >>> table = fit.cice(2).table()
    >>> table[["method"]]
                 method
              posterior
    corrected posterior
          doubly robust
    """

    _metadata = ["_wordings", "_ends"]  # noqa: RUF012 (pandas asks for a list.)
    _wordings: Mapping[Hashable, Wording] = MappingProxyType({})
    _ends: Ends | None = None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, wordings: Mapping[Any, Wording], ends: Ends | None = None
    ) -> Self:
        table = cls(frame)
        table._wordings, table._ends = dict(wordings), ends
        return table

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    def to_latex(self, buf: Destination = None, **options: Any) -> str | None:
        r"""The table for LaTeX. It needs no package, but uses booktabs if that is loaded.

        Parameters
        ----------
        buf
            A file to write. Without one, the text is returned.
        options
            Those of pandas, such as `caption` and `label`, which are taken as LaTeX.

        Returns
        -------
        str or None

        Examples
        --------
        >>> r"95\% interval" in fit.cice(2).table().to_latex()
        True
        """
        return _delivered(self._laid_out(markup.latex, options), buf, options)

    def to_markdown(self, buf: Destination = None, **options: Any) -> str | None:
        """The table for Markdown.

        Parameters
        ----------
        buf
            A file to write. Without one, the text is returned.
        options
            Those of pandas.

        Returns
        -------
        str or None

        Examples
        --------
        >>> print(fit.cie(2).table().to_markdown().splitlines()[0])
        | δ | method | estimate | SE | 95% interval |
        """
        return _delivered(self._laid_out(markup.markdown, options), buf, options)

    def to_html(self, buf: Destination = None, **options: Any) -> str | None:
        """The table as HTML with a journal's rules, which Word opens as a table.

        Parameters
        ----------
        buf
            A file to write. Without one, the text is returned.
        options
            Those of pandas.

        Returns
        -------
        str or None

        Examples
        --------
        >>> fit.cice(2).table().to_html("effect.html")
        """
        return _delivered(self._laid_out(markup.for_word, options), buf, options)

    def to_string(self, buf: Destination = None, **options: Any) -> str | None:
        return _delivered(printable(self._laid_out(pd.DataFrame.to_string, options)), buf, options)

    def _repr_html_(self) -> str:
        table = self._for_notebook(max_rows=pd.get_option("display.max_rows"))
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'

    def _for_notebook(self, **options: Any) -> str:
        """The rows to report are bold, where there are others beside them."""
        strong: Collection[int] = ()
        methods = self["method"].tolist() if "method" in self._wordings and "method" in self else []
        if len(set(methods)) > 1 and len(self) <= (options.get("max_rows") or len(self)):
            strong = {k for k, method in enumerate(methods) if method == "corrected_posterior"}
        return self._laid_out(partial(markup.html, strong=strong), options)

    def _laid_out(self, lay_out: Any, options: Mapping[str, Any]) -> str:
        """pandas's own options name columns as the frame does, so they are translated."""
        options = {name: own for name, own in options.items() if name not in ("encoding", "mode")}
        chosen = options.pop("columns", None)
        table = self if chosen is None else self[list(chosen)]
        by_column = [options.get(name) for name in ("header", "formatters", "col_space")]
        keeps_columns = "column_format" in options or any(map(pd.api.types.is_list_like, by_column))
        shown, headings = table._worded(joins_ends=not keeps_columns)
        for name in ("formatters", "col_space"):
            if isinstance(given := options.get(name), Mapping):
                options[name] = {headings.get(key, key): own for key, own in given.items()}
        is_numbered = self.index.name is None and self.index.dtype.kind == "i"
        with LAYOUT:
            return lay_out(shown, **{"index": not is_numbered} | options)

    def _worded(self, *, joins_ends: bool = True) -> tuple[pd.DataFrame, dict[Hashable, str]]:
        """A plain frame as readers see it, and the heading of each column that was reworded."""
        shown, headings = pd.DataFrame(self), {}
        if not shown.columns.is_unique:
            return shown, {}
        for name in shown.columns.intersection(list(self._wordings)):
            heading, cells = self._wordings[name]
            if cells is None or shown[name].isin(list(cells)).all():
                headings[name] = heading
                shown[name] = shown[name] if cells is None else shown[name].map(cells)
        if joins_ends and self._ends and {*self._ends[:2]} <= set(headings):
            lower, upper, headings[self._ends.lower] = self._ends
            both = shown[lower].astype(str) + " to " + shown.pop(upper).astype(str)
            shown[lower] = both.where(shown[lower] != "", "")
        return shown.rename(columns=headings), headings


def _delivered(text: str, buf: Destination, options: Mapping[str, Any]) -> str | None:
    if buf is None:
        return text
    if isinstance(buf, str | Path):
        mode, encoding = options.get("mode", "w"), options.get("encoding") or "utf-8"
        with Path(buf).expanduser().open(mode, encoding=encoding) as file:
            file.write(text)
    else:
        buf.write(text)
    return None
