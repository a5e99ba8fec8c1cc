"""Pipelines, stacks, votes and searches, against means that are known exactly."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    BaggingRegressor,
    ExtraTreesRegressor,
    HistGradientBoostingRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler, TargetEncoder
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.sklearn.engine import Sklearn
from tests.helpers import QUICK

RNG = np.random.default_rng(0)
BAND = RNG.integers(0, 4, 320)
LEVELS = {"text": ["<25", "[25, 45)", "45: 64", "45:_64"], "codes": [1, 2, 3, 4]}
DOSE = "dose [mg]"
A, HIGH = RNG.integers(0, 2, (2, 320)).astype(float)
MEAN = np.array([0, 6, 1, 4])[BAND] + 2 * A + HIGH  # Far from a line in the codes.
FIT = QUICK | {"cores": 1}


def columns(levels="text"):
    band = pd.Categorical.from_codes(BAND, LEVELS[levels])
    return pd.DataFrame({"band": band, DOSE: HIGH, "a": A})


def boosting():
    return HistGradientBoostingRegressor(max_iter=6, learning_rate=1, min_samples_leaf=2)


def by_name(*kept, step=None, remainder="drop"):
    return make_column_transformer((step or StandardScaler(), list(kept)), remainder=remainder)


def encoding(**options):
    return by_name("band", step=OneHotEncoder(**options), remainder="passthrough")


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def stack(*models, **options):
    return StackingRegressor([(f"m{k}", one) for k, one in enumerate(models)], cv=2, **options)


def vote(*models):
    return VotingRegressor([(f"m{k}", one) for k, one in enumerate(models)])


COMPOSITES = {
    "stack": stack(LinearRegression(), boosting()),
    "stack that passes X on": stack(LinearRegression(), boosting(), passthrough=True),
    "vote": vote(LinearRegression(), boosting(), "drop"),
    "vote with an encoder": vote(make_pipeline(encoding(), LinearRegression()), Ridge(1e-6)),
    "stack of pipelines": stack(scaled(Ridge(1e-6)), final_estimator=scaled(LinearRegression())),
    "stack in a pipeline": scaled(stack(LinearRegression(), boosting())),
    "stack in a stack": stack(stack(LinearRegression(), boosting()), boosting()),
    "search of a vote": GridSearchCV(vote(Ridge(), boosting()), {"m0__alpha": [1e-6, 1e4]}, cv=2),
    "search of a pipeline": GridSearchCV(scaled(Ridge()), {"ridge__alpha": [1e-6, 1e4]}, cv=2),
    "scaled boosting": scaled(boosting()),
    "imputed boosting": make_pipeline(SimpleImputer(), boosting()),
    "boosting by name": make_pipeline(by_name(DOSE, remainder="passthrough"), boosting()),
    "boosting by a function": make_pipeline(
        FunctionTransformer(lambda X: X[["a", DOSE, "band"]]), boosting()
    ),
    "sparse boosting": make_pipeline(encoding().set_params(sparse_threshold=1), boosting()),
    "bagged boosting": BaggingRegressor(boosting(), 2),
}


@pytest.mark.parametrize("levels", ["text", pytest.param("codes", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", COMPOSITES)
def test_every_model_inside_takes_the_levels_as_levels(name, levels):
    X = columns(levels)
    fit = Sklearn(COMPOSITES[name]).fit(X, MEAN, random_seed=1)
    np.testing.assert_allclose(fit.predict(X[::-1])[0, 0], MEAN[::-1], atol=0.02)
    assert not fit.problems


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPOSITES)
def test_weights_reach_every_model_inside(name):
    """Each row has a twin with a far higher outcome and next to no weight."""
    X, engine = columns(), Sklearn(COMPOSITES[name])
    twins = X.loc[X.index.repeat(2)].reset_index(drop=True)
    y, weights = np.column_stack([MEAN, MEAN + 50 * A]).ravel(), np.tile([1, 1e-9], len(X))
    assert engine.uses_weights
    fit = engine.fit(twins, y, weights=weights, random_seed=1)
    np.testing.assert_allclose(fit.predict(X)[0, 0], MEAN, atol=0.02)


def test_an_encoder_finds_its_column_by_position_after_another_step():
    X, encoder = columns("codes"), by_name(0, step=OneHotEncoder(), remainder="passthrough")
    fit = Sklearn(make_pipeline(SimpleImputer(), encoder, LinearRegression())).fit(X, MEAN)
    np.testing.assert_allclose(fit.predict(X)[0, 0], MEAN, atol=1e-9)


def test_a_level_that_a_fold_lacks_is_predicted_once_the_encoder_ignores_it():
    X, known = columns(), BAND > 0
    strict, lenient = (
        Sklearn(make_pipeline(encoding(handle_unknown=how), Ridge(1e-6))).fit(X[known], MEAN[known])
        for how in ("error", "ignore")
    )
    with pytest.raises(bi.DataError, match="handle_unknown='ignore'"):
        strict.predict(X)
    np.testing.assert_allclose(lenient.predict(X)[0, 0, known], MEAN[known], atol=1e-4)


def test_a_stack_works_under_the_users_own_configuration():
    X = columns()
    with config_context(transform_output="pandas", enable_metadata_routing=True):
        fit = Sklearn(COMPOSITES["stack"]).fit(X, MEAN, weights=np.ones(320))
        with pytest.warns(UserWarning, match="feature names"):  # As any stack does there.
            np.testing.assert_allclose(fit.predict(X)[0, 0], MEAN, atol=0.02)


def test_a_stack_takes_weights_only_if_all_its_models_do():
    assert not Sklearn(stack(Ridge(), scaled(KNeighborsRegressor()))).uses_weights
    assert not Sklearn(stack(Ridge(), final_estimator=KNeighborsRegressor())).uses_weights


def test_a_fitted_pipeline_keeps_its_steps_and_can_be_pickled():
    X = columns()
    fit = Sklearn(make_pipeline(encoding(), LinearRegression())).fit(X, MEAN)
    assert list(fit.model.named_steps) == ["columntransformer", "linearregression"]
    fit = Sklearn(COMPOSITES["search of a vote"]).fit(X, MEAN)
    assert (pickle.loads(pickle.dumps(fit)).predict(X) == fit.predict(X)).all()


def test_stacked_and_voting_classifiers_give_each_levels_share():
    X, y = columns()[["band"]], RNG.random(320) < np.array([0.2, 0.8, 0.3, 0.6])[BAND]
    shares = pd.Series(y).groupby(BAND).transform("mean")
    models = [("plain", LogisticRegression(C=1e6)), ("scaled", scaled(LogisticRegression(C=1e6)))]
    with pytest.raises(bi.DataError, match="Set voting='soft'"):
        Sklearn(VotingClassifier(models)).check(X, y, family="bernoulli")
    with pytest.raises(bi.DataError, match="Wrap it in CalibratedClassifierCV"):
        Sklearn(LinearSVC()).check(X, y, family="bernoulli")
    for model, tolerance in (
        (VotingClassifier(models, voting="soft"), 0.005),
        (StackingClassifier(models), 0.1),  # These two shrink the shares.
        (CalibratedClassifierCV(LinearSVC()), 0.1),
    ):
        fit = Sklearn(model).fit(X, y, family="bernoulli", weights=np.ones(320), random_seed=1)
        np.testing.assert_allclose(fit.predict(X)[0, 0], shares, atol=tolerance)


@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
def test_boosting_libraries_take_any_names_of_columns_and_levels(library):
    module, options = pytest.importorskip(library), {"learning_rate": 1, "n_jobs": 1}
    if library == "xgboost":
        model = module.XGBRegressor(n_estimators=10, **options)
    else:
        model = module.LGBMRegressor(n_estimators=10, min_child_samples=2, verbose=-1, **options)
    X, as_frames = columns(), encoding(sparse_output=False).set_output(transform="pandas")
    for whole in (
        model,
        make_pipeline(as_frames, model),
        make_pipeline(by_name(DOSE, remainder="passthrough"), model),
        vote(model, boosting()),
        GridSearchCV(model, {"reg_lambda": [0.1]}, cv=2),
    ):
        fit = Sklearn(whole).fit(X, MEAN, random_seed=1)
        np.testing.assert_allclose(fit.predict(X)[0, 0], MEAN, atol=0.02)
        assert not fit.problems


@pytest.mark.parametrize(
    "model",
    [
        stack(Ridge(), KNeighborsRegressor()).set_params(cv=KFold(2, shuffle=True)),
        scaled(GridSearchCV(Ridge(), {"alpha": np.arange(1, 300, 30)}, cv=ShuffleSplit(1))),
        GridSearchCV(
            Ridge(), {"alpha": range(1, 300, 30)}, cv=RepeatedKFold(n_splits=2, n_repeats=1)
        ),
        GridSearchCV(
            Pipeline([("m", Ridge())]), {"m": [ExtraTreesRegressor(2, max_depth=2)]}, cv=2
        ),
    ],
    ids=["stack", "nested search", "repeated folds", "forest in a grid"],
)
def test_the_seed_alone_decides_a_shuffled_cv(model):
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(60, 3)), rng.normal(size=60)

    def fitted(seed):
        fit = Sklearn(model).fit(X, y, random_seed=seed)
        last = fit.model[-1] if isinstance(fit.model, Pipeline) else fit.model
        return [getattr(last, "best_score_", 0), *fit.predict(X).ravel()]

    assert fitted(1) == fitted(1) != fitted(2)
    assert getattr(model, "cv", 2) == 2 or model.cv.random_state is None


def study(outcome_model, effect=2):
    data = columns().assign(x=np.linspace(0, 1, 320), y=MEAN + (effect - 2) * A)
    engines = {"propensity_model": bi.Given(np.full(320, 0.5)), "outcome_model": outcome_model}
    return bi.Model(data, "y", "a", ["band", DOSE, "x"], **engines)


def over_time(outcome_model):
    rng = np.random.default_rng(2)
    a, x = rng.integers(0, 2, (200, 2)), rng.normal(size=(200, 1))
    y = x + a.cumsum(axis=1) * [np.nan, 1]
    long = {"id": np.repeat(range(200), 2), "t": [1, 2] * 200, "x": x.repeat(2), "a": a.ravel()}
    engines = {"propensity_model": bi.Given(np.full(400, 0.5)), "outcome_model": outcome_model}
    roles = {"id": "id", "time": "t", "baseline": ["x"]}
    return bi.LongitudinalModel(long | {"y": y.ravel()}, "y", "a", **roles, **engines)


BLIND = make_pipeline(by_name(DOSE), LinearRegression())


@pytest.mark.parametrize(
    "model",
    [
        BLIND,
        make_pipeline(FunctionTransformer(lambda X: X.drop(columns="a")), boosting()),
        GridSearchCV(BLIND, {"linearregression__positive": [True, False]}),
        stack(BLIND, BLIND),
        make_pipeline(by_name(DOSE), vote(Ridge(), boosting())),
    ],
    ids=["by name", "by a function", "in a search", "in a stack", "before a vote"],
)
def test_a_pipeline_that_drops_the_treatment_is_refused_before_any_fit(model):
    with pytest.raises(bi.DataError, match="drops the treatment 'a'"):
        study(model)


@pytest.mark.parametrize(
    ("model", "effect"),
    [
        (make_pipeline(by_name(DOSE, remainder="passthrough"), LinearRegression()), 2),
        (stack(BLIND, LinearRegression(), final_estimator=LinearRegression()), 2),
        (scaled(Lasso(0.3)), 0),
        (make_pipeline(encoding(), DecisionTreeRegressor()), 0),
    ],
    ids=["as advised", "one model of a stack", "lasso", "tree"],
)
def test_a_model_that_sees_the_treatment_may_find_any_effect(model, effect):
    found = study(model, effect).fit(**FIT).nuisances()
    np.testing.assert_allclose(found["mu1"] - found["mu0"], effect, atol=1e-9)


def test_an_encoder_of_the_treatment_is_not_refused_for_an_outcome_without_events():
    engine = Sklearn(make_pipeline(by_name("a", step=TargetEncoder()), Ridge()))
    engine = engine.with_roles(treatment="a", propensity=None)
    engine.check(columns(), 0 * MEAN, family="gaussian")
    fit = engine.fit(columns(), 2 * A, random_seed=1)
    np.testing.assert_allclose(fit.predict(columns())[0, 0], 2 * A, atol=0.02)


def test_a_selection_that_drops_the_treatment_gets_a_warning():
    model = study(make_pipeline(SelectKBest(f_regression, k=2), LinearRegression()), effect=0)
    with pytest.warns(bi.AnalysisWarning, match="SelectKBest dropped the treatment 'a'"):
        model.fit(**FIT)


@pytest.mark.slow
def test_over_time_the_pipeline_must_keep_the_treatment_and_its_history():
    with pytest.raises(bi.DataError, match="drops the treatment 'a'"):
        over_time(make_pipeline(by_name("x"), LinearRegression()))
    with pytest.warns(bi.AnalysisWarning, match="dropped the earlier treatments, such as 'a_lag1'"):
        over_time(make_pipeline(by_name("x", "a"), LinearRegression())).fit(**FIT)
    kept = make_pipeline(by_name("x", remainder="passthrough"), LinearRegression())
    (row,) = over_time(kept).fit(**FIT).cice(3).summary().itertuples()
    assert abs(row.estimate - 2 * (0.75 - 0.5)) < 3 * row.std_error < 0.15
