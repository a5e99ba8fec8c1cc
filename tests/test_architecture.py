import ast
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_incremental as bi
from tests.helpers import QUICK

PACKAGE = Path(bi.__file__).parent


def test_copies_of_the_ready_models_still_find_their_import():
    from bayes_incremental.nuisance.pymc import ModelData

    assert ModelData is bi.ModelData


def test_the_report_reads_nothing_private_of_other_objects():
    trees = [ast.parse(path.read_text("utf-8")) for path in (PACKAGE / "report").glob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    assert len(nodes) > 50
    others = [node.attr for node in nodes if ast.unparse(node.value) != "self"]
    assert not [name for name in others if name.startswith("_") and name != "_replace"]


def test_an_engine_is_treated_by_what_it_declares_and_not_by_its_class():
    class StandIn:
        def __getattr__(self, name):
            return getattr(bi.BART(10), name)

        def __repr__(self):
            return "Given(a misleading name)"

    # A protocol is looked for on the class, and not through __getattr__.
    for method in ("fit", "with_roles", "join_chains"):
        setattr(StandIn, method, staticmethod(getattr(bi.BART(10), method)))
    study = bi.simulate.small(150, 0)
    ours, theirs = (
        study.model(propensity_model=engine, outcome_model=engine).fit(**QUICK)
        for engine in (bi.BART(10), StandIn())
    )
    pd.testing.assert_frame_equal(ours.cie(2).summary(), theirs.cie(2).summary(), check_exact=True)
    assert ours.description.explanations == theirs.description.explanations != ()


def test_a_fit_shows_the_data_that_it_analysed():
    data = {"y": [1.5, 2, 7, 3], "quit": ["no", "yes"] * 2, "site": list("abba")}
    known = {
        "propensity_model": bi.Given(np.full(4, 0.5)),
        "outcome_model": bi.Given(*np.eye(4)[:2]),
    }
    fit = bi.Model(data, "y", "quit", ["site"], **known).fit(**QUICK)
    assert fit.data.to_dict("list") == data | {"quit": [0, 1] * 2}
    assert (fit.description.treatment, fit.description.treated) == ("quit", "yes")
