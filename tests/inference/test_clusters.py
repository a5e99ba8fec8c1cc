"""Few or unequal clusters, with true nuisances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, covers, influence, known_fit, robust

METHODS = ["corrected_posterior", "doubly_robust"]


def randomised(sizes, seed, draws=100, whole=False):
    """The CIE at δ = 2 is 2/3."""
    rng, cluster = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    x, a = rng.normal(size=len(cluster)), rng.integers(0, 2, len(cluster))
    a = 1 * (cluster < 2) if whole else a
    y = rng.normal(x + a + rng.normal(0, 0.5, len(sizes))[cluster])
    known = {"propensity_model": bi.Given(0 * x + 0.5), "outcome_model": bi.Given(x, x + 1)}
    data = {"c": cluster, "x": x, "g": rng.choice(["p", "q"], len(x)), "a": a, "y": y}
    model = bi.Model(data, "y", "a", ["x", "g"], cluster="c", **known)
    return model.fit(**QUICK | {"draws": draws, "random_seed": seed, "cores": 1}), data


@pytest.mark.filterwarnings("ignore:The methods disagree")
@pytest.mark.parametrize("sizes", [[50] * 6, [156] + [4] * 39], ids=["six", "one holds half"])
@pytest.mark.slow
def test_intervals_cover(sizes):
    tables = (randomised(sizes, seed)[0].cie(2, methods=METHODS).summary() for seed in range(300))
    assert (np.mean([covers(table, 2 / 3) for table in tables], axis=0) >= 0.92).all()


def test_equal_clusters_give_the_t_interval_of_their_means_by_both_methods():
    fit, data = randomised([30] * 6, 0, draws=10_000)
    means = pd.Series(influence(fit, "cie", 2)).groupby(data["c"]).mean()
    expected = stats.t.interval(0.95, 5, means.mean(), means.sem())
    table = fit.cie(2, methods=METHODS).summary()[["method", "lower", "upper"]]
    assert_allclose(by_method(table).iloc[0, 1:].astype(float), expected)
    found = by_method(table, "corrected_posterior").iloc[0, 1:].astype(float)
    assert_allclose(found, expected, atol=0.12 * means.sem())


def test_means_of_groups_get_the_jackknife_and_bell_and_mccaffreys_degrees_of_freedom():
    fit, data = randomised([60, 30, 30, 20, 10, 10, 10, 10, 10], 0)
    rows = pd.DataFrame(data).assign(xi=influence(fit, "cie", 2)).query("g == 'p'")
    moves = [rows["xi"][rows["c"] != c].mean() - rows["xi"].mean() for c in range(9)]
    found = robust(fit.cie(2, by="g", methods="doubly_robust")).iloc[0]
    assert found["std_error"] == pytest.approx(np.sqrt(8 / 9 * np.sum(np.square(moves))))

    member, n = pd.get_dummies(rows["c"]).to_numpy(float), len(rows)
    columns = (np.eye(n) - 1 / n) @ member / np.sqrt(1 - member.mean(axis=0))
    sizes = np.linalg.eigvalsh(columns.T @ columns)
    quantile = stats.t.ppf(0.975, sizes.sum() ** 2 / (sizes**2).sum())
    assert found["upper"] - found["estimate"] == pytest.approx(quantile * found["std_error"])


@pytest.mark.parametrize(
    ("sizes", "whole", "message"),
    [
        ([40] * 3, False, r"only [23]\.\d clusters of 'c'"),
        ([900] + [5] * 30, False, "These estimates rest"),
        ([20] * 30, True, "The treated rows rest on an effective number of only 2.0"),
    ],
)
def test_too_few_effective_clusters_warn(sizes, whole, message):
    fit, _ = randomised(sizes, 0, whole=whole)
    for query in (fit.cie, fit.vcide):
        with pytest.warns(bi.AnalysisWarning, match=message):
            query(2, methods="doubly_robust")


def test_the_vcides_posterior_is_no_narrower_than_its_jackknife():
    study = bi.simulate.few_clusters(1200, 0)
    table = known_fit(study, draws=4000).vcide(1, interval="delta").summary().set_index("method")
    widths = table["upper"] - table["lower"]
    # The posterior also has the square of the mean's error, which the delta method leaves out.
    assert 1 <= widths["corrected_posterior"] / widths["doubly_robust"] < 2


@pytest.mark.filterwarnings("ignore:One row moves the estimate")
def test_a_few_heavy_weights_get_the_jackknife_too():
    study = bi.simulate.small(500, 0)
    data = study.data.assign(w=np.random.default_rng(0).lognormal(0, 1.5, 500), c=range(500))
    fits = (known_fit(study, data, weights="w", cluster=cluster) for cluster in (None, "c"))
    pd.testing.assert_frame_equal(*(fit.cice(2).summary() for fit in fits))


@pytest.mark.parametrize("seed", range(4))
def test_a_group_of_two_clusters_warns_and_keeps_a_steady_estimate(seed):
    study = bi.simulate.clustered(250, seed)
    fit = known_fit(study, study.data.assign(x3=study.data["cluster"] < 2), draws=500)
    with pytest.warns(bi.AnalysisWarning, match="or 4 clusters"):
        table = fit.cie(2, by="x3", methods=METHODS).summary()
    assert_allclose(*(by_method(table, method)["estimate"] for method in METHODS))


def test_a_curve_through_two_rows_gets_no_interval():
    study = bi.simulate.clustered(300, 0)
    fit = known_fit(study, study.data.assign(x3=study.data.index.isin([0, 50])))
    with pytest.warns(bi.AnalysisWarning, match="two rows for its curve"):
        table = fit.cice(2, by=["x1", "x3"]).summary()
    assert (table["lower"].isna() == table["x3"].astype(bool)).all()
