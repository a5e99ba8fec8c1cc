import re
import subprocess
import sys
from urllib.parse import unquote

import pytest
import yaml

import bayes_incremental as bi
from docsite import pages


def test_links_to_files_and_folders_become_links_to_pages(tmp_path):
    root, into = tmp_path / "root", tmp_path / "into"
    files = {
        "README.md": "# Front\n[b](docs/b.md#part) [a](docs/a.md) [all](models)",
        "CHANGELOG.md": "",
        "CITATION.cff": "",
        "docs/a.md": "[code](../models/one.py) [front](../README.md) [gone](gone.md) f[0](x)",
        "docs/b.md": "",
        "models/README.md": "",
        "models/one.py": "one = 1",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    pages.stage(into, root)
    assert (into / "docs/a.md").read_text() == (
        "[code](../models/one.py.md) [front](../index.md) [gone](gone.md) f[0](x)"
    )
    assert "one = 1" in (into / "models/one.py.md").read_text()
    assert "models/one.py.md" in (into / "models.md").read_text()
    index = (into / "index.md").read_text()
    assert "[b](docs/b.md#part)" in index and "\ndocs/b.md\ndocs/a.md\nmodels/README.md\n" in index


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((pages.ROOT / "CITATION.cff").read_text())
    assert citation["version"] == bi.__version__


@pytest.mark.slow
def test_the_site_builds_with_every_link_whole_and_loads_nothing_from_outside(tmp_path):
    pytest.importorskip("myst_nb")
    script = (
        "import sys, pathlib, docsite.__main__ as m; sys.exit(m.build(pathlib.Path(sys.argv[1])))"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "site"], cwd=pages.ROOT, check=True)
    built = list(tmp_path.rglob("*.html"))
    assert len(built) > 60
    for page in built:
        text = page.read_text("utf-8")
        for tag, target in re.findall(r'<(a|link|script|img)\b[^>]*?(?:href|src)="([^"#?]+)', text):
            is_outside = target.startswith(("http:", "https:", "//"))
            assert tag == "a" if is_outside else (page.parent / unquote(target)).exists(), page
