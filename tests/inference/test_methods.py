import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bayes_incremental as bi
from tests.helpers import by_method, influence, known_fit, robust

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=8)
seeds = st.integers(0, 1000)
QUERIES = [
    lambda fit: fit.cie([0.5, 2]),
    lambda fit: fit.cice(3, by="x1", at={"x1": [-0.5, 0.5]}),
    lambda fit: fit.cide(2, by="x1", at={"x1": [0]}, working_model="1 + x1"),
    lambda fit: fit.treated_share(2),
    lambda fit: fit.vcide([1, 2]),
]


def test_posteriors_are_the_bayesian_bootstrap_of_their_row_values():
    study = bi.simulate.paper(60, 0)
    fit = known_fit(study, draws=4000)
    table, rows = fit.cide(2).summary(), fit.influence("cide", 2)
    for method, column in {"posterior": "plug_in", "corrected_posterior": "influence"}.items():
        found, sd = by_method(table, method).iloc[0], np.sqrt(rows[column].var(ddof=0) / 61)
        assert found["estimate"] == pytest.approx(rows[column].mean(), abs=0.04 * sd)
        assert found["std_error"] == pytest.approx(sd, rel=0.03)


def test_a_cluster_gets_one_dirichlet_weight():
    fit = known_fit(bi.simulate.clustered(2000, 0), draws=1000)
    table = fit.cie(2).summary().set_index("method")["std_error"]
    naive = influence(fit, "cie", 2).std() / np.sqrt(2000)
    assert table["corrected_posterior"] == pytest.approx(table["doubly_robust"], rel=0.06)
    assert table["doubly_robust"] > 1.5 * naive


@seeded
@given(seeds, st.integers(2, 4))
def test_copying_rows_within_their_cluster_changes_no_average(seed, copies):
    study = bi.simulate.clustered(200, seed)
    once, often = known_fit(study), known_fit(study, rows=np.repeat(range(200), copies))
    for query in (QUERIES[0], *QUERIES[3:]):
        pd.testing.assert_frame_equal(
            *(
                query(fit).summary().drop(columns=["band_lower", "band_upper"])
                for fit in (once, often)
            )
        )


@seeded
@given(seeds, st.sampled_from([1e-6, 0.3, 1e8]))
@pytest.mark.slow
def test_rescaling_the_weights_changes_nothing(seed, factor):
    study = bi.simulate.clustered(200, seed)
    w = np.random.default_rng(seed).gamma(3, size=200)
    a, b = (known_fit(study, study.data.assign(w=w * k), weights="w") for k in (1, factor))
    for query in [*QUERIES, lambda fit: fit.vcide(1, by="x1")]:
        pd.testing.assert_frame_equal(query(a).summary(), query(b).summary())
    pd.testing.assert_frame_equal(a.vcide(1).test(), b.vcide(1).test())


def test_whole_number_weights_are_copies_within_a_cluster():
    study = bi.simulate.clustered(300, 0)
    w = np.random.default_rng(0).integers(0, 4, 300)
    weighted = known_fit(study, study.data.assign(w=w), weights="w")
    copied = known_fit(study, rows=np.repeat(range(300), w))
    for query in (QUERIES[0], *QUERIES[3:]):
        tables = (query(fit).summary()[["estimate", "std_error"]] for fit in (weighted, copied))
        assert_allclose(*tables)


@seeded
@given(seeds)
@pytest.mark.slow
def test_the_order_of_rows_changes_no_doubly_robust_result(seed):
    study = bi.simulate.binary(200, seed)
    a, b = known_fit(study), known_fit(study, rows=np.random.default_rng(seed).permutation(200))
    for query in QUERIES:
        tables = (robust(query(fit))[["estimate", "std_error"]] for fit in (a, b))
        assert_allclose(*tables, rtol=1e-6)


@seeded
@given(seeds, st.floats(0.1, 10))
def test_relabelling_the_treatment_inverts_delta(seed, delta):
    study = bi.simulate.binary(200, seed)
    flipped = known_fit(
        study,
        treated=0,
        propensity_model=bi.Given(1 - study.propensity),
        outcome_model=bi.Given(study.mu1, study.mu0),
    )
    tables = known_fit(study).cie(delta).summary(), flipped.cie(1 / delta).summary()
    assert_allclose(*(table[["estimate", "lower", "upper"]] for table in tables))


def test_propensities_of_exactly_zero_and_one_give_finite_right_answers():
    study = bi.simulate.no_overlap(20_000, 0)
    assert np.isin(study.propensity, [0, 1]).mean() == pytest.approx(0.2, abs=0.01)
    fit, deltas = known_fit(study), [1e-6, 0.2, 5, 1e6]
    for name in ("cie", "cide", "treated_share", "vcide"):
        table = getattr(fit, name)(deltas).summary()
        assert np.isfinite(table.select_dtypes("number")).all(axis=None)
        errors = table["estimate"] - np.repeat(study.truth(name, deltas), 3)
        assert (abs(errors) < 4 * table["std_error"]).all()


def test_a_band_over_independent_groups_is_sidaks():
    study = bi.simulate.binary(4000, 0)
    data = study.data.assign(x4=pd.Categorical(np.arange(4000) % 10))
    table = known_fit(study, data, draws=1000).cie(2, by="x4").summary()
    reach = (table["band_upper"] - table["estimate"]) / table["std_error"]
    assert_allclose(reach, stats.norm.ppf((1 + 0.95**0.1) / 2), atol=0.12)


def test_a_band_over_one_repeated_point_is_the_interval():
    fit = known_fit(bi.simulate.binary(1000, 0))
    found = robust(fit.cie([2, 2.0001]))
    assert_allclose(found["band_upper"], found["upper"], atol=0.15 * found["std_error"][0])


def uncertain_propensity(study, sd):
    odds = np.log(study.propensity / (1 - study.propensity))
    noise = np.random.default_rng(0).normal(0, sd, (2, 25, len(odds)))
    return stats.logistic.cdf(odds + noise)


def test_remaining_bias_is_the_posterior_mean_remainder():
    study = bi.simulate.paper(2000, 0)
    draws = uncertain_propensity(study, 0.8)
    fit = known_fit(study, propensity_model=bi.Given(draws))

    def moved(pi):
        return 5 * pi / (4 * pi + 1) - 0.2 * pi / (1 - 0.8 * pi)

    gap = moved(draws.mean(axis=(0, 1))) - moved(draws).mean(axis=(0, 1))
    expected = np.mean(gap * (study.mu1 - study.mu0))
    plain, subtracted = fit.cice(5, 0.2), fit.cice(5, 0.2, subtract_bias=True)
    for effect in (plain, subtracted):
        assert_allclose(effect.remaining_bias()["bias"], expected)
    assert_allclose(robust(plain)["estimate"] - robust(subtracted)["estimate"], expected)


@pytest.mark.filterwarnings("ignore:The methods disagree")
def test_a_large_remaining_bias_warns_and_a_known_propensity_has_none():
    study = bi.simulate.hard(4000, 0)
    with pytest.warns(bi.AnalysisWarning, match="estimated bias"):
        known_fit(study, propensity_model=bi.Given(uncertain_propensity(study, 1))).cice(5, 0.2)
    assert_allclose(known_fit(study).cice(5, 0.2).remaining_bias()["bias"], 0, atol=1e-12)
