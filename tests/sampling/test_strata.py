"""Strata, against R's survey package, the textbook's formula and a simulated survey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_incremental as bi
from bayes_incremental.cli import main
from benchmarks.strata import ROLES, SURVEY, sample, truths
from tests.helpers import QUICK, by_method, linear_fit, robust, small_trees

DATA = sample(0)
NHANES = {"weights": "WTMEC2YR", "cluster": "SDMVPSU", "strata": "SDMVSTRA"}


def known(data, draws=50, **design):
    engines = {"propensity_model": bi.Given(data.pi), "outcome_model": bi.Given(data.mu0, data.mu1)}
    return bi.Model(data, **ROLES, **engines, **SURVEY | design).fit(**QUICK | {"draws": draws})


def textbook_error(data, values, units="psu"):
    """That of a weighted mean. Rows outside a subgroup have weight 0, and stay."""
    scores = data.weight * (values - np.average(values, weights=data.weight)) / data.weight.sum()
    totals = scores.groupby([data.stratum, data[units]]).sum().groupby("stratum")
    return np.sqrt((totals.var() * totals.size()).sum())


# From benchmarks/strata.R, with version 4.1.1 of the package.
@pytest.mark.filterwarnings("ignore:.*single cluster")
@pytest.mark.parametrize(
    ("rows", "design", "where", "expected"),
    [
        ("Age > 0", {}, None, (28.734060, 0.123493)),
        ("Age > 0", {}, lambda x: x.Race1 == "Mexican", (29.698031, 0.235912)),
        ("Age > 0", {}, lambda x: (x.Age > 70) & (x.Gender == "female"), (28.310833, 0.296601)),
        ("Age > 0", {"cluster": None}, None, (28.734060, 0.080337)),
        ("SDMVSTRA > 80 or SDMVPSU == 1", {}, None, (28.708348, 0.150173)),
    ],
)
def test_a_mean_in_nhanes_has_the_error_that_r_gives(nhanes_data, rows, design, where, expected):
    data = nhanes_data.query(rows)
    half, level = np.full(len(data), 0.5), np.full(len(data), 28.0)
    engines = {"propensity_model": bi.Given(half), "outcome_model": bi.Given(level, level)}
    covariates = ["Age", "Gender", "Race1"]
    model = bi.Model(data, "BMI", "PhysActive", covariates, **NHANES | design | engines)
    found = model.fit(**QUICK).cie(1, where=where, methods="doubly_robust").summary()
    assert_allclose(found[["estimate", "std_error"]].iloc[0], expected, rtol=1e-5)


@pytest.mark.parametrize("cluster", ["psu", None])
def test_contrasts_and_subgroups_have_the_textbooks_error(cluster):
    data, fit = DATA.assign(row=DATA.index), known(DATA, cluster=cluster)
    values, units = fit.influence("cice", 2)["influence"], cluster or "row"
    assert_allclose(robust(fit.cice(2)).std_error, textbook_error(data, values, units))
    # Several clusters have no such row.
    selected = data.assign(weight=data.weight * (data.x0 > 1))
    found = robust(fit.cice(2, where=lambda x: x.x0 > 1)).std_error
    assert_allclose(found, textbook_error(selected, values, units))
    groups = [data.assign(weight=data.weight * (data.sex == sex)) for sex in (0, 1)]
    found = robust(fit.cice(2, by="sex")).std_error
    assert_allclose(found, [textbook_error(group, values, units) for group in groups])


def test_the_corrected_posterior_and_the_bands_have_the_same_spread():
    effect = known(DATA, draws=1000).cie(
        [1, 1.001], methods=["corrected_posterior", "doubly_robust"]
    )
    posterior, frequentist = by_method(effect.summary(), "corrected_posterior"), robust(effect)
    assert_allclose(
        posterior.upper - posterior.lower, frequentist.upper - frequentist.lower, rtol=0.1
    )
    assert_allclose(frequentist.band_upper, frequentist.upper, atol=0.1 * frequentist.std_error[0])
    assert frequentist.std_error[0] < 0.6 * robust(ignoring_strata().cie(1)).std_error[0]


def ignoring_strata():
    return known(DATA.assign(psu=10 * DATA.stratum + DATA.psu), strata=None)


def test_equal_clusters_have_as_many_degrees_of_freedom_as_clusters_less_strata():
    rows = np.arange(240)
    data = DATA.head(240).assign(stratum=rows % 4, psu=rows // 4 % 3, weight=1)
    found = robust(known(data).cice(2)).iloc[0]
    assert_allclose((found.upper - found.estimate) / found.std_error, stats.t.ppf(0.975, 12 - 4))


def test_it_does_not_matter_whether_labels_start_afresh_in_each_stratum():
    relabelled = known(DATA.assign(psu=10 * DATA.stratum + DATA.psu))
    for query in (lambda fit: fit.cice(2, by="x1"), lambda fit: fit.vcide(1), bi.Fit.importance):
        pd.testing.assert_frame_equal(query(relabelled).summary(), query(known(DATA)).summary())


def test_labels_that_repeat_within_another_column_are_noticed():
    engines = {"propensity_model": bi.Given(DATA.pi), "outcome_model": bi.Given(DATA.mu0, DATA.mu1)}
    data = DATA.rename(columns={"stratum": "district"})
    with pytest.warns(bi.AnalysisWarning, match="59 clusters and not 4: pass strata='district'"):
        model = bi.Model(tripled(DATA), **ROLES, cluster="psu")
    with pytest.raises(bi.DataError, match=r"only 4 clusters.*name those in `strata`"):
        model.fit()
    advised = bi.Model(data, **ROLES, **engines, cluster="psu", strata="district")
    assert "59, identified by psu" in repr(advised)


def tripled(data):
    """Enough rows to show that a label's absence is no chance, under a name that says nothing."""
    return pd.concat([data] * 3, ignore_index=True).rename(columns={"stratum": "district"})


def test_a_column_that_is_merely_crossed_with_the_clusters_is_not_taken_for_strata():
    rng = np.random.default_rng(0)
    data = DATA.drop(columns="stratum").assign(psu=rng.integers(0, 6, len(DATA)))
    data["year"] = rng.integers(2000, 2020, len(data))
    assert "6, identified by psu" in repr(bi.Model(data, **ROLES, cluster="psu"))


def test_unusable_strata_are_refused_by_name():
    with pytest.raises(bi.DataError, match="'stratum' gives no stratum for"):
        known(DATA.assign(stratum=DATA.stratum.mask(DATA.index == 3)))
    with pytest.raises(bi.DataError, match="Every stratum of 'stratum' has a single cluster"):
        known(DATA.assign(psu=1))
    with pytest.raises(bi.DataError, match="strata names the treatment"):
        known(DATA, strata="a")


def test_a_subset_with_single_clusters_is_told_to_use_where():
    with pytest.warns(bi.AnalysisWarning, match="single cluster of 'psu'.*pass `where`"):
        known(DATA[DATA.x0 > 1.5].reset_index(drop=True))


def test_over_time_the_observed_mean_has_the_textbooks_error():
    study = bi.simulate.feedback(400, 0, periods=2)
    data = study.data.assign(stratum=study.data["id"] % 5, psu=study.data["id"] % 3, weight=1.0)
    data["y"] += data.stratum
    fit = linear_fit(study, data, model={"strata": "stratum", "cluster": "psu"})
    last = data[data["time"] == data["time"].max()]
    assert_allclose(robust(fit.cie(1)).std_error, textbook_error(last, last.y), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_real_trees_meet_the_truth_and_a_saved_fit_keeps_its_strata(tmp_path):
    fit = bi.Model(DATA, **ROLES, **SURVEY, **small_trees(20)).fit(**QUICK)
    table = fit.cice(2, by="sex").summary()
    truth = truths()["CICE(2) by sex"][table.sex.astype(int)]
    assert (abs(table.estimate - truth) < 3 * table.std_error).all()
    loaded = bi.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.cice(2, by="sex").summary(), table, check_exact=True)
    assert loaded.description.strata == "stratum"


@pytest.mark.slow
def test_the_command_takes_strata_and_the_report_states_them(tmp_path, capsys):
    DATA.to_csv(file := tmp_path / "survey.csv", index=False)
    options = "--outcome y --treatment a --covariates x0 x1 sex --cluster psu --strata stratum"
    short = "--weights weight --delta 1 --draws 20 --tune 40 --chains 2 --folds 2 --seed 1"
    outputs = ["--csv", str(tmp_path / "out.csv"), "--report", str(tmp_path / "page.html")]
    assert main([str(file), *options.split(), *short.split(), *outputs]) == 0
    found = by_method(pd.read_csv(tmp_path / "out.csv"))
    assert_allclose(found.std_error, textbook_error(DATA, DATA.y))
    assert "20, identified by stratum" in capsys.readouterr().out
    assert "Stratified sampling" in (tmp_path / "page.html").read_text("utf-8")


def test_undeclared_strata_are_noticed_in_a_file_and_by_the_command(tmp_path, capsys):
    DATA.to_csv(file := tmp_path / "survey.csv", index=False)
    with pytest.warns(bi.AnalysisWarning, match="pass strata='stratum'"):
        bi.Model(file, **ROLES, cluster="psu")
    roles = f"--outcome {ROLES['outcome']} --treatment {ROLES['treatment']} --cluster psu"
    main([str(file), *roles.split(), "--covariates", *ROLES["covariates"]])
    assert "pass --strata 'stratum'" in capsys.readouterr().err


def test_positive_bootstrap_weights_give_a_mean_the_textbooks_error():
    units = known(DATA, draws=2)._design.study.sampling.units
    weights = units.positive_weights(4000, np.random.default_rng(0))[:, units.codes]
    means = weights @ (DATA.weight * DATA.y) / (weights @ DATA.weight)
    assert_allclose(means.std(), textbook_error(DATA, DATA.y), rtol=0.05)


def test_the_diagnostics_use_the_sampling_design_in_their_standard_errors():
    fit = known(DATA)
    found, pi = fit.diagnose(2), DATA.pi
    lowest = DATA.assign(weight=DATA.weight * (pi <= pi.quantile(0.1)))
    assert_allclose(found.calibration["std_error"][0], textbook_error(lowest, DATA.a), rtol=0.01)
    finding = found.summary().set_index("check")["finding"]["influential rows"]
    assert f"by {abs(found.influential_rows['pull_in_std_errors'][0]):.1f} standard" in finding
