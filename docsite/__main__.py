"""Build the site, with any warning as an error."""

import argparse
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from . import pages


def build(into: Path) -> int:
    """Sphinx's exit status."""
    from sphinx.cmd.build import build_main

    from . import reference

    with TemporaryDirectory() as scratch:
        source, html = Path(scratch, "source"), Path(scratch, "html")
        pages.stage(source)
        reference.stage(source / "reference")
        options = ["--quiet", "--fail-on-warning", "--conf-dir", str(Path(__file__).parent)]
        status = build_main([*options, "--doctree-dir", f"{scratch}/trees", str(source), str(html)])
        if status == 0:
            shutil.rmtree(into, ignore_errors=True)
            shutil.copytree(html, into)
    return status


if __name__ == "__main__":
    argparse.ArgumentParser("python -m docsite", description=__doc__).parse_args()
    site = pages.ROOT / "output" / "site"
    try:
        status = build(site)
    except ModuleNotFoundError as error:
        sys.exit(f'{error}. Run: pip install ".[docs]"')
    print("The site was not built." if status else f"Open {site / 'index.html'}")
    sys.exit(status)
