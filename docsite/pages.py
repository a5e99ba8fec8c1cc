"""The repository's pages and notebooks, laid out for Sphinx with their links intact."""

import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

_LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#\s]+")  # The path in [words](path#anchor).
_PICTURES = ".png", ".svg"
_LANGUAGES = {".py": "python", ".cff": "yaml", ".toml": "toml"}


def stage(into: Path, root: Path = ROOT) -> None:
    """Copy them into a new folder, with a page for each file or folder that they link to."""
    front, changelog, citation = root / "README.md", root / "CHANGELOG.md", root / "CITATION.cff"
    found = [*sorted(root.glob("docs/*.md")), root / "models" / "README.md"]
    # The README's last mention of each page is in its table of them, which sets their order.
    mentions = [(root / path).resolve() for path in _LINK.findall(front.read_text("utf-8"))]
    places = {page: place for place, page in enumerate(mentions)}
    manual = sorted(found, key=lambda page: places.get(page, len(mentions)))
    notebooks = sorted(root.glob("examples/*.ipynb"))

    site = _Site(root, into, [front, changelog, *manual, *notebooks])
    for page in site.pages:
        site.copy(page)
    menus = {
        "Manual": map(site.place, manual),
        "Reference": [Path("reference/index.rst")],
        "Notebooks": map(site.place, notebooks),
        "Project": [site.place(changelog), site.shown(citation)],
    }
    with (into / site.place(front)).open("a", encoding="utf-8") as index:
        index.writelines(_menu(caption, entries) for caption, entries in menus.items())


class _Site:
    def __init__(self, root: Path, into: Path, pages: list[Path]) -> None:
        self.root, self.into, self.pages = root, into, pages

    def place(self, file: Path) -> Path:
        """Where a file or folder of the repository is among the site's sources."""
        own = file.relative_to(self.root)
        if own == Path("README.md"):
            return Path("index.md")
        return own if file in self.pages or file.suffix in _PICTURES else Path(f"{own}.md")

    def copy(self, page: Path) -> None:
        def relinked(link: re.Match[str]) -> str:
            target = (page.parent / link[0]).resolve()
            if not (target.exists() and target.is_relative_to(self.root)):
                return link[0]  # Sphinx reports it, if it is a link and not code.
            return _relative(self.shown(target), self.place(page))

        self._write(page, _LINK.sub(relinked, page.read_text("utf-8")))

    def shown(self, file: Path) -> Path:
        """Its place, after making any page that is needed to show it."""
        place, name = self.place(file), file.relative_to(self.root).as_posix()
        heading = f"---\norphan: true\n---\n# `{name}`\n\n"
        if file.suffix in _PICTURES:
            (self.into / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, self.into / place)
        elif file.is_dir():
            inside = (
                one
                for one in sorted(file.iterdir())
                if one in self.pages or one.suffix in _LANGUAGES
            )
            links = (f"- [](<{_relative(self.shown(one), place)}>)\n" for one in inside)
            self._write(file, heading + "".join(links))
        elif file not in self.pages:
            language = _LANGUAGES.get(file.suffix, "text")
            self._write(file, f"{heading}`````{language}\n{file.read_text('utf-8')}\n`````\n")
        return place

    def _write(self, file: Path, text: str) -> None:
        path = self.into / self.place(file)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")


def _relative(target: Path, page: Path) -> str:
    return Path(os.path.relpath(target, page.parent)).as_posix()


def _menu(caption: str, entries: Iterable[Path]) -> str:
    lines = "\n".join(entry.as_posix() for entry in entries)
    return f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{lines}\n```\n"
