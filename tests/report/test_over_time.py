"""The rest of the workflow over time: plots, comparisons, the report, files and the command."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from bayes_incremental.cli import main
from tests.helpers import QUICK, by_method, linear_fit, small_trees

FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
STUDY = bi.simulate.survival(120, 0, periods=3)


def varied_fit():
    """A little of everything that the format holds over time."""
    data = STUDY.data
    data = data.assign(
        id="u" + data["id"].astype(str),
        time=pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * data["time"], unit="D"),
        l=data["l"].mask(data.index % 9 == 0),
        y=data["y"].mask(data.index % 13 == 0),
        w=1 + data["id"] % 3,
        g=data["id"] // 6,
        **{"<b>größe</b>/m": np.where(data["x1"] > 0, "=1+1", "b")},
        mood=np.where(data["l"] > 0, "up", "down"),
    )
    model = bi.LongitudinalModel(
        data,
        "y",
        "a",
        ["l", "mood"],
        id="id",
        time="time",
        baseline=["x0", "<b>größe</b>/m"],
        survival=True,
        competing="other",
        weights="w",
        cluster="g",
        **small_trees(3),
    )
    short = {"draws": 8, "tune": 10, "repeats": 2, "delta_range": (0.5, 2)}
    return model.fit(**QUICK | short, horizons=["2020-01-08", "2020-01-22"])


def answers(fit):
    new = {"x0": [0.1], "<b>größe</b>/m": ["b"], "first_l": [np.nan], "first_mood": ["up"]}
    effects = [
        fit.cie([0.5, 2], subtract_bias=True),
        fit.treated_share(2, by="<b>größe</b>/m"),
        fit.vcide(1),
        fit.cide(1, by=fit.covariates, at=pd.DataFrame(new), methods="posterior"),
    ]
    return pd.concat([effect.summary() for effect in effects], ignore_index=True)


@pytest.fixture(scope="module")
def fit():
    yield varied_fit()
    plt.close("all")


@pytest.mark.slow
def test_a_loaded_fit_gives_identical_answers(fit, tmp_path):
    loaded = bi.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(answers(loaded), answers(fit), check_exact=True)
    pd.testing.assert_frame_equal(loaded.data, fit.data)
    assert (repr(loaded), repr(loaded.diagnose())) == (repr(fit), repr(fit.diagnose()))


def test_format_version_4_still_opens_whole():
    """Its release left the later treatments' weights out of the allowance for scarce events."""
    found, expected = answers(bi.load(FIXTURES / "fit_v4.nc")), pd.read_csv(FIXTURES / "fit_v4.csv")
    allows = (found["estimand"] == "cie") & (found["method"] != "posterior")
    assert_allclose(found.loc[~allows, list(expected)], expected[~allows], rtol=1e-6)
    robust = found["method"] == "doubly_robust"
    assert_allclose(found["estimate"][robust], expected["estimate"][robust], rtol=1e-6)
    moves = abs(found[list(expected)] - expected).div(expected["std_error"], axis=0)
    assert (moves[allows] < 0.2).all(axis=None)


def fit_with_a_last_visit():
    """What `fit_v7.nc` holds: its last period has an outcome and no treatment."""
    study = bi.simulate.feedback(60, 0, periods=3)
    data = study.data.assign(a=study.data["a"].mask(study.data["time"] == study.data["time"].max()))
    model = replace(study, data=data).model(**small_trees(3))
    return model.fit(**QUICK | {"draws": 8, "tune": 10, "delta_range": (0.5, 2)})


def averages(fit):
    return pd.concat([fit.cie([0.5, 2]).summary(), fit.treated_share(2).summary()])


def test_format_version_7_still_opens_whole():
    fit, expected = bi.load(FIXTURES / "fit_v7.nc"), pd.read_csv(FIXTURES / "fit_v7.csv")
    assert_allclose(averages(fit)[list(expected)], expected, rtol=1e-6)
    assert "up to time" in fit.description.facts["treatment"]


EARLY = bi.Policy(lambda h: np.where((h.time <= 2) & (h.l > 0), 3, 1), name="early")


def fit_with_a_policy():
    """What `fit_v12.nc` holds: a policy that sees the history, a rule and a shared model."""
    study = bi.simulate.survival(100, 0, periods=5)
    data = study.data.assign(a=study.data.groupby("id")["a"].cummax())
    model = replace(study, data=data).model(**small_trees(3))
    short = {"draws": 8, "tune": 10, "delta_range": (0.5, 2)}
    fit = model.fit(**QUICK | short, policies=[EARLY])
    fit.sensitivity(2)
    return fit


def under_the_policy(fit):
    effects = fit.cie([2, EARLY], confounding=0.01), fit.cide(EARLY), fit.treated_share(EARLY)
    return pd.concat(effect.summary() for effect in effects)


def test_format_version_12_still_opens_whole():
    fit, expected = bi.load(FIXTURES / "fit_v12.nc"), pd.read_csv(FIXTURES / "fit_v12.csv")
    assert_allclose(under_the_policy(fit)[list(expected)], expected, rtol=1e-6)
    assert fit.description.facts["taken as rules"] == "no unit stops once it is treated"
    assert fit.description.facts["propensity model"].endswith("shared by 4 periods")


def test_an_old_fit_has_sensitivity_and_checks_in_its_report(tmp_path):
    page = bi.load(FIXTURES / "fit_v7.nc").report(tmp_path / "report.html", benchmarks="l")
    text = page.read_text("utf-8")
    assert "share of the tipping point" in text
    assert "checks" in text
    assert "could not include" not in text


def test_the_plot_over_time_has_a_curve_for_each_delta(fit):
    effect = fit.cie([0.5, 1, 2])
    panels = effect.plot()
    assert [ax.get_title() for ax in panels] == [
        "posterior",
        "corrected posterior",
        "doubly robust",
    ]
    drawn = np.array([line.get_ydata() for line in panels[2].lines])
    assert not drawn[:, 0].any()
    assert_allclose(drawn[:, 1:].ravel(), by_method(effect.summary())["estimate"])
    assert panels[0].get_ylabel().startswith("cumulative risk")
    with pytest.raises(bi.DataError, match="several horizons"):
        fit.cie(2, horizons="2020-01-22").plot("horizon")


@pytest.mark.parametrize("kind", [None, "delta", "by", "forest", "coefficients"])
@pytest.mark.parametrize("horizons", [None, "2020-01-22"])
def test_other_plots_name_the_horizon(fit, kind, horizons):
    effect = fit.cice([0.5, 2], working_model="1 + x0", at={"x0": [-1, 0, 1]}, horizons=horizons)
    figure = np.ravel(effect.plot(kind))[0].figure
    figure.canvas.draw()
    texts = " ".join(text.get_text() for text in figure.findobj(plt.Text))
    assert ("2020-01-22" if horizons else "time") in texts
    plt.close(figure)


@pytest.mark.slow
def test_fits_over_time_can_be_compared():
    fits = {lags: linear_fit(STUDY, model={"lags": lags}, horizons=[2, 3]) for lags in (0, 2)}
    table = bi.compare(fits).summary()
    assert table["horizon"].tolist() == [2, 2, 3, 3] * 2
    assert (table["gap"] != 0).tolist() == [False, True] * 4
    with pytest.raises(bi.DataError, match="differ in their horizons"):
        bi.compare({"both": fits[0], "last": linear_fit(STUDY)})


def test_the_report_has_the_course_and_no_empty_section(fit, tmp_path):
    page = fit.report(tmp_path / "report.html", by="<b>größe</b>/m").read_text("utf-8")
    for words in ("over time, at each δ", "by 2020-01-22", "Dropout at random", "ESS at δ = "):
        assert words in page
    assert "could not include" not in page
    assert "<b>größe" not in page


@pytest.fixture
def command(tmp_path):
    STUDY.data.to_csv(tmp_path / "long.csv", index=False)
    roles = (
        "--outcome y --treatment a --id id --time time --baseline x0 --survival --competing other"
    )
    return [str(tmp_path / "long.csv"), *roles.split()]


def test_the_command_gives_the_librarys_numbers(command, tmp_path):
    options = "--horizons 2 3 --delta 2 --draws 5 --tune 5 --chains 1 --folds 2 --seed 1 --csv"
    assert main([*command, *options.split(), str(tmp_path / "out.csv")]) == 0
    model = STUDY.model(covariates=[], baseline=["x0"])
    fit = model.fit(5, tune=5, chains=1, folds=2, random_seed=1, horizons=[2, 3], progressbar=False)
    names = ["horizon", "estimate", "upper"]
    assert_allclose(pd.read_csv(tmp_path / "out.csv")[names], fit.cie(2).summary()[names])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--delta 20", "--delta-range 0.1 20"),
        ("--covariates l --by l", "first_l"),
        ("--horizons 9", "horizons has '9'"),
        ("--dropna", "Leave it out"),
    ],
)
def test_the_command_refuses_before_sampling(command, options, message, capsys):
    assert main([*command, *options.split()]) == 2
    assert message in capsys.readouterr().err
