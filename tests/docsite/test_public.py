"""The docstrings from which the reference is made are complete."""

import inspect
import re

import pytest

import bayes_incremental as bi
from docsite import public

CLASSES = [one for one in public.EVERYTHING if isinstance(one, type)]
CALLS = {one.__name__: (one, None) for one in public.EVERYTHING} | {
    f"{cls.__name__}.{name}": (member, cls)
    for cls in CLASSES
    for name, member in public.members(cls).items()
    if callable(member)
}
FROM_THE_LITERATURE = [
    *("Model", "Model.fit", "LongitudinalModel", "Fit", "Effect", "Nonlinear", "Sensitivity"),
    *("Fit.cie", "Fit.cice", "Fit.cide", "Fit.vcide", "BART", "BARTVariable", "paper"),
]


def sections(documented):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def test_the_reference_has_every_exported_name():
    assert set(CALLS) >= {*bi.__all__, *bi.simulate.__all__} - {"simulate"}


def test_the_reference_has_every_class_of_ours_that_a_query_returns():
    queries = [call for call, _ in CALLS.values() if inspect.isfunction(call)]
    returned = {
        kind for query in queries if isinstance(kind := query.__annotations__["return"], type)
    }
    ours = {kind.__name__ for kind in returned if kind.__module__.startswith("bayes_incremental")}
    assert ours - set(CALLS) == {"TreeColumns"}  # Users only pass that on.


@pytest.mark.parametrize("name", CALLS)
def test_each_parameter_is_named_and_described(name):
    call, _ = CALLS[name]
    entries = re.findall(r"^(\S.*)\n    \S", sections(call).get("Parameters", ""), re.MULTILINE)
    described = [one for entry in entries for one in entry.split(", ")]
    parameters = public.parameters(call)
    assert sorted(described) == sorted(one.name for one in parameters)
    passes_to_pandas = name.startswith("Table.")
    assert passes_to_pandas or not [one for one in parameters if one.kind is one.VAR_KEYWORD]


@pytest.mark.parametrize("name", CALLS)
def test_each_says_what_it_returns_and_has_an_example(name):
    call, cls = CALLS[name]
    own = sections(call)
    assert isinstance(call, type) or "Returns" in own or "Raises" in own
    # Where a method's setting is costly to make, its class's example calls it.
    in_class = cls and f".{call.__name__}(" in sections(cls)["Examples"]
    assert ">>> " in own.get("Examples", "") or in_class


@pytest.mark.parametrize("name", FROM_THE_LITERATURE)
def test_a_published_method_names_its_source(name):
    assert sections(CALLS[name][0])["References"].strip()


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_every_member_is_described(cls):
    assert [name for name, one in public.members(cls).items() if not inspect.getdoc(one)] == []
