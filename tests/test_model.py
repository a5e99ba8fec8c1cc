import numpy as np
import pandas as pd
import pytest

import bayes_incremental as bi
from tests.helpers import QUICK, robust


def cohort(n=600, columns=3, treated=0.4):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, columns))).add_prefix("x")
    data["a"] = (rng.normal(data["x0"], 2).argsort().argsort() >= n * (1 - treated)).astype(int)
    return data.assign(y=rng.normal(data["x0"] + data["a"]))


def fitted(data, **options):
    return bi.Model(data, "y", "a", list(data.filter(like="x"))).fit(**QUICK | options)


def test_the_seed_and_not_the_cores_sets_the_numbers():
    one, two, other = (
        fitted(cohort(), **o) for o in ({"cores": 1}, {"cores": 2}, {"random_seed": 2})
    )
    for query in (lambda f: f.cie([0.5, 2], by="x0"), lambda f: f.vcide(1, by="x0")):
        pd.testing.assert_frame_equal(query(one).summary(), query(two).summary(), check_exact=True)
        assert not query(one).summary().equals(query(other).summary())


def test_a_fit_without_a_seed_reports_one_that_repeats_it():
    first = fitted(cohort(100), random_seed=None)
    again = fitted(cohort(100), random_seed=first.random_seed)
    pd.testing.assert_frame_equal(first.nuisances(), again.nuisances(), check_exact=True)


def test_the_users_frame_is_neither_changed_nor_shared():
    data = cohort(100)
    before = data.copy()
    fit = fitted(data)
    answer = fit.cide(1, by="x0").summary()
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, ["x0", "y"]] = 0.0
    pd.testing.assert_frame_equal(fit.cide(1, by="x0").summary(), answer)


def test_progress_is_shown_unless_declined(capsys):
    fitted(cohort(100), progressbar=True)
    assert "100%" in capsys.readouterr().err
    fitted(cohort(100))
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 0},
        {"tune": -1},
        {"chains": 1.5},
        {"folds": 1},
        {"cores": 0},
        {"random_seed": -1},
        {"executor": "threads"},
    ],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(bi.DataError, match=next(iter(options))):
        fitted(cohort(100), **options)


def test_a_fit_that_cannot_fit_in_memory_is_refused_at_once():
    with pytest.raises(bi.DataError, match="memory"):
        fitted(cohort(100), draws=10**10)


HARD = {
    "1% treated": lambda: cohort(1000, treated=0.01),
    "a rare outcome": lambda: cohort(1000).assign(y=lambda d: d["y"] > d["y"].quantile(0.99)),
    "no overlap in part": lambda: cohort().assign(a=lambda d: d["a"].mask(d["x1"] > 0.5, 1)),
    "50 rows": lambda: cohort(50),
    "more covariates than rows": lambda: cohort(60, columns=200),
    "an outcome near 1e9": lambda: cohort().assign(y=lambda d: d["y"] + 1e9),
    "an outcome near 1e-9": lambda: cohort().assign(y=lambda d: d["y"] * 1e-9),
}


@pytest.mark.filterwarnings("ignore:The doubly robust interval may not cover")
@pytest.mark.filterwarnings("ignore:One row moves the estimate")
@pytest.mark.parametrize("kind", HARD)
@pytest.mark.slow
def test_hard_but_valid_data_work(kind):
    data = HARD[kind]()
    fit = fitted(data, folds=5)
    effects = fit.cie([0.5, 1, 2]), fit.cice(2, by="x0"), fit.vcide(1), fit.vcide(1, by="x0")
    for effect in effects:
        table = effect.summary()
        assert np.isfinite(table.select_dtypes("number")).all(axis=None)
        assert (table["std_error"] > 0).all()
    at_one, y = robust(effects[0]).iloc[1], data["y"].astype(float)
    assert abs(at_one["estimate"] - y.mean()) < 1e-4 * y.sem()
    # Few events add up to one imagined event in each arm.
    imagined = (at_one["std_error"] ** 2 - y.sem() ** 2) * len(y) ** 2
    if kind == "a rare outcome":
        assert 0 < imagined < 2
    else:
        assert at_one["std_error"] == pytest.approx(y.sem(), rel=1e-4, abs=0)
    assert len(fit.diagnose().summary()) == 7


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-9)])
def test_effects_follow_the_outcomes_units(offset, scale):
    plain = fitted(cohort()).cice(2).summary()
    moved = fitted(cohort().assign(y=lambda d: offset + scale * d["y"])).cice(2).summary()
    assert (abs(moved["estimate"] / scale - plain["estimate"]) < 0.5 * plain["std_error"]).all()
