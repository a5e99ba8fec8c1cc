"""`bi.pool`: what it refuses, and that its result is a fit like any other."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayes_incremental as bi
from tests.helpers import QUICK, advice, by_method, linear_fit, people, robust, small_trees

# Four hot decks are few, and one test is about that warning.
pytestmark = pytest.mark.filterwarnings("ignore:The imputations are too few")
DATA, _ = people(400)
LOST = DATA.index % 5 == 0
COVARIATES = ["age", "sex", "site", "bmi"]
LINEAR = {
    "propensity_model": LogisticRegression(max_iter=1000),
    "outcome_model": LinearRegression(),
}


def completed(seed, names=("age", "site")):
    order = np.random.default_rng(seed).permutation(len(DATA))
    return DATA.assign(
        **{name: DATA[name].mask(LOST, DATA[name].to_numpy()[order]) for name in names}
    )


def fitted(data, outcome="y", covariates=COVARIATES, *, fit=(), **options):
    return bi.Model(data, outcome, "a", covariates, **LINEAR | options).fit(**QUICK | dict(fit))


@pytest.fixture(scope="module")
def fits():
    return [fitted(completed(k), **small_trees(), fit={"random_seed": k}) for k in range(4)]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA.rename(columns={"y": "z"}), {"outcome": "z"}, "their outcome: 'z' against 'y'"),
        (DATA, {"covariates": COVARIATES[:3]}, "their covariates"),
        (DATA, {"treated": 0}, "treated and untreated levels"),
        (DATA, {"cluster": "g"}, "weights, clusters or strata"),
        (DATA, {"outcome_model": bi.BART(5)}, r"outcome_model: BART\(trees=5\) against Linear"),
        (DATA, {"fit": {"repeats": 2}}, "their repeats"),
        (DATA[1:], {}, "number of rows: 399 against 400"),
        (DATA.sample(frac=1, random_state=0), {}, "'y' in 100% of the rows.*same order"),
        (DATA.assign(a=people(400, 1)[0].a), {}, "'a' in"),
        (DATA.assign(bmi=DATA.bmi / 10), {}, "'bmi' in 100%.*scale each column alike"),
        (DATA.assign(age=DATA.age.to_numpy()[::-1]), {}, "'age' in 9.% of the rows"),
        (DATA.replace({"Hull": "HULL"}), {}, "the values of 'site'.*HULL"),
    ],
)
def test_fits_that_do_not_belong_together_are_refused_by_their_difference(data, options, words):
    with pytest.raises(bi.DataError, match=rf"fits\[1\] and fits\[0\] differ in .*{words}"):
        bi.pool([fitted(completed(0)), fitted(data, **options)])


def test_other_weights_and_other_numbers_of_draws_are_refused(fits):
    pair = [fitted(completed(k).assign(w=DATA.w + k), weights="w") for k in range(2)]
    with pytest.raises(bi.DataError, match="differ in their weights"):
        bi.pool(pair)
    with pytest.raises(bi.DataError, match="chains and draws"):
        bi.pool([fits[0], fitted(completed(1), **small_trees(), fit={"draws": 20})])


def test_the_data_before_imputation_are_no_imputation(fits):
    original = fitted(
        DATA.assign(age=DATA.age.mask(LOST)), **small_trees(), missing_covariates="as_is"
    )
    with pytest.raises(bi.DataError, match="where 'age' is missing: in 0 rows against 80"):
        bi.pool([original, *fits])


def test_only_two_or_more_plain_fits_can_be_pooled(fits):
    prior = bi.Model(DATA, "y", "a", COVARIATES, **small_trees()).prior_predictive(5)
    for wrong, words in [
        (fits[0], "given 1 fit"),
        ([], "given 0 fits"),
        ([fits[0], DATA], r"fits\[1\] is a DataFrame"),
        ([fits[0], fits[1], fits[0]], r"fits\[2\] repeats an earlier fit"),
        ([fits[0], prior], "from the prior"),
        ([bi.pool(fits[:2]), bi.pool(fits[2:])], "imputations of its own"),
    ]:
        with pytest.raises(bi.DataError, match=words):
            bi.pool(wrong)


def test_copies_of_one_fit_give_its_answers_and_say_that_nothing_was_imputed(fits):
    with pytest.warns(bi.AnalysisWarning, match="all have the same data"):
        pooled = bi.pool([fits[0], pickle.loads(pickle.dumps(fits[0])), fits[0]])
    one, other = (fit.cice([0.5, 2], by="age").summary() for fit in (pooled, fits[0]))
    pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_the_imputed_values_are_those_that_differ(fits):
    pooled = bi.pool(iter(fits))
    assert pooled.data.age.isna().tolist() == LOST.tolist()
    assert pooled.data.drop(columns=["age", "site"]).notna().all(axis=None)
    assert pooled.description.facts["seed"] == "0, 1, 2, 3" and pooled.outcome_fit is None
    assert pooled.nuisances().groupby("imputation").size().tolist() == [400] * 4
    found = pooled.diagnose(2)
    age = found.imputed.set_index("variable").loc["age"]
    imputed = np.mean([fit.data.age[LOST].mean() for fit in fits])
    assert_allclose(age, [80, 0.2, DATA.age[~LOST].mean(), imputed])
    each = pd.concat([robust(fit.cice(2)) for fit in fits])
    error = each.estimate.std() / 2 / robust(pooled.cice(2)).std_error
    assert_allclose(by_method(found.missing_information).mc_error, error)
    assert "4 imputations of the missing values in age (20.0%)" in repr(found)


def test_an_imputed_outcome_and_treatment_are_pooled_too():
    sets = [completed(k, ("y", "a")) for k in range(4)]
    pooled = bi.pool([fitted(data, **small_trees()) for data in sets])
    assert_allclose(robust(pooled.cie(1)).estimate, np.mean([data.y.mean() for data in sets]))
    assert not pooled.posterior_predictive().summary("site")["flagged"].any()


def test_every_imputation_answers_at_the_same_points(fits):
    found = robust(bi.pool(fits).cice(2, by=["age", "site"]))
    points = found[["age", "site"]].iloc[[20, 70, 120]]
    each = [robust(fit.cice(2, by=["age", "site"], at=points)).estimate for fit in fits]
    assert_allclose(found.estimate[points.index], np.mean(each, axis=0))


def test_a_formulas_transforms_are_the_same_in_every_imputation(fits):
    pooled, centre = bi.pool(fits), fits[0].data.age.mean()
    learnt, fixed = (
        pooled.cice(2, working_model=f"1 + {term}").coefficients().estimate
        for term in ("center(age)", f"I(age - {centre})")
    )
    assert_allclose(learnt, fixed)


def test_groups_that_move_between_imputations_are_refused_and_the_remedy_serves(fits):
    pooled = bi.pool(fits)
    with pytest.raises(bi.DataError, match=r"Only some imputations have.*pd.qcut"):
        pooled.cice(2, by={"half": lambda x: pd.cut(x.age, [0, x.age.mean(), 99])})
    labelled = {"half": lambda x: pd.qcut(x.age, 2, labels=["young", "old"])}
    each = [robust(fit.cice(2, by=labelled)).estimate for fit in fits]
    assert_allclose(robust(pooled.cice(2, by=labelled)).estimate, np.mean(each, axis=0))


def test_a_group_that_only_some_imputations_have_is_left_out_with_a_warning():
    sets = [completed(k) for k in range(3)]
    sets[0].loc[LOST, "bmi"] = 60.0
    pooled = bi.pool([fitted(data) for data in sets])
    by = {"size": lambda x: pd.cut(x.bmi, [0, 26, 50, 99], labels=list("SML"))}
    with pytest.warns(bi.AnalysisWarning) as caught:
        assert robust(pooled.cice(2, by=by))["size"].tolist() == ["S", "M"]
    assert any("Only some imputations have 1 group" in str(one.message) for one in caught)


def test_a_selection_by_an_imputed_covariate_is_made_in_each_imputation(fits):
    effect = bi.pool(fits).cie(1, where=lambda x: x.age > 50)
    means = [fit.data.query("age > 50").y.mean() for fit in fits]
    assert_allclose(robust(effect).estimate, np.mean(means))
    assert "depends on imputed values" in effect.notes[-1]


def test_too_few_imputations_are_warned_of_and_more_end_the_warning():
    def noisy(seed):
        """Each imputation shifts the imputed outcomes by its own amount."""
        return fitted(DATA.assign(y=DATA.y + LOST * (seed % 3 - 1)))

    many = [noisy(seed) for seed in range(20)]
    assert "give bi.pool more fits" in advice(lambda: bi.pool(many[:3]).cie(1))
    assert "too few" not in advice(lambda: bi.pool(many).cie(1))


def test_sensitivity_is_exact_at_every_gamma(fits):
    pooled = bi.pool(fits)
    found = pooled.sensitivity(2, gamma=[0.37]).summary()
    expected = pooled.cice(2, confounding=0.37).summary()
    assert_allclose(found[["estimate", "std_error"]], expected[["estimate", "std_error"]])


def test_a_pool_over_time_has_every_horizon():
    study, fits = bi.simulate.survival(300, random_seed=0, periods=2), []
    for seed in range(6):
        others = np.random.default_rng(seed).permutation(study.data["l"])
        data = study.data.assign(l=study.data["l"].mask(study.data.index % 9 == 0, others))
        fits.append(linear_fit(study, data, horizons="all"))
    each = [robust(fit.cice(2, by="first_l", at=[0, 1])).estimate for fit in fits]
    found = bi.pool(fits).cice(2, by="first_l", at=[0, 1])
    assert_allclose(robust(found).estimate, np.mean(each, axis=0))
    assert robust(found.differences()).std_error.gt(0).sum() == 2


@pytest.mark.parametrize("layout", ["blocks", "interleaved", "shuffled and numbered"])
def test_stacked_imputations_are_pointed_to_pool(layout):
    data = pd.concat([completed(k).assign(**{".imp": k}) for k in range(5)])
    if layout == "shuffled and numbered":
        data = data.sample(frac=1, random_state=0)
    else:
        data = data.drop(columns=".imp")
        data = data.sort_index(kind="stable") if layout == "interleaved" else data
    with pytest.warns(bi.AnalysisWarning, match=r"stacked imputations.*bi.pool"):
        bi.Model(data, "y", "a", COVARIATES)


def test_stacked_imputations_over_time_are_pointed_to_pool():
    study = bi.simulate.feedback(50, random_seed=0)
    with pytest.raises(bi.DataError, match=r"repeated.*bi.pool"):
        linear_fit(study, pd.concat([study.data] * 2, ignore_index=True))


def test_sorted_discrete_data_are_not_taken_for_stacked_imputations():
    data, _ = people(600, binary=True)
    for order in (["a", "y"], ["site", "sex", "a", "y"], ["a", "y", "site", "sex"]):
        said = advice(lambda: bi.Model(data.sort_values(order), "y", "a", ["site", "sex", "age"]))  # noqa: B023
        assert "stacked" not in said
