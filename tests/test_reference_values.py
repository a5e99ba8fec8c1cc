"""Agreement, within a standard error, with an independent prototype on real data."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from tests.helpers import robust

DELTAS = [0.2, 0.5, 1, 2, 5]


def assert_levels(fit, levels):
    found = robust(fit.cie(DELTAS))
    assert (abs(found["estimate"] - levels) < found["std_error"]).all()
    assert found["estimate"][2] == pytest.approx(levels[2], abs=5e-5)


def assert_contrast(fit, contrast, std_error):
    found = robust(fit.cice(5, 0.2)).iloc[0]
    assert found["estimate"] == pytest.approx(contrast, abs=std_error)
    assert found["std_error"] == pytest.approx(std_error, rel=0.15)


@pytest.mark.slow
def test_nhefs(default_nhefs_fit):
    assert_levels(default_nhefs_fit, [1.99, 2.27, 2.6383, 3.15, 3.92])
    assert_contrast(default_nhefs_fit, 1.93, 0.27)
    assert_allclose(default_nhefs_fit.cice(1e6, 1e-6).summary()["estimate"], 3.4, atol=0.5)
    assert default_nhefs_fit.diagnose().convergence["mc_error"].max() <= 0.15


@pytest.fixture(scope="module")
def icu_fit(icu_data):
    covariates = icu_data.columns.difference(["X", "dead7", "dead28", "dead90", "icu_bed"])
    model = bi.Model(icu_data, "dead28", "icu_bed", list(covariates))
    with pytest.warns(bi.AnalysisWarning, match="37% of the rows repeat"):
        return model.fit(100, tune=500, chains=2, random_seed=1, progressbar=False)


@pytest.mark.slow
def test_icu_contrast(icu_fit):
    assert_contrast(icu_fit, 0.037, 0.004)


@pytest.mark.filterwarnings("ignore:The doubly robust interval may not cover")
def test_icu_levels_and_curves(icu_fit, icu_data):
    assert_levels(icu_fit, [0.226, 0.232, 0.2383, 0.247, 0.263])
    deltas = np.r_[np.arange(2, 11) / 10, 10 / np.arange(9, 1, -1)]
    scores = {"icnarc_score": np.unique(icu_data["icnarc_score"])}
    curves = icu_fit.cie(deltas, by="icnarc_score", at=scores).summary()
    assert len(curves) == 17 * 50 * 3
    assert np.isfinite(curves.select_dtypes("number")).all(axis=None)
    # At δ = 1 the curve is plain mortality by score.
    observed = icu_data.groupby("icnarc_score")["dead28"].agg(["mean", "size"])
    curve = curves.query("delta == 1 and method == 'doubly_robust'")["estimate"].to_numpy()
    assert np.average(abs(curve - observed["mean"]), weights=observed["size"]) < 0.025


def test_a_contrast_is_the_difference_of_two_queries_draw_by_draw(default_nhefs_fit):
    high, low = (default_nhefs_fit.cie(d).idata.posterior["cie"].to_numpy() for d in (5, 0.2))
    assert_allclose(default_nhefs_fit.cice(5, 0.2).idata.posterior["cice"], high - low, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": "sex"},
        {"by": ["age", "sex"], "at": {"age": 40}},
        {"by": "age", "at": {"age": [30, 50]}, "working_model": "1 + age"},
    ],
)
@pytest.mark.slow
def test_arviz_reads_the_draws(default_nhefs_fit, options):
    effect = default_nhefs_fit.cie([0.5, 2], **options)
    ours = effect.summary().query("method != 'doubly_robust'")["estimate"]
    theirs = az.summary(effect.idata, var_names="cie", round_to="none")["mean"]
    assert_allclose(sorted(theirs), sorted(ours))
    assert az.plot_forest(effect.idata).viz["figure"].item().axes
    plt.close("all")
