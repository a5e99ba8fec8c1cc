import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import bayes_incremental as bi

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = [PROJECT["optional-dependencies"][name] for name in ("dask", "nutpie", "sklearn")]
NEEDED = {one.name: one for one in map(Requirement, PROJECT["dependencies"])}


def test_all_that_is_imported_is_declared():
    imported = set()
    for path in (ROOT / "bayes_incremental").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    declared = {*NEEDED, *(Requirement(text).name for extra in EXTRAS for text in extra)}
    # IPython is imported only where it is already running.
    others = imported - sys.stdlib_module_names - {"IPython", "bayes_incremental"}
    homes = packages_distributions() | {"sklearn": ["scikit-learn"]}
    assert len(others) > 20
    assert {m for m in others if canonicalize_name(homes.get(m, [m])[0]) not in declared} == set()


BOUNDED = ["bambi", "bartrs", "formulae", "llvmlite", "numba", "openpyxl", "pymc", "pymc-bart"]


@pytest.mark.parametrize("name", [*BOUNDED, "pytensor"])
def test_a_library_whose_private_parts_are_used_is_held_to_one_minor_version(name):
    bounds = {one.operator: one.version.split(".") for one in NEEDED[name].specifier}
    (major, minor), upper = bounds[">="][:2], bounds["<"]
    assert upper == [major, str(int(minor) + 1)]


def test_without_pymc_bart_only_its_own_engine_is_refused(monkeypatch):
    for name in ("pymc-bart", "bartrs"):
        assert not NEEDED[name].marker.evaluate({"python_version": "3.15"})
        monkeypatch.setitem(sys.modules, name.replace("-", "_"), None)
    assert all(getattr(bi, name) for name in bi.__all__)
    with pytest.raises(bi.DataError, match=r"Python 3\.14 or earlier"):
        bi.PyMCBART()
