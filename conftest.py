"""The setting in which the docstrings' examples run."""

import doctest
import inspect

import pytest

import bayes_incremental as bi


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            # The examples' chains are too short to be trusted, and some queries say so.
            item.add_marker(pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning"))


@pytest.fixture(scope="session")
def names_from_the_example_of_fit():
    names = {}
    for example in doctest.DocTestParser().get_examples(inspect.getdoc(bi.Fit)):
        exec(example.source, names)
    return names


@pytest.fixture(autouse=True)
def setting_of_an_example(request):
    """Each has `bi`, `data`, `model` and `fit`, and an empty folder for its files."""
    if isinstance(request.node, pytest.DoctestItem):
        from matplotlib import pyplot

        names = request.getfixturevalue("names_from_the_example_of_fit")
        request.getfixturevalue("doctest_namespace").update(names)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        request.addfinalizer(lambda: pyplot.close("all"))
