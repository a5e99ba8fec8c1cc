import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from tests.helpers import QUICK, by_method, influence, known_fit, robust

SMALL = {"propensity_model": bi.BART(20), "outcome_model": bi.BART(20)}


def test_folds_share_the_treated_rows_evenly():
    study = bi.simulate.binary(503, 0)
    rows = known_fit(study).nuisances()
    counts = pd.crosstab(rows["fold"], study.data["a"])
    assert (counts.max() - counts.min() <= 1).all()


def test_clusters_stay_whole():
    study = bi.simulate.clustered(500, 0)
    fold = known_fit(study).nuisances()["fold"]
    assert (fold.groupby(study.data["cluster"]).nunique() == 1).all()
    assert fold.value_counts().tolist() == [100] * 5


def test_no_outcome_reaches_its_own_fold_or_any_propensity():
    study = bi.simulate.binary(200, 0)
    changed = study.data.copy()
    changed.loc[0, "y"] = 1 - changed.loc[0, "y"]
    before, after = (
        bi.Model(data, "y", "a", study.covariates, **SMALL).fit(**QUICK).nuisances()
        for data in (study.data, changed)
    )
    own = before["fold"] == before["fold"][0]
    pd.testing.assert_frame_equal(before[own], after[own], check_exact=True)
    assert before["propensity"].equals(after["propensity"])
    assert (before["mu0"][~own] != after["mu0"][~own]).all()


def test_repeats_use_new_splits_and_average_their_influence_values():
    study = bi.simulate.paper(200, 0)
    fit = study.model(**SMALL).fit(**QUICK, repeats=3)
    rows = fit.nuisances()
    assert rows.pivot(index="repeat", columns="row", values="fold").duplicated().sum() == 0
    a, y = (study.data[name].to_numpy()[rows["row"]] for name in "ay")
    pi, tau = rows["propensity"], rows["mu1"] - rows["mu0"]
    xi = pi * (1 - pi) * tau + (a - pi) * (y - rows["mu0"] - a * tau + (1 - 2 * pi) * tau)
    assert_allclose(influence(fit, "cide", 1), xi.groupby(rows["row"]).mean())
    assert_allclose(robust(fit.cide(1))["estimate"], xi.mean())


class Line:
    """A user's engine with nothing but the two required methods: Bayesian least squares."""

    def fit(self, X, y, *, family, draws, tune, chains, cores, random_seed):
        design = np.column_stack([np.ones(len(X)), X])
        solution, (squares,), *_ = np.linalg.lstsq(design, y)
        covariance = np.linalg.inv(design.T @ design) * squares / len(y)
        fitted = Line()
        rng = np.random.default_rng(random_seed)
        fitted.slopes = rng.multivariate_normal(solution, covariance, (chains, draws))
        return fitted

    def predict(self, X):
        return self.slopes @ np.column_stack([np.ones(len(X)), X]).T


def test_a_users_engine_serves_all_three_methods():
    study = bi.simulate.no_overlap(1000, 0)
    table = known_fit(study, outcome_model=Line()).cice(2).summary()
    assert len(table) == 3
    assert (abs(table["estimate"] - study.truth("cice", 2)) < 3 * table["std_error"]).all()


def test_a_propensity_outside_the_unit_interval_is_refused():
    with pytest.raises(bi.DataError, match="outside 0 to 1"):
        known_fit(bi.simulate.no_overlap(1000, 0), propensity_model=Line())


def test_given_draws_set_the_shape_and_are_used_as_they_are():
    study = bi.simulate.paper(200, 0)
    level = np.random.default_rng(0).random((3, 7, 1))
    fit = known_fit(
        study, propensity_model=bi.Given(level + np.zeros(200)), outcome_model=bi.BART(5)
    )
    draws = fit.treated_share(1).idata.posterior["treated_share"].sel(estimator="posterior")
    assert_allclose(draws, level)
    assert_allclose(fit.nuisances()["propensity"], level.mean())


def test_given_values_follow_their_rows_when_some_are_dropped():
    study = bi.simulate.paper(200, 0)
    data = study.data.assign(y=study.data["y"].mask(study.data.index < 10))
    with pytest.warns(bi.AnalysisWarning, match="10"):
        dropped = known_fit(study, data, dropna=True)
    expected = known_fit(study, rows=slice(10, None))
    pd.testing.assert_frame_equal(dropped.cie(2).summary(), expected.cie(2).summary())


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"propensity_model": bi.Given(np.full(9, 0.5))}, "9 rows"),
        ({"propensity_model": bi.Given(np.full(50, 1.5))}, "outside 0 to 1"),
        ({"propensity_model": bi.Given(np.full(50, np.nan))}, "missing"),
        ({"outcome_model": bi.Given(np.zeros(50))}, r"Given\(mu0, mu1\)"),
        ({"outcome_model": bi.BART}, "instance"),
        ({"outcome_model": "y ~ x"}, "not a model"),
    ],
)
def test_unusable_models_are_refused_before_fitting(models, message):
    with pytest.raises(bi.DataError, match=message):
        bi.simulate.paper(50, 0).model(**models)


def test_trees_give_the_same_answers_as_draws_held_in_memory(monkeypatch):
    model = bi.simulate.paper(200, 0).model(**SMALL)
    held = model.fit(**QUICK).cide([1, 2], by="x").summary()
    monkeypatch.setattr("bayes_incremental.nuisance.draws.HELD_IN_MEMORY", 0)
    pd.testing.assert_frame_equal(model.fit(**QUICK).cide([1, 2], by="x").summary(), held)


def test_prior_predictive_effects_are_centred_and_narrow_with_the_prior():
    study = bi.simulate.paper(200, 0)
    wide, narrow = (
        by_method(
            study.model(propensity_model=bi.Given(study.propensity), outcome_model=engine)
            .prior_predictive(400, random_seed=0)
            .cice(2)
            .summary(),
            "prior",
        ).iloc[0]
        for engine in (bi.BART(20, k=k, adaptive_scale=False) for k in (1, 4))
    )
    assert abs(wide["estimate"]) < 0.2 * wide["std_error"]
    assert wide["std_error"] / narrow["std_error"] == pytest.approx(4, rel=0.01)


def test_prior_draws_refuse_what_needs_a_fit():
    prior = bi.simulate.paper(50, 0).model(**SMALL).prior_predictive(10, random_seed=0)
    assert "prior" in prior.vcide(1).idata
    with pytest.raises(bi.DataError, match=r"model\.fit"):
        prior.diagnose()
