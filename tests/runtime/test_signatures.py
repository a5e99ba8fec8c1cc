"""A wrong call is told what to write, and a right one is left alone."""

import inspect
import pickle
import pydoc
import re

import pytest

import bayes_incremental as bi
from bayes_incremental.typesetting import Table
from docsite import public
from tests.helpers import fit_people, people

DATA, ENGINES = people(300)
MODEL = bi.Model(DATA, "y", "a", ["age", "sex"], **ENGINES)
QUERIES = "cie", "cice", "cide", "treated_share"
OPTIONS = {"where", "scale", "working_model", "weight_function", "second_stage", "subtract_bias"}
OPTIONS |= {"confounding", "methods", "horizons"}


@pytest.fixture(scope="module")
def fit():
    return fit_people(DATA, ENGINES)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda fit: fit.cie(2, wokring_model="1"),
            "Fit.cie() has no argument 'wokring_model'. Did you mean 'working_model'?",
        ),
        (lambda fit: fit.cide(2, method="posterior"), "Did you mean 'methods'?"),
        (
            lambda fit: fit.cie(2).summary(ci_porb=0.9),
            "Effect.summary() has no argument 'ci_porb'. Did you mean 'ci_prob'?",
        ),
        (
            lambda fit: MODEL.fit(seed=1),
            "Model.fit() has no argument 'seed'. Did you mean 'random_seed'?",
        ),
        (
            lambda fit: bi.Bambi("age").fit(DATA, DATA["y"], drawz=5),
            "Bambi.fit() has no argument 'drawz'. Did you mean 'draws'?",
        ),
        (lambda fit: bi.BART(tress=5), "BART() has no argument 'tress'. Did you mean 'trees'?"),
        (
            lambda fit: bi.simulate.hard(seed=1),
            "hard() has no argument 'seed'. Did you mean 'random_seed'?",
        ),
        (lambda fit: fit.cie(2, ci_prob=0.9), "'ci_prob'. It belongs to Effect.summary()."),
        (lambda fit: fit.cie(2, reference=1), "'reference'. It belongs to Fit.cice()."),
        (
            lambda fit: bi.Model(DATA, "y", "a", ["age"], draws=5),
            "Model() has no argument 'draws'. It belongs to Model.fit().",
        ),
        (lambda fit: MODEL.fit(weights="w"), "'weights'. It belongs to Model()."),
        (lambda fit: MODEL.fit(trees=5), "'trees'. It belongs to BART()."),
        (
            lambda fit: bi.simulate.small().model(draws=5),
            "Simulation.model() has no argument 'draws'. It belongs to Model.fit().",
        ),
        (lambda fit: fit.cice(2, "age"), "belong to `by`, as in fit.cice(2, by='age')."),
        (lambda fit: fit.cice(2, ["age", "sex"]), "by=['age', 'sex']"),
        (lambda fit: fit.cice(2, {"old": lambda x: x.age > 50}), "belong to `by`"),
        (
            lambda fit: fit.save("fit.nc", zip=True),
            "Fit.save() has no argument 'zip'. It takes path.",
        ),
        (
            lambda fit: MODEL.fit(50, 100),
            "Model.fit() takes only draws by position. Pass these by name: tune,",
        ),
        (lambda fit: fit.nuisances(1), "Fit.nuisances() takes no argument by position."),
        (
            lambda fit: fit.cie(2, "age", by="sex"),
            "Fit.cie() got 'by' both by position and by name.",
        ),
        (lambda fit: fit.targeting(2), "Fit.targeting() needs 'best'."),
    ],
)
def test_a_wrong_call_is_told_what_to_write(fit, call, words):
    with pytest.raises(TypeError, match=re.escape(words)) as caught:
        call(fit)
    assert caught.value.__context__ is None


def test_a_type_error_in_the_users_own_code_passes_unchanged():
    def run(seed):
        raise TypeError("mine")

    with pytest.raises(TypeError, match=r"^mine$"):
        bi.simulate.repeat(run, [1])


@pytest.mark.parametrize(
    "name", [n for n in (*bi.__all__, *bi.simulate.__all__) if n != "simulate"]
)
def test_every_public_name_explains_a_stray_argument(name):
    found = getattr(bi if name in bi.__all__ else bi.simulate, name)
    assert pickle.loads(pickle.dumps(found)) is found
    if not (isinstance(found, type) and issubclass(found, Exception)):
        with pytest.raises(TypeError, match=rf"^{name}\(\) has no argument 'stray'"):
            found(stray=1)


def test_every_method_of_a_result_explains_one():
    results = [*public.GROUPS["Results"], bi.Fit, bi.Model, bi.LongitudinalModel]
    results.remove(Table)  # Its options are those of pandas, which refuses a stray one below.
    methods = [one for cls in results for one in public.members(cls).values() if callable(one)]
    assert len(methods) > 50
    for method in methods:
        with pytest.raises(TypeError, match="has no argument 'stray'"):
            method(stray=1)


@pytest.mark.parametrize("export", ["to_latex", "to_markdown", "to_html"])
def test_a_table_refuses_a_stray_option(export):
    with pytest.raises(TypeError, match="stray"):
        getattr(Table({"a": [1]}), export)(stray=1)


@pytest.mark.parametrize("query", QUERIES)
def test_help_and_completion_show_a_querys_arguments(fit, query):
    jedi = pytest.importorskip("jedi")
    assert set(inspect.signature(getattr(fit, query)).parameters) > OPTIONS
    assert "working_model: " in pydoc.render_doc(getattr(fit, query))
    code = f"import bayes_incremental as bi\nbi.Model().fit().{query}(2, "
    project = jedi.Project(public.__file__.rpartition("docsite")[0])
    script = jedi.Script(code, project=project, environment=jedi.InterpreterEnvironment())
    assert {found.name for found in script.complete()} > {f"{name}=" for name in OPTIONS}


@pytest.mark.parametrize(
    ("study", "model", "settled"),
    [
        (bi.simulate.Simulation, bi.Model, {"covariates"}),
        (bi.simulate.PanelSimulation, bi.LongitudinalModel, set()),
    ],
)
def test_a_simulations_model_takes_all_that_the_model_does(study, model, settled):
    own, all_ = (set(inspect.signature(one).parameters) for one in (study.model, model))
    assert own - {"self"} == all_ - {"data", "outcome", "treatment", *settled}


def test_none_turns_off_a_simulations_own_clusters():
    study = bi.simulate.clustered(200, 1)
    assert "clusters" in repr(study.model())
    assert "clusters" not in repr(study.model(cluster=None))
