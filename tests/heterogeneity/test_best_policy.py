import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.linear_model import LinearRegression

import bayes_incremental as bi
from tests.helpers import QUICK, fit_people, linear_fit, people, robust

DELTAS = [0.5, 1, 2]


def helps(x):
    return np.where((x.age > 45) & (x.site != "Leeds"), 3.0, -3.0)


def chance(data, delta):
    return special.expit((data.age - 55) / 15 + 0.4 * data.sex + np.log(delta))


@pytest.fixture(scope="module")
def fit():
    return fit_people(*people(effect=helps))


@pytest.fixture(scope="module")
def best(fit):
    return fit.best_policy(DELTAS, best="highest")


@pytest.fixture(scope="module")
def new():
    return people(50_000, seed=1)[0]


def test_it_finds_the_rule_and_states_what_that_earns(fit, best, new):
    deltas = best.policy(new)
    assert np.mean(deltas == np.where(helps(new) > 0, 2, 0.5)) > 0.97
    earned = np.mean((chance(new, deltas) - chance(new, 1)) * helps(new))
    table = best.value.summary()
    assert (abs(table["estimate"] - earned) < 3 * table["std_error"]).all()
    assert "site in {Hull, York}: δ = 2" in repr(best.policy) and "age ≤ 4" in repr(best.policy)
    assert "That is better than current practice" in repr(best)
    assert (best.tailoring.summary()["lower"] > 0).all()
    opposite = fit.best_policy(DELTAS, best="lowest")
    assert_array_equal(opposite.policy(new), 1 / deltas)
    assert (opposite.value.summary()["upper"] < 0).all()


def test_the_rows_that_judge_it_do_not_choose_it(fit, best):
    data, engines = people(effect=helps)
    held_out = (fit.nuisances().set_index("row")["fold"] < 2).sort_index()
    assert f"{held_out.sum():,} held-out rows" in repr(best.value)

    def with_noise(rows):
        noise = 3 * np.random.default_rng(0).normal(size=len(data)) * rows
        return fit_people(data.assign(y=data.y + noise), engines).best_policy(
            DELTAS, best="highest"
        )

    assert repr(with_noise(held_out).policy) == repr(best.policy)
    values = fit.influence("cice", best.policy).set_index("row")["influence"]
    assert_allclose(robust(best.value)["estimate"], values[held_out].mean())


def test_judging_it_on_the_same_rows_is_warned_of(fit, best):
    with pytest.warns(bi.AnalysisWarning, match="chosen on these rows"):
        fit.cice(best.policy)
    assert not fit_people(*people(500, seed=2, effect=helps)).cice(best.policy).notes


def test_over_time_only_the_same_units_are_warned_of():
    def cohort(seed):
        """No one is treated at first, and the ids start afresh."""
        rng = np.random.default_rng(seed)
        a, x = rng.integers(0, 2, (200, 2)) * [0, 1], rng.normal(size=(200, 1))
        y = a * x + rng.normal(size=a.shape)
        long = {"id": np.repeat(range(200), 2), "t": [1, 2] * 200, "x": x.repeat(2)}
        model = bi.LongitudinalModel(
            long | {"a": a.ravel(), "y": y.ravel()},
            "y",
            "a",
            id="id",
            time="t",
            baseline=["x"],
            propensity_model=bi.Given(np.tile([0, 0.5], 200)),
            outcome_model=LinearRegression(),
        )
        return model.fit(**QUICK, cores=1)

    first, fresh = cohort(1), cohort(2)
    policy = first.best_policy([0.5, 2], best="highest").policy
    assert not fresh.cice(policy).notes
    for query in (first.cice, first.unit_effects, partial(first.targeting, best="highest")):
        with pytest.warns(bi.AnalysisWarning, match="chosen on these rows"):
            query(policy)


@pytest.mark.parametrize("effect", [helps, lambda x: 1 + 0 * x.age])
def test_the_cap_holds_on_new_rows_and_is_used(effect, new):
    fit = fit_people(*people(effect=effect), weights="w")
    found = fit.best_policy(DELTAS, best="highest", max_share=0.42)
    assert abs(chance(new, found.policy(new)).mean() - 0.42) < 0.035
    with pytest.raises(bi.DataError, match=r"even δ = 0.5 for everyone would treat about 0.3"):
        fit.best_policy(DELTAS, best="highest", max_share=0.1)


def test_weights_decide_whom_the_rule_is_for():
    data, engines = people(effect=lambda x: np.where(x.bmi > 26, 3, -3))
    for heavy, expected in ((data.bmi > 26, 2), (data.bmi <= 26, 0.5)):
        fit = fit_people(data.assign(w=1 + 3 * heavy), engines, weights="w")
        found = fit.best_policy(DELTAS, best="highest", by="sex")
        assert repr(found.policy) == f"everyone: δ = {expected}"


def test_the_printed_rule_is_the_one_applied_to_dates_and_gaps():
    data, engines = people(effect=lambda x: np.where((x.age > 50) | (x.sex == 1), 3, -3))
    born = pd.Timestamp("2020-01-01") - pd.to_timedelta(365 * data.age, "D")
    data = data.assign(born=born.where(data.sex == 0))
    found = fit_people(data, engines, ["born"]).best_policy(DELTAS, best="highest", depth=1)
    first, second = repr(found.policy).splitlines()
    assert " or missing: δ = 2 " in first and second.startswith("born > 19")
    day = pd.Timestamp(first.split()[2])
    rows = {"born": [day, day + pd.Timedelta(days=1), pd.NaT]}
    assert list(pickle.loads(pickle.dumps(found)).policy(rows)) == [2, 0.5, 2]


def test_a_row_that_the_rule_has_no_place_for_is_refused(best):
    for rows, message in [
        ({"age": [60], "site": ["Ely"]}, "'site' has 'Ely'"),
        ({"age": [np.nan], "site": ["York"]}, "'age' has nan"),
        ({"age": [60]}, "'site' is not in the new rows"),
    ]:
        with pytest.raises(bi.DataError, match=message):
            best.policy(rows)


def test_names_stay_text_in_a_notebook():
    data, engines = people(effect=lambda x: np.where(x.sex, 3, -3))
    fit = fit_people(data.rename(columns={"sex": "<b>$"}), engines, ["<b>$"])
    page = fit.best_policy(DELTAS, best="highest")._repr_html_()
    assert "&lt;b&gt;$ = 1: δ = 2" in page and "<b>" not in page


def test_over_time_the_rule_is_of_the_baseline():
    study = bi.simulate.attrition(3000, 0)
    found = linear_fit(study, horizons="all").best_policy(
        DELTAS, best="highest", by="x0", horizon=2
    )
    row, truth = robust(found.value).iloc[0], study.truth("cice", found.policy, horizon=2).item()
    assert row["horizon"] == 2 and abs(row["estimate"] - truth) < 3 * row["std_error"]


def test_bad_arguments_are_refused(fit):
    for options, message in [
        ({"delta": [2]}, "two or more"),
        ({"best": "most"}, "'lowest' or 'highest'"),
        ({"depth": 9}, "at most 4"),
        ({"max_share": 50}, "between 0 and 1"),
        ({"by": ["y"]}, "not a covariate"),
        ({"by": {"old": lambda x: x.age > 50}}, "finds its own groups"),
        ({"horizon": 1}, "LongitudinalModel"),
    ]:
        with pytest.raises(bi.DataError, match=message):
            fit.best_policy(**{"delta": DELTAS, "best": "highest"} | options)
