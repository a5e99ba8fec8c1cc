import pickle
import threading
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import bayes_incremental as bi
from tests.helpers import QUICK, known_fit

pytestmark = pytest.mark.filterwarnings(
    "ignore:(?!.*pickled):bayes_incremental.AnalysisWarning",
)
STUDY = bi.simulate.paper(100, 0)


def line():
    import pymc as pm

    def build(data):  # Local, as one in a notebook is to another process.
        mean = pm.Normal("level") + pm.Normal("effect") * data["a"] + pm.Normal("slope") * data["x"]
        pm.Normal("y", mean, 5, observed=data.y)

    return bi.PyMC(build)


def fit_with(engine):
    model = STUDY.model(propensity_model=bi.BART(2), outcome_model=engine)
    return model.fit(**QUICK | {"draws": 10, "tune": 10, "chains": 1, "cores": 1})


@pytest.mark.parametrize(
    "engine",
    [
        lambda: bi.BART(5),
        LinearRegression,
        lambda: bi.Bambi("y ~ a + bs(x, df=4)"),
        line,
        pytest.param(
            lambda: bi.PyMCBART(5),
            marks=pytest.mark.skipif(not find_spec("bartrs"), reason="pymc-bart is not installed."),
        ),
    ],
    ids=["bart", "sklearn", "bambi", "pymc", "pymc-bart"],
)
def test_a_fit_and_its_effects_survive_pickling(engine):
    fit = fit_with(engine())
    copy = pickle.loads(pickle.dumps(fit))
    effect = fit.cice([2, bi.Policy(lambda x: 2 + (x.x > 0))], by={"high": lambda x: x.x > 1})
    assert repr(pickle.loads(pickle.dumps(effect))) == repr(effect)
    pd.testing.assert_frame_equal(copy.cie(2).summary(), fit.cie(2).summary(), check_exact=True)
    new = pd.DataFrame({"x": [0.5], "a": [1.0], "propensity": [0.5]})
    np.testing.assert_array_equal(copy.outcome_fit.predict(new), fit.outcome_fit.predict(new))


def test_a_result_that_cannot_be_pickled_is_left_out_with_the_reason():
    class Locked:
        def fit(self, X, y, *, draws, **options):
            def predict(rows):
                return np.tile(rows["a"], (1, draws, 1))

            return SimpleNamespace(predict=predict, lock=threading.Lock())

    fit = fit_with(Locked())
    with pytest.warns(bi.AnalysisWarning, match="Locked.*cannot be pickled.*lock.*has its draws"):
        copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.cie(2).summary(), fit.cie(2).summary(), check_exact=True)


def test_an_effect_holds_no_column_but_those_that_it_is_by():
    small, large = (bi.simulate.binary(n, 0) for n in (200, 5000))
    fits = known_fit(small), known_fit(large)
    sizes = [len(pickle.dumps(fit.cice(2))) for fit in fits]
    assert abs(sizes[1] - sizes[0]) < 100
    packed = pickle.dumps(fits[1].cice(2, by="x0"))
    held = [
        name for name, column in large.data.items() if column.to_numpy()[:50].tobytes() in packed
    ]
    assert held == ["x0"]
