"""The two columns of a time to an event, as real files have them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression

import bayes_incremental as bi
from bayes_incremental.cli import main
from bayes_incremental.data import prepare
from tests.helpers import QUICK, advice

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "days": RNG.integers(0, 400, 200),
        "status": RNG.integers(0, 2, 200),
        "a": RNG.integers(0, 2, 200),
        "x": RNG.normal(size=200),
    }
)
PLAIN = bi.Survival("days", "status")


def read(data=DATA, outcome=PLAIN, **options):
    options.setdefault("covariates", ["x"])
    return prepare(data, outcome=outcome, treatment="a", **options).follow_up


def assert_as_plain(follow_up):
    assert follow_up.time.tolist() == DATA.days.tolist()
    assert follow_up.cause.tolist() == DATA.status.tolist()


@pytest.mark.parametrize(
    "days",
    [
        DATA.days.astype("Int64"),
        DATA.days.astype("float32"),
        DATA.days.astype(str),
        DATA.days.astype("category"),
        pd.to_timedelta(DATA.days, "D"),
        pd.to_timedelta(DATA.days, "D").astype(str),
    ],
    ids=lambda days: f"{days.dtype} {days[0]}",
)
def test_a_time_is_read_from_any_type(days):
    assert_as_plain(read(DATA.assign(days=days)))


@pytest.mark.parametrize(
    ("levels", "named"),
    [
        ([False, True], {}),
        (["no", "Yes"], {}),
        ([0.0, 1.0], {}),
        (["alive", "dead"], {"event": "dead", "censored": "alive"}),
        ([1, 2], {"event": 2, "censored": 1}),
        ([1, 0], {"event": 0, "censored": 1}),
        ([True, False], {"event": False, "censored": True}),
    ],
)
@pytest.mark.parametrize("table", [pd.DataFrame, pl.from_pandas])
def test_a_status_is_read_from_any_type(levels, named, table):
    data = table(DATA.assign(status=DATA.status.map(dict(enumerate(levels)))))
    assert_as_plain(read(data, bi.Survival("days", "status", **named)))


def test_each_meaning_may_have_several_values():
    status = np.resize(["well", "moved", "stroke", "infarct", "died"], 200)
    named = {"event": ["stroke", "infarct"], "censored": ("well", "moved"), "competing": "died"}
    found = read(DATA.assign(status=status), bi.Survival("days", "status", **named))
    assert found.cause[:5].tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize("named", [{}, {"event": 2}, {"event": 1}, {"censored": 1}])
def test_rs_coding_is_never_guessed(named):
    with pytest.raises(bi.DataError, match=r"event=2, censored=1|Name each of them once"):
        read(DATA.assign(status=DATA.status + 1), bi.Survival("days", "status", **named))


def test_a_status_named_for_censoring_must_be_confirmed():
    data = DATA.assign(CNSR=1 - DATA.status)
    assert "event=0, censored=1" in advice(lambda: read(data, bi.Survival("days", "CNSR")))
    assert_as_plain(read(data, bi.Survival("days", "CNSR", event=0, censored=1)))
    assert advice(lambda: read(data, bi.Survival("days", "CNSR", event=1))) == ""


@pytest.mark.parametrize(
    ("changes", "outcome", "says"),
    [
        ({"days": DATA.days.mask(DATA.index == 7, -9)}, {}, "'days' is negative: -9.0 in row 7"),
        ({"days": DATA.days.mask(DATA.index == 7, np.inf)}, {}, "'days' has an infinite value"),
        ({"days": DATA.days.mask(DATA.index == 7)}, {}, "time 'days' is missing in 1 row"),
        ({"days": pd.date_range("2020", periods=200)}, {}, "Subtract each row's starting date"),
        ({"days": DATA.days.astype(str) + "+"}, {}, "Column 'days'"),
        ({"days": 5}, {"event": [0, 1], "censored": []}, "nothing tells who is at risk"),
        ({"days": 0}, {}, "'days' is 0 in every row"),
        ({"status": DATA.status.mask(DATA.index == 7)}, {}, "status 'status' is missing in 1 row"),
        ({"status": DATA.status.mask(DATA.index == 7, 9)}, {}, "9 in row 7, whose meaning is unkn"),
        ({"status": DATA.status.map({0: "alive", 1: "dead"})}, {}, "whose meaning is unknown"),
        ({"status": 0}, {}, "No row has event=1"),
        ({}, {"competing": 2}, "No row has competing=2"),
        ({}, {"competing": 1}, "1 is both `event` and `competing`"),
        ({"died": 0}, {"competing": "died"}, "competing is the column 'died'"),
        ({"entry": DATA.days * RNG.random(200)}, {}, "'entry' seems to hold times of late entry"),
        (
            {"_t0": (DATA.days / 1.5).mask(DATA.index == 3, 900).mask(DATA.index == 4)},
            {},
            "late entry",
        ),
        ({"tstart": DATA.days // 1.2}, {}, "'tstart' seems to hold times of late entry"),
        ({"died": 0}, {"event": "died"}, "times of a late entry"),
    ],
)
def test_bad_columns_are_refused_by_name(changes, outcome, says):
    with pytest.raises(bi.DataError, match=says):
        bi.Model(DATA.assign(**changes), bi.Survival("days", "status", **outcome), "a", ["x"])


def test_other_mistakes_are_refused():
    with pytest.raises(bi.DataError, match="as with late entry"):
        bi.Survival(("entry", "exit"), "status")
    with pytest.raises(bi.DataError, match="Name the time first"):
        read(outcome=bi.Survival("status", "days"))
    with pytest.raises(bi.DataError, match="'days' is among the covariates"):
        read(covariates=["x", "days"])
    with pytest.raises(bi.DataError, match=r"bi.Survival\('days', 'status', event=1\)"):
        read(event=1)
    with pytest.raises(bi.DataError, match="outcome_model cannot be given values"):
        bi.Model(DATA, PLAIN, "a", ["x"], outcome_model=bi.Given(DATA.x, DATA.x))
    with pytest.raises(bi.DataError, match=r"outcome is a bi.Survival.*bi.Model"):
        bi.LongitudinalModel(DATA.assign(id=DATA.index), PLAIN, "a", ["x"], id="id", time="days")


def test_columns_that_only_look_like_an_entry_are_let_be():
    years = {"start_year": 1990 + DATA.index % 9, "entry": 0, "entry_age": DATA.days / 100}
    years |= dict.fromkeys(["center", "ecog_at_entry", "enteral_feeds"], DATA.days // 1.5)
    assert_as_plain(read(DATA.assign(**years)))


def test_rows_without_a_time_can_be_dropped():
    with pytest.warns(bi.AnalysisWarning, match="Dropped 1 row of 200 that lacked one of"):
        found = read(DATA.assign(days=DATA.days.mask(DATA.index == 0)), dropna=True)
    assert found.cause.tolist() == DATA.status[1:].tolist()


@pytest.mark.parametrize("outcome", ["days", "status"])
def test_either_column_alone_is_warned_of(outcome, tmp_path):
    DATA.to_csv(path := tmp_path / "data.csv", index=False)
    for data in DATA, path:
        with pytest.warns(bi.AnalysisWarning, match=r"outcome=bi.Survival\('days', 'status'\)"):
            bi.Model(data, outcome, "a", ["x"])


def test_the_pair_is_seen_in_text_in_a_dict_and_among_the_covariates():
    data = DATA.assign(status=DATA.status.map({0: "alive", 1: "dead"})).to_dict("list")
    assert "bi.Survival" in advice(lambda: bi.Model(data, "days", "a", ["x"]))
    assert "bi.Survival" in advice(lambda: bi.Model(DATA, "status", "a", ["x", "days"]))


@pytest.mark.parametrize(
    "names",
    [
        ("years_education", "employment_status"),
        ("days_absent", "marital_status"),
        ("time", "has_license"),
        ("reaction_time", "studied"),
        ("icu_days", "death_30d"),
    ],
)
def test_other_names_are_no_such_pair(names):
    data = DATA.rename(columns=dict(zip(["days", "status"], names, strict=True)))
    assert [advice(lambda name=name: bi.Model(data, name, "a", ["x"])) for name in names] == [
        "",
        "",
    ]


def test_a_nested_column_with_such_a_name_is_let_be():
    data = pl.from_pandas(DATA.drop(columns="status")).with_columns(recur=pl.struct("a", "x"))
    assert advice(lambda: bi.Model(data, "days", "a", ["x"])) == ""


def test_an_event_with_equal_follow_up_is_a_binary_outcome():
    bi.Model(DATA.assign(days=DATA.days.where(DATA.status == 1, 400)), "status", "a", ["x"])
    bi.Model(bi.load_data("nhefs"), "death", "qsmk", ["age"])


def test_only_a_time_to_an_event_has_a_measure():
    engines = dict.fromkeys(["propensity_model", "outcome_model"], LogisticRegression())
    fit = bi.Model(DATA.drop(columns="days"), "status", "a", ["x"], **engines).fit(**QUICK)
    with pytest.raises(bi.DataError, match=r"measure is for a fit with a bi.Survival outcome"):
        fit.cie(2, measure="rmst")


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_the_command_gives_the_librarys_numbers_and_its_advice_can_be_pasted(tmp_path, capsys):
    DATA.assign(status=DATA.status + 1).to_csv(file := tmp_path / "data.csv", index=False)
    roles = [str(file), "--outcome=days", "--status=status", "--treatment=a", "--covariates=x"]
    assert main(roles) == 2
    assert "--event 2 --censored 1" in capsys.readouterr().err
    roles += ["--event", "2", "--event", "3", "--censored", "1", "--measure=rmst", "--delta=2"]
    assert main([*roles, "--horizons", "900"]) == 2
    assert "--horizons has 900" in capsys.readouterr().err
    outputs = ["--csv", str(tmp_path / "out.csv"), "--report", str(tmp_path / "out.html")]
    lengths = ["--draws=20", "--tune=20", "--seed=1", "--horizons", "100", "200"]
    assert main([*roles, *lengths, *outputs]) == 0
    assert "the restricted mean time without" in capsys.readouterr().out
    fit = bi.Model(DATA, PLAIN, "a", ["x"]).fit(20, tune=20, random_seed=1, progressbar=False)
    expected = fit.cie(2, horizons=[100, 200], measure="rmst").summary()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").estimate, expected.estimate)
    assert "up to 200 days" in (tmp_path / "out.html").read_text("utf-8")
