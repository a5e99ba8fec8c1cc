from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, influence, known_fit, robust

MGCV = pd.read_csv(Path(__file__).parents[2] / "fixtures" / "mgcv.csv")
# `smoothing` has an outcome model of zero, which the plain posterior believes.
pytestmark = pytest.mark.filterwarnings("ignore:The methods disagree")


def smoothing(frame, y, **options):
    """At δ = 1 the CIE's influence value is y, so this fit's queries regress y itself."""
    n = len(frame)
    covariates = [name for name in frame if name not in options.values()]
    model = bi.Model(
        frame.assign(y=y, a=np.arange(n) % 2, unused=np.arange(n) % 3),
        "y",
        "a",
        [*covariates, "unused"],
        propensity_model=bi.Given(np.full(n, 0.5)),
        outcome_model=bi.Given(np.zeros(n), np.zeros(n)),
        **options,
    )
    return model.fit(**QUICK | {"draws": 200, "folds": 5})


def random_frame(n=3000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(-2, 2, (n, 3)), columns=["u", "v", "w"])
    return frame.assign(g=rng.choice(["p", "q"], n), h=rng.choice(["r", "s", "t"], n)), rng


@pytest.mark.parametrize("case", ["quadratic", "skewed_scores", "flat"])
def test_spline_is_within_half_a_standard_error_of_mgcv(case):
    rows = MGCV[MGCV["case"] == case].reset_index(drop=True)
    found = robust(smoothing(rows[["x"]], rows["y"]).cie(1, by="x", at=rows))
    assert (abs(found["estimate"] - rows["fit"]) < 0.5 * rows["se"]).all()


@pytest.mark.filterwarnings("ignore:The curve jumps")
def test_at_jumps_it_is_nearer_the_truth_than_mgcv():
    rows = MGCV[MGCV["case"] == "steps"].reset_index(drop=True)
    found = robust(smoothing(rows[["x"]], rows["y"]).cie(1, by="x", at=rows))["estimate"]
    truth = 3 * (rows["x"] > -2) + 4 * (rows["x"] > 2)
    assert np.mean((found - truth) ** 2) < np.mean((rows["fit"] - truth) ** 2) / 2


@pytest.mark.parametrize(
    ("by", "truth"),
    [
        (["u", "v"], lambda d: np.sin(d["u"]) * d["v"] + d["v"] ** 2),
        (["u", "g"], lambda d: np.where(d["g"] == "p", np.sin(2 * d["u"]), d["u"] ** 2)),
        (["g", "u", "h"], lambda d: (d["g"] == "p") * (d["h"] == "s") * d["u"]),
        (["g", "h"], lambda d: 1.0 * (d["g"] == "p") * (d["h"] == "s")),
        (["u", "v", "w", "h"], lambda d: np.sin(d["u"]) + d["v"] ** 2 + (d["h"] == "t")),
    ],
)
def test_several_variables_recover_their_surface(by, truth):
    frame, rng = random_frame()
    table = smoothing(frame, rng.normal(truth(frame), 0.5)).cie(1, by=by).summary()
    for method in ("corrected_posterior", "doubly_robust"):
        found = by_method(table, method)
        true = truth(found)
        assert np.sqrt(np.mean((found["estimate"] - true) ** 2)) < 0.08
        assert np.mean((found["lower"] < true) & (true < found["upper"])) > 0.8


def test_groups_get_their_means():
    frame, rng = random_frame(300)
    y = pd.Series(rng.normal(size=300))
    found = robust(smoothing(frame, y).cie(1, by="h"))
    assert_allclose(found["estimate"], y.groupby(frame["h"]).mean())
    assert_allclose(found["std_error"], y.groupby(frame["h"]).sem(), rtol=0.01)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-9)])
def test_the_curve_moves_with_the_units_of_y_and_not_with_those_of_v(offset, scale):
    frame, rng = random_frame(500)
    y = rng.normal(np.sin(2 * frame["u"]))
    plain = robust(smoothing(frame, y).cie(1, by="u"))
    moved = robust(smoothing(frame.assign(u=1e6 + frame["u"]), offset + scale * y).cie(1, by="u"))
    assert_allclose((moved["estimate"] - offset) / scale, plain["estimate"], atol=1e-4)
    assert_allclose(moved["std_error"] / scale, plain["std_error"], rtol=1e-3)


def test_copies_within_clusters_do_not_make_the_curve_rougher():
    frame, rng = random_frame(300)
    y = rng.normal(frame["u"] ** 2)
    once = robust(smoothing(frame, y).cie(1, by="u", at={"u": [-1, 0, 1]}))
    copies = frame.assign(id=range(300)).loc[np.repeat(range(300), 9)]
    often = robust(smoothing(copies, np.repeat(y, 9), cluster="id").cie(1, "u", {"u": [-1, 0, 1]}))
    assert (abs(often["estimate"] - once["estimate"]) < 0.25 * once["std_error"]).all()
    assert_allclose(often["std_error"], once["std_error"], rtol=0.1)


@pytest.mark.parametrize("options", [{}, {"working_model": "1 + g"}])
def test_a_group_of_one_row_gets_no_interval(options):
    frame, rng = random_frame(300)
    frame.loc[0, "g"] = "alone"
    with pytest.warns(bi.AnalysisWarning, match="no interval"):
        table = smoothing(frame, rng.normal(size=300)).cie(1, by="g", **options).summary()
    assert (table["lower"].isna() == (table["g"] == "alone")).all()
    assert (table["band_upper"].isna() == (table["g"] == "alone")).all()


def test_groups_that_are_the_clusters_get_no_interval():
    study = bi.simulate.clustered(200, 0)
    fit = known_fit(study, study.data.assign(x3=study.data["cluster"].astype("category")))
    with pytest.warns(bi.AnalysisWarning, match="single cluster"):
        assert fit.cie(2, by="x3").summary()["std_error"].isna().all()


def test_any_regressor_gives_estimates_and_says_why_no_interval():
    study = bi.simulate.binary(400, 0)
    fit = known_fit(study)
    effect = fit.cide(1, by="x0", at={"x0": [-1, 1]}, second_stage=LinearRegression())
    line = np.polyfit(study.data["x0"], influence(fit, "cide", 1), 1)
    assert_allclose(effect.summary()["estimate"], np.polyval(line, [-1, 1]))
    assert effect.summary()["lower"].isna().all()
    assert "no interval" in effect.notes[0]


def test_survey_weights_reach_a_regressor_that_takes_none():
    frame, rng = random_frame(300)
    y, weight = rng.normal(size=300), rng.gamma(1, size=300)
    fit = smoothing(frame.assign(weight=weight), y, weights="weight")
    found = fit.cie(1, by="u", at={"u": 0}, second_stage=KNeighborsRegressor(50)).summary()
    near = np.argsort(abs(frame["u"]))[:50]
    assert_allclose(found["estimate"], np.average(y[near], weights=weight[near]))


def test_v_equal_to_x_follows_the_truth_at_new_rows():
    study, new = bi.simulate.kang_schafer(1500, 0), bi.simulate.kang_schafer(100, 1)
    fit = study.model().fit(**QUICK | {"tune": 300})
    at = new.data[study.covariates].clip(-2, 2)
    table = fit.cide(1, by=fit.covariates, at=at[at.columns[::-1]], subtract_bias=False).summary()
    true = study.truth("cide", 1, at=at)[0]
    for method in ("posterior", "doubly_robust"):
        assert np.corrcoef(by_method(table, method)["estimate"], true)[0, 1] > 0.85
    assert by_method(table, "posterior")["lower"].notna().all()
    assert by_method(table)["lower"].isna().all()
