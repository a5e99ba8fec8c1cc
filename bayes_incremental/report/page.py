"""The whole analysis as one HTML file, which needs no network and runs no script."""

import platform
from collections.abc import Iterable, Iterator
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from ..data.messages import joined
from ..errors import AnalysisWarning, DataError, warn
from ..notices import Code, Notice
from ..printing import publishing
from ..runtime.silencing import recorded_warnings
from ..version import __version__
from . import methods
from .request import Request
from .sections import SIMULATED, Contents

if TYPE_CHECKING:
    from ..fit import Fit

_PACKAGES = "numpy", "scipy", "pandas", "numba", "matplotlib"
_ENGINES = "pymc", "pymc-bart", "bambi", "scikit-learn"
# These facts are single rows' values, and only a developer would want them.
_UNLISTED = "bins end at", "knots", "intervals end at"


def write_report(fit: "Fit", path: str | Path, asked: Request) -> Path:
    import jinja2

    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise DataError(f"Cannot write to {path}. Give a file's name, in a folder that exists.")
    # The page carries each effect's warnings, beside the numbers that they concern.
    with recorded_warnings(AnalysisWarning) as raised, publishing():
        sections = (contents := Contents(fit, asked)).sections()
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    cite, tables, figures = methods.Citations(), count(1), count(1)
    templates.globals |= {
        "cite": cite,
        "next_table": lambda: next(tables),
        "next_figure": lambda: next(figures),
        "not_yet_said": _Unsaid(),
    }
    page = templates.get_template("report.html").render(
        asked=asked,
        methods=methods.paragraph(asked, cite),
        facts={name: text for name, text in asked.about.facts.items() if name not in _UNLISTED},
        versions=dict(_versions()),
        left_out=joined(sorted(contents.left_out)),
        **sections,
    )
    path.write_text(page, encoding="utf-8")
    for name, reason in sorted(contents.left_out.items()):
        if name not in SIMULATED:  # Some engines never can, and that is no fault to mend.
            warn(Notice(Code.SECTION_LEFT_OUT, f"The report leaves out {name}. {reason}"))
    if fonts := [one for one in raised if getattr(one, "code", "") == Code.MISSING_FONT]:
        warn(Notice(Code.MISSING_FONT, str(fonts[0])))
    return path


class _Unsaid:
    """Filters notices, so that one which holds for several tables stands beside the first."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, notices: Iterable[Notice]) -> Iterator[Notice]:
        for notice in notices:
            if notice.text not in self._said:
                self._said.add(notice.text)
                yield notice


def _versions() -> Iterator[tuple[str, str]]:
    yield from (("bayes-incremental", __version__), ("Python", platform.python_version()))
    for package in (*_PACKAGES, *_ENGINES):
        for found in list(metadata.distributions(name=package))[:1]:
            yield package, found.version
