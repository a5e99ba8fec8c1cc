"""Each remedy for a table or a file, followed as a user would, gives the data that were meant."""

import io
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import bayes_incremental as bi
from bayes_incremental.data import prepare, read_data
from bayes_incremental.errors import AnalysisWarning, DataError

RNG, ROW = np.random.default_rng(0), np.arange(60)
MEANT = pd.DataFrame(
    {
        "y": RNG.normal(size=60).round(2),
        "a": ROW % 2,
        "x": RNG.uniform(1, 80, 60).round(1),
        "w": 1.0 + ROW % 3,
        "c": ROW // 4,
    }
)
ROLES = {"outcome": "y", "treatment": "a", "covariates": ["x"], "weights": "w", "cluster": "c"}
FIRST = ROW == 0


@contextmanager
def advised(words):
    """The suite turns warnings into errors, so either kind ends the block."""
    with pytest.raises((DataError, AnalysisWarning)) as caught:
        yield
    assert words in str(caught.value)


def first(name, value):
    return {name: pd.Series([value, *MEANT[name][1:]], dtype=object)}


def held(study):
    columns = {"y": study.outcome, "a": study.treatment, "x": study.covariates["x"]}
    return pd.DataFrame(columns | {"w": 2 * study.weights, "c": study.sampling.clusters})


# The faulty columns and arguments, the advice, and what following it does to the faulty frame.
TABLES = [
    (
        {"a": MEANT.a.where(MEANT.a == 1)},
        {},
        "means untreated, write",
        lambda d: d.fillna({"a": 0}),
    ),
    (
        {"a": ["nno", "yes"] + ["no", "yes"] * 29},
        {},
        "Correct any misspelt",
        lambda d: d.replace("nno", "no"),
    ),
    ({"a": ROW % 2 * (1 + ROW % 3)}, {}, "whether a row has one", lambda d: d.assign(a=d.a > 0)),
    (first("x", "7,,5"), {}, "Correct it", lambda d: d.replace("7,,5", MEANT.x[0])),
    ({"x": MEANT.x.astype(str) + " kg"}, {}, "without units", lambda d: d.assign(x=d.x.str[:-3])),
    (first("x", np.inf), {}, "Correct the step", lambda d: d.replace(np.inf, MEANT.x[0])),
    (first("x", [1, 2]), {}, "Each cell must hold one", lambda d: d.assign(x=MEANT.x)),
    (first("w", None), {}, "Give each row its weight", lambda d: d.fillna({"w": 1})),
    (first("w", -1), {}, "zero or more", lambda d: d.assign(w=d.w.abs())),
    (first("c", None), {}, "Give each row its cluster", lambda d: d.fillna({"c": 0})),
    (
        {"y": pd.to_timedelta(MEANT.y, unit="h")},
        {},
        "divide the column by one, such as pandas.Timedelta(hours=1)",
        lambda d: d.assign(y=d.y / pd.Timedelta(hours=1)),
    ),
    ({}, {"event": 1}, "Leave `event` out", None),
    ({}, {"covariates": []}, "Name at least one column", None),
    ({}, {"covariates": ["x", "x"]}, "Name it once", None),
    ({}, {"covariates": ["x", "a"]}, "Remove it", None),
    ({}, {"covariates": MEANT[["x"]]}, "Pass the names of its columns", None),
    ({}, {"covariates": ["X"]}, "Did you mean 'x'?", None),
    ({}, {"outcome": ["y"]}, "Pass the name of one column", None),
    ({}, {"outcome": "a"}, "Name two", None),
    ({}, {"cluster": "a"}, "Name another column", None),
    ({"id": ROW}, {"covariates": ["x", "id"]}, "If it only names the rows, leave it out", None),
    ({"dose": MEANT.a * 5}, {"covariates": ["x", "dose"]}, "measured after treatment", None),
]


@pytest.mark.parametrize(
    ("columns", "arguments", "words", "mend"), TABLES, ids=[t[2] for t in TABLES]
)
def test_a_mended_table_is_the_one_that_was_meant(columns, arguments, words, mend):
    data = MEANT.assign(**columns)
    with advised(words):
        prepare(data, **ROLES | arguments)
    study = prepare(mend(data) if mend else data, **ROLES)
    assert_frame_equal(held(study), MEANT, check_dtype=False)


def test_an_unknown_value_becomes_missing_in_its_own_row_alone():
    expected = MEANT.x.mask(FIRST)
    with advised("If it means that the value is unknown, make it missing"):
        prepare(MEANT.assign(**first("x", "refused")), **ROLES)
    with advised("with None where a row has no value"):
        prepare(dict(MEANT) | {"x": list(MEANT.x[1:])}, **ROLES)
    study = prepare(dict(MEANT) | {"x": [None, *MEANT.x[1:]]}, **ROLES)
    np.testing.assert_array_equal(study.covariates["x"], expected)


@pytest.mark.parametrize("limit", ["90+", "85 or older", "under 1", "BLQ", "trace", "not detected"])
def test_a_limit_in_words_is_not_to_be_made_missing(limit):
    with advised("Do not make those missing"):
        prepare(MEANT.assign(**first("x", limit)), **ROLES)
    scale = MEANT.assign(x=np.array(["0", "1", "2", limit])[ROW // 2 % 4])
    assert prepare(scale, **ROLES).covariates["x"].tolist() == scale.x.tolist()


@pytest.mark.parametrize(
    ("values", "words", "mend", "levels"),
    [
        ((ROW // 2).astype(str), "astype", lambda x: x.astype("category"), 30),
        (
            np.array(["York", "york", "Hull"])[ROW % 3],
            "spell them alike",
            lambda x: x.str.title(),
            2,
        ),
        (np.array(["8:30", "9:30", "9:45"])[ROW % 3], "astype", lambda x: x.astype("category"), 3),
    ],
)
def test_levels_that_are_in_doubt_are_settled(values, words, mend, levels):
    data = MEANT.assign(x=values)
    with advised(words):
        prepare(data, **ROLES)
    assert prepare(data.assign(x=mend(data.x)), **ROLES).covariates["x"].nunique() == levels


def test_one_value_of_an_outcome_can_be_analysed_against_the_rest():
    data = MEANT.assign(y=np.array(["home", "ward", "died"])[ROW % 3])
    with advised("pass a column that says whether a row has it"):
        prepare(data, **ROLES)
    assert prepare(data.assign(y=data.y == "died"), **ROLES).outcome.tolist() == list(ROW % 3 == 2)


def test_the_number_of_folds_that_is_offered_can_be_fitted():
    engines = {"propensity_model": bi.Given([0.1] * 60), "outcome_model": bi.Given(ROW, ROW)}
    model = bi.Model(MEANT.assign(a=ROW < 3), "y", "a", ["x"], **engines)
    with advised("Use folds=3 or fewer"):
        model.fit(folds=5, progressbar=False)
    rows = model.fit(10, folds=3, cores=1, progressbar=False).nuisances()
    assert sorted(rows["fold"][:3]) == [0, 1, 2]


XY = {"x": [1, 3], "y": [2, 4]}
# A file, the options that fail, the advice, the options that follow it, and the table.
FILES = [
    ("1,2\n3,4", {}, "give the columns' `names`", {"names": ["x", "y"]}, XY),
    ("2020,2021\n1,2", {}, "set `header` to 1", {"header": 1}, {"2020": [1], "2021": [2]}),
    ("x,y\n1,2\n3,4", {"header": 9}, "Give the line of the columns' names", {"header": 1}, XY),
    ("1,2\n3,4", {"names": ["x"]}, "Give a name for each column", {"names": ["x", "y"]}, XY),
    ("1,2\n3,4", {"names": []}, "Give a name for each column", {"names": ["x", "y"]}, XY),
    ("p,q\n1,2\n3,4", {"names": list(XY)}, "`header` to 1", {"names": list(XY), "header": 1}, XY),
    ("x,y\n1,2\n3,4\nTotal,6\nn = 2,", {}, "Set `footer` to 2", {"footer": 2}, XY),
    ("x,y\nlow,2\nmean,4", {}, "or to 0 if it is data", {"footer": 0}, XY | {"x": ["low", "mean"]}),
    ("x,y\n1,2\n3,4\nFrom the registry", {}, "set `header`, `footer`", {"footer": 1}, XY),
    ("x;y\n1;2\n3;4", {"separator": ";;"}, 'such as ";"', {"separator": ";"}, XY),
    ("x;y\n1,500;2", {}, '`decimal` set to "." or ","', {"decimal": ","}, {"x": [1.5], "y": [2]}),
    (
        "x;y\n1,500;2",
        {"decimal": ";"},
        'Pass "." or ","',
        {"decimal": "."},
        {"x": [1500], "y": [2]},
    ),
    (
        "x,y\nDE,1\nNA,2\nFR,3",
        {},
        "name the column in `categorical`",
        {"categorical": ["x"]},
        {"x": ["DE", "NA", "FR"], "y": [1, 2, 3]},
    ),
    (
        "x,y\n1,1\n2,2\n3,3\nrefused,4",
        {},
        "list it in `missing`",
        {"missing": ["refused"]},
        {"x": [1, 2, 3, np.nan], "y": [1, 2, 3, 4]},
    ),
    (
        "x,y\n1:30,1\n2:00:00,2",
        {},
        '`date_format` set to "%H:%M"',
        {"date_format": "%H:%M"},
        {"x": [pd.Timedelta(hours=1.5), pd.Timedelta(hours=2)], "y": [1, 2]},
    ),
    (
        "x\ty\nr1\t1\t2\nr2\t3\t4",
        {},
        "give `names` for all the fields and set `header` to 1",
        {"names": ["row", "x", "y"], "header": 1},
        {"row": ["r1", "r2"]} | XY,
    ),
    *(
        (
            "x,y\nŁódź,2".encode("cp1250"),
            wrong,
            "`encoding`",
            {"encoding": "cp1250"},
            {"x": ["Łódź"], "y": [2]},
        )
        for wrong in ({}, {"encoding": "utf-8"}, {"encoding": "polish"})
    ),
]


@pytest.mark.parametrize(
    ("text", "wrong", "words", "right", "table"), FILES, ids=[f[2] for f in FILES]
)
def test_the_option_that_is_offered_reads_the_file(text, wrong, words, right, table):
    content = text.encode() if isinstance(text, str) else text
    with advised(words):
        read_data(io.BytesIO(content), **wrong)
    np.testing.assert_equal(read_data(io.BytesIO(content), **right).to_dict("list"), table)


@pytest.mark.parametrize(
    ("text", "words"),
    [("x,y\n1,Hull, UK\n2,York", "quoting any value"), ('x,y\n1,"Hull, UK\n2,York', "not closed")],
)
def test_a_row_that_cannot_be_split_is_mended_by_quotes(text, words):
    with advised(words):
        read_data(io.StringIO(text), separator=",")
    assert read_data(io.StringIO('x,y\n1,"Hull, UK"\n2,York')).y.tolist() == ["Hull, UK", "York"]


def test_a_code_for_no_answer_is_kept_where_it_is_a_true_value(tmp_path):
    file, data = tmp_path / "a.sav", pd.DataFrame({"pain": [1.0, 9, 2], "age": [9.0, 30, 40]})
    pyreadstat.write_sav(data, file, variable_value_labels={"pain": {9: "refused"}})
    with advised("make it missing in this column alone"):
        read_data(file)
    frame = read_data(file, labels=False).replace({"pain": {9: np.nan}})
    np.testing.assert_equal(frame.to_dict("list"), {"pain": [1, np.nan, 2], "age": [9, 30, 40]})
    with advised("Leave `names` out"):
        read_data(file, names=["x", "y"])


def test_a_file_that_cannot_be_read_as_it_is_passed_can_be_as_advised(tmp_path):
    table = pd.DataFrame(XY)
    table.to_parquet(tmp_path / "a.parquet")
    table.to_json(tmp_path / "a.json")
    with advised('Open it with mode "rb"'), (tmp_path / "a.parquet").open(errors="replace") as text:
        read_data(text)
    with advised("Pass the path of a local data file"):
        read_data(tmp_path / "b.parquet")
    with (tmp_path / "a.parquet").open("rb") as file:
        assert_frame_equal(read_data(file), table)
    with advised("load it yourself and pass the frame"):
        read_data(tmp_path / "a.json")
    assert_frame_equal(pd.read_json(tmp_path / "a.json"), table)


def test_one_cluster_is_analysed_as_the_whole_population():
    with advised("If the question is about this cluster alone, leave `cluster` out"):
        prepare(MEANT.assign(c=0), **ROLES)
    assert prepare(MEANT.assign(c=0), **ROLES | {"cluster": None}).sampling.clusters is None
