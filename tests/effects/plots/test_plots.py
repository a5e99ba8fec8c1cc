import io
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, known_fit

COST, GROUP, OUTCOME = "cost $ in $k", "<b>age</b>", "$y^$"
LEVELS = ["$a$ or $b$", "=1+1", "_c"]
METHODS = ["posterior", "corrected posterior", "doubly robust"]
GRID = np.geomspace(0.2, 5, 9)


@pytest.fixture(scope="module")
def study():
    return bi.simulate.binary(600, random_seed=1)


@pytest.fixture(scope="module")
def fit(study):
    data = study.data.rename(columns={"x0": COST, "y": OUTCOME})
    data[GROUP] = np.resize(LEVELS, len(data))
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(len(data)), "D")
    data["gappy"] = data["x2"].where(data.index >= 7)
    names = [COST, GROUP, "x1", "day", "gappy"]
    given = {
        "propensity_model": bi.Given(study.propensity),
        "outcome_model": bi.Given(study.mu0, study.mu1),
    }
    return bi.Model(data, OUTCOME, "a", names, **given).fit(**QUICK)


def drawn_text(axes):
    """What a reader sees. Mathematics would come out as separate glyphs, and so not match."""
    image = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        np.ravel(axes)[0].figure.savefig(image, format="svg")
    texts = ElementTree.fromstring(image.getvalue()).iterfind(".//{*}text")
    return " ".join(text.text or "" for text in texts)


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found


def whiskers(ax, label):
    """The ends of the intervals, which are drawn just before their marks: (point, end, axis)."""
    lines = list(ax.lines)
    return lines[lines.index(line(ax, label)) - 1].get_xydata().reshape(-1, 3, 2)[:, :2]


@pytest.mark.parametrize("band", [False, True])
def test_marks_and_whiskers_are_the_summary(fit, band):
    effect = fit.cie([5, 0.5, 2])
    ax = effect.plot(ci_prob=0.8, band=band)
    ends = ["band_lower", "band_upper"] if band else ["lower", "upper"]
    for name in METHODS:
        table = by_method(effect.summary(0.8), name.replace(" ", "_")).sort_values("delta")
        np.testing.assert_array_equal(line(ax, name).get_xydata(), table[["delta", "estimate"]])
        np.testing.assert_array_equal(whiskers(ax, name)[..., 1], table[ends])
        assert ax.get_ylim()[0] < table[ends[0]].min() < table[ends[1]].max() < ax.get_ylim()[1]
    assert ("80% simultaneous bands" if band else "80% intervals") in drawn_text(ax)


def test_delta_is_on_a_log_axis_that_shows_current_practice(fit):
    ax = fit.vcide([2, 4]).plot()
    assert ax.get_xscale() == "log"
    assert any(list(line.get_xdata()) == [1, 1] for line in ax.lines)
    assert ax.get_xlim()[0] <= 1


def test_each_panel_holds_the_curve_and_ribbon_of_its_own_delta(fit):
    effect = fit.cice([2, 0.5], by=COST)
    for ax, delta in zip(effect.plot(methods=["doubly_robust"]), [2, 0.5], strict=True):
        table = by_method(effect.summary()).query("delta == @delta")
        assert ax.get_title() == f"δ = {delta}"
        curve = line(ax, "doubly robust").get_xydata()
        np.testing.assert_array_equal(curve, table[[COST, "estimate"]])
        (ribbon,) = ax.collections
        assert set(ribbon.get_paths()[0].vertices[:, 1]) == {*table["lower"], *table["upper"]}


def test_forest_rows_sit_beside_their_own_labels(fit):
    effect = fit.cide(1, by=GROUP, at={GROUP: LEVELS[::-1]})
    ax, table = effect.plot(), by_method(effect.summary())
    names = {tick.get_position()[1]: tick.get_text() for tick in ax.get_yticklabels()}
    found = {names[y]: x for x, y in line(ax, "doubly robust").get_xydata()}
    assert found == {f"{GROUP} = {row[GROUP]}": row["estimate"] for _, row in table.iterrows()}


def test_coefficients_are_those_of_the_table(fit):
    effect = fit.cice([0.5, 2], by="x1", working_model="1 + x1")
    table = by_method(effect.coefficients())
    for ax in effect.plot("coefficients"):
        own = table[table["term"] == ax.get_title()]
        assert len(own) == 2
        np.testing.assert_array_equal(
            whiskers(ax, "doubly robust")[..., 0], own[["lower", "upper"]]
        )


def test_the_surface_has_each_estimate_in_its_own_cell(fit):
    effect = fit.cie(GRID[::-1], by="x1", at={"x1": [1, -1, 0, 0.5, 0.2]})
    (mesh,) = effect.plot()[2].collections
    corners = mesh.get_coordinates()
    for row in by_method(effect.summary()).itertuples():
        i = np.searchsorted(corners[:, 0, 1], row.x1) - 1
        j = np.searchsorted(corners[0, :, 0], row.delta) - 1
        assert mesh.get_array()[i, j] == row.estimate


def test_a_method_keeps_its_colour_whatever_else_is_drawn(fit):
    everything = fit.cie(GRID).plot()
    alone = fit.cice(2).plot(methods=["doubly_robust"])
    assert line(alone, "doubly robust").get_color() == line(everything, "doubly robust").get_color()
    assert len({line(everything, name).get_color() for name in METHODS}) == 3


PLOTS = {
    "one delta": (lambda fit, **ax: fit.cie(2).plot(**ax), [OUTCOME]),
    "delta by group": (lambda fit, **ax: fit.cie(GRID, by=GROUP).plot(**ax), [GROUP, *LEVELS]),
    "by": (lambda fit, **ax: fit.cide([1, 2], by=COST).plot(**ax), [COST, "δ = 2"]),
    "by levels": (lambda fit, **ax: fit.cide(1, by=GROUP).plot("by", **ax), [GROUP, *LEVELS]),
    "by date": (lambda fit, **ax: fit.cide(1, by="day").plot(**ax), ["day", "2021"]),
    "by two": (lambda fit, **ax: fit.cide(1, by=[GROUP, COST]).plot(**ax), [COST, *LEVELS]),
    "surface of two": (lambda fit, **ax: fit.cide(1, by=[COST, "x1"]).plot(**ax), [COST, "x1"]),
    "surface": (
        lambda fit, **ax: fit.cie(GRID, by=GROUP).plot("surface", **ax),
        [OUTCOME, *LEVELS],
    ),
    "forest": (lambda fit, **ax: fit.cice([0.5, 2], by=GROUP).plot(**ax), LEVELS),
    "propensity": (lambda fit, **ax: fit.plot_propensity(GROUP, **ax), [GROUP, *LEVELS]),
    "gaps": (lambda fit, **ax: fit.plot_propensity("gappy", **ax), ["missing in 7 rows"]),
    "predictive": (lambda fit, **ax: fit.posterior_predictive(2).plot(**ax), [OUTCOME, "95%"]),
    "sensitivity": (lambda fit, **ax: fit.sensitivity([0.5, 2]).plot(**ax), [OUTCOME, "γ"]),
    "comparison": (lambda fit, **ax: bi.compare(dict.fromkeys(LEVELS, fit)).plot(**ax), LEVELS),
}


@pytest.mark.parametrize(("plot", "words"), PLOTS.values(), ids=PLOTS)
@pytest.mark.slow
def test_names_show_as_typed_on_a_new_figure_and_on_the_users_axes(fit, plot, words):
    ax = Figure().subplots()
    assert plot(fit, ax=ax) is ax
    assert not plt.get_fignums()
    for text in drawn_text(ax), drawn_text(plot(fit)):
        assert [word for word in words if word not in text] == []


def test_a_result_without_intervals_says_so(study):
    from sklearn.linear_model import LinearRegression

    fit = known_fit(study)
    effect = fit.cide(1, by=fit.covariates, second_stage=LinearRegression())
    text = drawn_text(effect.plot(methods=["doubly_robust"]))
    assert "doubly robust (no interval)" in text
    assert "ranked" in text
    assert "95%" not in text


def test_the_prior_is_named_as_such(study):
    prior = study.model().prior_predictive(20, random_seed=1)
    text = drawn_text(prior.cice(GRID).plot())
    assert "prior" in text
    assert "posterior" not in text


def test_the_propensity_histograms_count_every_row_of_each_arm(study, fit):
    for arm, patch in enumerate(fit.plot_propensity().patches):
        counts, edges, _ = patch.get_data()
        own = study.propensity[study.data["a"] == arm]
        assert counts.sum() == len(own)
        np.testing.assert_array_equal(counts, np.histogram(own, edges)[0])


def test_the_predictive_band_holds_the_data_of_a_right_model():
    model = bi.simulate.paper(400, random_seed=1).model(outcome_model=bi.BART(trees=30))
    band, observed = model.fit(**QUICK).posterior_predictive().plot().patches
    upper, _, lower = band.get_data()
    heights = observed.get_data().values
    assert heights.sum() > 0.99
    assert np.mean((lower <= heights) & (heights <= upper)) > 0.8


def test_calibration_draws_each_model_on_its_own_axes(fit):
    found = fit.diagnose()
    for ax, model in zip(found.plot(), ["propensity", "outcome"], strict=True):
        table = found.calibration[found.calibration["model"] == model]
        np.testing.assert_array_equal(ax.lines[0].get_xydata(), table[["predicted", "observed"]])
    with pytest.raises(bi.DataError, match="Pass 2 Axes"):
        found.plot(ax=Figure().subplots())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "kind is 'pie'"),
        ({"kind": "by"}, "not by a covariate"),
        ({"kind": "surface"}, "one or two variables"),
        ({"kind": "coefficients"}, "working_model"),
        ({"methods": ["prior"]}, "choose among"),
        ({"ci_prob": 95}, "between 0 and 1"),
        ({"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why_and_opens_no_figure(fit, options, message):
    with pytest.raises(bi.DataError, match=message):
        fit.cie([1, 2]).plot(**options)
    assert not plt.get_fignums()
