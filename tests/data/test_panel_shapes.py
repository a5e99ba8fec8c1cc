"""Ordinary ways to write long data: events carried forward, and visits that only follow up."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

import bayes_incremental as bi
from bayes_incremental.cli import main
from bayes_incremental.data.panels import PanelRoles, prepare_panel
from tests.conftest import shared_file
from tests.helpers import small_trees
from tests.populations import (
    SMALL,
    chance,
    cohort,
    cohort_risk,
    estimates,
    is_near,
    linear,
    on_grid,
    population,
    saturated,
    shifted,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*clusters:bayes_incremental.AnalysisWarning")
TIDY = cohort(200, competing=0.1).query("id % 7 > 0 or t < 3")  # Some are lost.
TIDY = TIDY.assign(weight=1 + TIDY["id"] % 3, site=TIDY["id"] % 20)
ENDS = ["y", "other"]


def panel(data):
    names = {"outcome": "y", "treatment": "a", "id": "id", "time": "t", "competing": "other"}
    roles = PanelRoles.of(["w"], ["x"], weights="weight", cluster="site", **names)
    return prepare_panel(data, roles, survival=True)


def later_rows(data, ends="carried", rest=np.nan):
    """With rows after each event, and empty ones after each loss."""
    full = on_grid(data)
    so_far = full[ENDS].fillna(0).groupby(full["id"]).cummax()
    after = full["a"].isna() & so_far.any(axis=1)
    values = {"carried": so_far, "own": so_far.where(so_far == 1), "zero": 0 * so_far}
    if ends in values:
        full.loc[after, ENDS] = values[ends]
    full.loc[after, ["a", "w", "x", "weight"]] = rest
    return full


@pytest.mark.parametrize(
    "data",
    [
        later_rows(TIDY),
        later_rows(TIDY, "own"),
        later_rows(TIDY, "zero"),
        later_rows(TIDY, "blank"),
        later_rows(TIDY, rest=0),
        later_rows(TIDY, rest=9),
        later_rows(TIDY).replace({"y": {0: "No", 1: "Yes"}}).sample(frac=1, random_state=0),
    ],
)
def test_rows_after_an_event_or_a_loss_change_nothing(data):
    found, tidy = panel(data), panel(TIDY)
    for name in ("treatment", "outcome", "ended", "covariates"):
        assert_array_equal(getattr(found, name), getattr(tidy, name))
    assert_array_equal(found.study.weights, tidy.study.weights)
    rows = data.iloc[found.positions[found.present]]
    assert_array_equal(rows[["id", "t"]], TIDY.iloc[tidy.positions[tidy.present]][["id", "t"]])


def test_an_event_carried_forward_gives_the_true_risk_and_is_saved(tmp_path):
    tidy = cohort(1500)
    data = on_grid(tidy).fillna({"y": 1})
    given = bi.Given(1 / (1 + np.exp(-0.4 * data["x"].to_numpy())))  # NaN after an event.
    fit = linear(data, propensity_model=given).fit(**SMALL)
    assert_allclose(estimates(fit.cie(1)), tidy["y"].sum() / 1500)
    assert is_near(fit.cice(3), cohort_risk(3) - cohort_risk(1))
    loaded = bi.load(fit.save(tmp_path / "fit.nc"))
    assert repr(loaded.cice(3)) == repr(fit.cice(3))
    assert_array_equal(data["id"].iloc[loaded.nuisances()["row"]], loaded.nuisances()["unit"])


def test_a_competing_event_after_the_event_does_not_count():
    data = later_rows(TIDY)
    data.loc[data["a"].isna() & (data["y"] == 1), "other"] = 1
    assert_array_equal(panel(data).outcome, panel(TIDY).outcome)


def test_an_event_after_a_competing_one_is_announced():
    data = later_rows(TIDY)
    data.loc[data["a"].isna() & (data["other"] == 1), "y"] = 1
    with pytest.warns(bi.AnalysisWarning, match="happens after the competing 'other'"):
        assert_array_equal(panel(data).outcome, panel(TIDY).outcome)


def visits(delta=1.0, *, survival=False, dropout=True, follow_ups=1):
    """Two treatments, then visits with no treatment. Who comes depends on the last treatment."""
    for a1, covariate, a2 in product((0, 1), repeat=3):
        p = chance(a1, shifted(0.3, delta)) * chance(covariate, 0.6 - 0.3 * a1)
        p *= chance(a2, shifted(0.2 + 0.4 * covariate + 0.2 * a1, delta))
        before = 0 if survival else np.nan
        rows = [{"l": 0, "a": a1, "y": before}, {"l": covariate, "a": a2, "y": before}]
        if survival:
            hazard = 0.1 + 0.2 * covariate + 0.1 * a2
            yield p * hazard, [rows[0], rows[1] | {"y": 1}]
            p *= 1 - hazard
        comes = 0.9 - 0.3 * a2 - 0.2 * covariate if dropout else 1
        if dropout:
            yield p * (1 - comes), rows
        rows += [{"y": before}] * (follow_ups - 1)
        for y in (0, 1):
            risk = 0.1 + 0.2 * a1 + 0.3 * covariate + 0.25 * a2
            yield p * comes * chance(y, risk), [*rows, {"y": y}]


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
@pytest.mark.parametrize(("survival", "follow_ups"), [(False, 1), (True, 1), (False, 2)])
def test_visits_with_only_the_outcome_give_the_exact_answer(survival, follow_ups, tmp_path):
    data = population(list(visits(survival=survival, follow_ups=follow_ups)))
    fit = saturated(data, survival=survival).fit(**SMALL, horizons=2 + follow_ups)
    p, units = zip(*visits(3, survival=survival, dropout=False), strict=True)
    risk, share = np.array(p) @ [
        (rows[-1]["y"], (rows[0]["a"] + rows[1]["a"]) / 2) for rows in units
    ]
    for own in (fit, bi.load(fit.save(tmp_path / "fit.nc"))):
        assert_allclose(estimates(own.cie(3)), risk, atol=1e-9)
        assert_allclose(estimates(own.treated_share(3)), share, atol=1e-9)
        assert "of rows up to time 2 (t)" in repr(own)


def trial(n, seed=0):
    """Each of two fair treatments adds 1 to an outcome that is measured at a third visit."""
    rng = np.random.default_rng(seed)
    x, a = rng.normal(size=n), rng.integers(0, 2, (2, n))
    y = x + a.sum(axis=0) + rng.normal(size=n)
    columns = [{"a": a[0], "w": rng.normal(size=n)}, {"a": a[1], "w": rng.normal(size=n)}, {"y": y}]
    frames = (pd.DataFrame({"id": range(n), "t": t, "x": x} | c) for t, c in enumerate(columns, 1))
    return pd.concat(frames, ignore_index=True)


def test_a_last_visit_sees_the_last_treatment_whatever_the_lags():
    model = linear(trial(30), ["w"], survival=False, lags=0)
    assert list(model.history(3)) == ["x", "w_lag1", "a_lag1"]


def test_a_last_visit_needs_no_propensity_model():
    data = trial(600)
    for engine in (bi.Given(0.5 + 0 * data["a"].to_numpy()), [LogisticRegression()] * 2):
        fit = linear(data, ["w"], survival=False, propensity_model=engine).fit(**SMALL)
        assert is_near(fit.cice(3), 0.5)


def test_an_outcome_measured_before_each_treatment_can_be_adjusted_for():
    rng, n = np.random.default_rng(0), 2000
    first = rng.integers(0, 2, n)
    a = 1 * (rng.random(n) < 0.2 + 0.6 * first)
    data = pd.DataFrame({"id": range(n), "t": 1, "x": rng.normal(size=n), "a": a, "y": first})
    data = pd.concat([data, data.assign(t=2, a=np.nan, y=3 * first + a + rng.normal(size=n))])
    with pytest.warns(bi.AnalysisWarning, match="measured before.*a copy of the column"):
        linear(data, survival=False)
    model = linear(data.assign(before=data["y"].where(data["t"] == 1)), ["before"], survival=False)
    assert is_near(model.fit(**SMALL).cice(3), (shifted(0.2, 3) + shifted(0.8, 3) - 1) / 2)


def test_a_last_visit_that_records_only_events_is_no_follow_up():
    data = cohort(400).query("t < 3 or y == 1")
    with pytest.raises(bi.DataError, match="very row"):
        linear(data.assign(a=data["a"].where(data["t"] < 3)), gaps="lost")


@pytest.mark.slow
def test_with_trees_every_method_meets_the_truth_after_a_last_visit(tmp_path):
    data = trial(500).query("id % 10 > 0 or t < 3")
    fit = linear(data, ["w"], survival=False, **small_trees()).fit(**SMALL)
    for effect, truth in ((fit.cice(3), 0.5), (fit.treated_share(3), 0.75)):
        table = effect.summary()
        assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()
    assert fit.report(tmp_path / "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("survival", [False, True])
def test_the_command_takes_both_shapes(survival, tmp_path):
    data = on_grid(cohort(100)).fillna({"y": 1}) if survival else trial(100)
    data.to_csv(tmp_path / "long.csv", index=False)
    options = "--outcome y --treatment a --covariates w --id id --time t --delta 1 --seed 1"
    options += " --draws 10 --tune 10 --chains 1 --folds 2 --cores 1" + " --survival" * survival
    files = [str(tmp_path / "long.csv"), "--csv", str(tmp_path / "out.csv")]
    assert main([*files, *options.split()]) == 0
    found = pd.read_csv(tmp_path / "out.csv").set_index("method").loc["doubly_robust", "estimate"]
    assert found == pytest.approx(data.query("t == 3")["y"].mean())


@pytest.mark.slow
def test_rossis_wide_file_needs_only_reshaping():
    wide = shared_file("rossi_weekly.csv").reset_index(names="id")
    long = wide.melt(["id", "week", "arrest", "age"], wide.filter(like="emp").columns, "t", "a")
    week = long["t"].str.removeprefix("emp").astype(int)
    long = long.assign(y=long["arrest"] * (week >= long["week"]))
    fit = linear(long, baseline=["age"], lags=1).fit(**SMALL, horizons="emp12")
    assert_allclose(estimates(fit.cie(1)), (wide["arrest"] * (wide["week"] <= 12)).mean())
