"""Frames of text as LaTeX, Markdown and HTML, in which that text stays text."""

import re
import unicodedata
from collections.abc import Callable, Collection
from itertools import count
from typing import Any

import pandas as pd

from ..errors import warn
from ..notices import Code, Notice


def _greek(letter: str) -> str:
    return unicodedata.name(letter).split()[-1]


_FIGURES = re.compile(r"(?:-?[\d.,]+(?:e-?\d+)?%?(?: to | \(|\))?)+")
_LATEX = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # After \\ they would be its options.
    **{letter: f"${letter}$" for letter in "<>|"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$", "≠": r"$\neq$", "∞": r"$\infty$"},
    **{"≈": r"$\approx$", "ς": r"$\varsigma$", "ο": "o", "λ": r"$\lambda$", "Λ": r"$\Lambda$"},
    **{letter: f"$\\{_greek(letter).lower()}$" for letter in "αβγδεζηθικμνξπρστυφχψω"},
    **{letter: f"$\\{_greek(letter).title()}$" for letter in "ΓΔΘΞΠΣΥΦΨΩ"},
    **{digit: f"$_{k}$" for k, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
_KNOWN_TO_PDFLATEX = re.compile(r"[\0-\u017f–—‘’“”„†‡•…‰€™]*")
# pandas draws its rules by booktabs. A document without that package gets plain ones.
_RULES = "".join(rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom"))
_LINE = "1px solid black"


def latex(table: pd.DataFrame, *, escape: bool | None = True, **options: Any) -> str:
    """`options` are those of pandas."""
    if escape is not False:
        lacking: list[str] = []
        table = _everywhere(_with_minus_signs(table), lambda text: _latex_text(text, lacking))
        if lacking:
            message = (
                f"The table has {lacking[0]!r}, whose letters pdflatex cannot set. Compile it with "
                "xelatex or lualatex and a font that has them, or give the columns other `labels`."
            )
            warn(Notice(Code.MISSING_FONT, message))
    sides = "l" * table.index.nlevels * options["index"]
    sides += "".join("r" if is_figures else "l" for is_figures in _are_figures(table))
    options = {"column_format": sides, "multirow": False} | options
    return f"{_RULES}%\n{table.to_latex(**options, escape=False)}"


def markdown(table: pd.DataFrame, *, index: bool, **options: Any) -> str:
    """A pipe table. Any `options` are for pandas, which then needs the package tabulate."""
    table = _everywhere(_with_minus_signs(table), _markdown_text)
    if options:
        return table.to_markdown(index=index, **options)
    table = table.reset_index(allow_duplicates=True) if index else table
    rule = ["--:" if is_figures else ":--" for is_figures in _are_figures(table)]
    rows = [table.columns, rule, *table.astype(object).where(table.notna(), "").to_numpy()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def html(table: pd.DataFrame, *, strong: Collection[int] = (), **options: Any) -> str:
    """A table whose `strong` rows are bold. `options` are those of pandas."""
    text, rows = _with_minus_signs(table).to_html(**options), count()
    head, tag, body = text.partition("<tbody>")
    bold = '<tr style="font-weight: bold">'
    return head + tag + re.sub("<tr>", lambda _: bold if next(rows) in strong else "<tr>", body)


def for_word(table: pd.DataFrame, **options: Any) -> str:
    """Word reads only inline styles, and may guess the encoding, so this is styled and in ASCII."""
    options = {"border": 0} | options
    text = html(table, **options)
    outline = f"border-collapse: collapse; border-top: {_LINE}; border-bottom: {_LINE}"
    head, tag, body = text.replace("<table", f'<table style="{outline}"', 1).partition("<tbody>")
    cell = "padding: 2px 8px; text-align: left"
    head = re.sub(r"<th\b(?! style)", f'<th style="{cell}; border-bottom: {_LINE}"', head)
    body = re.sub(r"<(t[dh])\b", rf'<\1 style="{cell}"', body)
    return (head + tag + body).encode("ascii", "xmlcharrefreplace").decode()


def _are_figures(table: pd.DataFrame) -> list[bool]:
    """For each column, whether most of its cells are numbers, which align on the right."""
    texts = (column.astype(str)[column.astype(str) != ""] for _, column in table.items())
    return [bool(own.str.match(r"(\$-\$|[−-])?\d").mean() > 0.5) for own in texts]


def _with_minus_signs(table: pd.DataFrame) -> pd.DataFrame:
    def signed(cell: object) -> object:
        is_figures = isinstance(cell, str) and _FIGURES.fullmatch(cell)
        return re.sub(r"(?<!\d)-", "−", str(cell)) if is_figures else cell

    return table.map(signed)


def _everywhere(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """With every text changed: in the cells, the headings, the index and the names of both."""

    def changed(cell: Any) -> Any:
        return change(cell) if isinstance(cell, str) else cell

    table = table.map(changed).rename(index=changed, columns=changed)
    names = ([changed(name) for name in axis.names] for axis in table.axes)
    return table.rename_axis(index=next(names), columns=next(names))


def _latex_text(text: str, lacking: list[str]) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    escaped = re.sub("-(?=-)", "-{}", "".join(_LATEX.get(letter, letter) for letter in text))
    if not _KNOWN_TO_PDFLATEX.fullmatch(escaped):
        lacking.append(text)
    return escaped


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$~&]", r"\\\g<0>", " ".join(text.split()))
