"""The reference's pages, from the docstrings."""

import doctest
import inspect
import re
from pathlib import Path
from textwrap import indent
from typing import Any

from sphinx.ext.napoleon import Config, NumpyDocstring

import bayes_incremental as bi

from .public import GROUPS, SIMULATE, Public, members, parameters

_STYLE: Any = Config(
    napoleon_use_param=False,
    napoleon_use_rtype=False,
    napoleon_custom_sections=[("Attributes", "params_style")],
)
_INDENT = "   "
_SHARED = re.compile(r"^\s*(?:>>>|\.\.\.) .*(?<![.\w])(?:fit|model|data)\b", re.MULTILINE)


def stage(into: Path) -> None:
    """A page for each name, one for `simulate`, and their index."""
    into.mkdir(parents=True)
    index = [
        _heading("All public names", "="),
        "After ``import bayes_incremental as bi``, functions and the classes that you make "
        "are ``bi.<name>``. Queries return the others.",
    ]
    for title, group in GROUPS.items():
        index += [_heading(title, "-"), _table(list(group))]
        for public, manual in group.items():
            _write(into, public.__name__, _page(public.__name__, [_entry(public)], manual))
    about = _text(bi.simulate)
    ordered = sorted(SIMULATE, key=lambda public: not isinstance(public, type))
    _write(into, "simulate", _page("simulate", [about, *map(_entry, ordered)], "coverage"))
    index += [
        _heading("Simulated studies", "-"),
        ":doc:`simulate` has studies whose true effects are known.",
    ]
    files = [*(public.__name__ for group in GROUPS.values() for public in group), "simulate"]
    _write(into, "index", [*index, _directive("toctree::", ":hidden:\n\n" + "\n".join(files))])


def _page(title: str, entries: list[str], manual: str) -> list[str]:
    parts = [_heading(title, "="), f"In the manual: :doc:`/docs/{manual}`.", *entries]
    if title != "Fit" and any(map(_SHARED.search, entries)):
        examples = doctest.DocTestParser().get_examples(inspect.getdoc(bi.Fit) or "")
        setting = "".join(example.source for example in examples if not example.want)
        parts += [
            _heading("Names in the examples", "-"),
            "Unless an example makes its own, these are the ones from `Fit`.",
            _directive("code-block:: python", "\n" + setting),
        ]
    return parts


def _entry(public: Public) -> str:
    body = [_text(public), *(_member(name, one) for name, one in members(public).items())]
    kind = "class" if isinstance(public, type) else "function"
    is_called = kind == "function" or parameters(public)
    signature = _signature(public) if is_called else ""
    return _directive(f"py:{kind}:: {public.__name__}{signature}", "\n" + "\n\n".join(body))


def _member(name: str, member: Any) -> str:
    if inspect.isfunction(member):
        return _directive(f"py:method:: {name}{_signature(member)}", "\n" + _text(member))
    return _directive(f"py:property:: {name}", "\n" + _text(member))


def _signature(public: Public) -> str:
    """Without annotations, whose aliases would mean nothing to a reader."""
    plain = [one.replace(annotation=one.empty) for one in parameters(public)]
    return str(inspect.Signature(plain)).replace("=Ellipsis", "=...").replace("<factory>", "{}")


def _text(documented: object) -> str:
    return str(NumpyDocstring(inspect.getdoc(documented) or "", _STYLE))


def _table(group: list[Public]) -> str:
    def summary(public: Public) -> str:
        return re.split(r"(?<=\.)\s", inspect.getdoc(public) or "")[0].replace("\n", " ")

    rows = (f"* - `{public.__name__}`\n  - {summary(public)}" for public in group)
    return _directive("list-table::", ":width: 100%\n:widths: 1 3\n\n" + "\n".join(rows))


def _heading(title: str, line: str) -> str:
    return f"{title}\n{line * len(title)}"


def _directive(opening: str, body: str) -> str:
    return f".. {opening}\n{indent(body, _INDENT)}"


def _write(folder: Path, name: str, parts: list[str]) -> None:
    (folder / f"{name}.rst").write_text("\n\n".join(parts) + "\n", "utf-8")
