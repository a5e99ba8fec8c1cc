import gzip
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayes_incremental.data import read_data
from bayes_incremental.errors import AnalysisWarning, DataError

COHORT = pd.DataFrame(
    {
        "id": [4, 3, 2, 1],
        "visits": [2, np.nan, 0, 7],
        "bmi": [22.5, 99.9, np.nan, -0.25],
        "smoker": pd.array([True, None, False, True]),
        "site": ["Zürich", "Besançon", None, "NA"],
        "code": ["10", None, "30", "100000"],
        "arm": pd.Categorical(["placebo", "drug", None, "drug"], ["placebo", "drug", "unused"]),
        "stage": pd.Categorical(["low", "high", "mid", None], ["low", "mid", "high"], True),
        "day": pd.to_datetime(["2024-01-31", None, "1969-12-31", "2000-02-29"]).as_unit("us"),
        "seen": pd.DatetimeIndex(
            ["2024-07-01 12:00", None, "2024-01-01 00:30", None], tz="Europe/Zurich"
        ).as_unit("us"),
        "stay": pd.to_timedelta([2, 26, -1.5, None], "h").as_unit("us"),
    }
)
NOTES = pd.DataFrame(
    {
        "age": [42, np.nan, 38],
        "cost": [1250.5, 1e-4, np.nan],
        "note": ['said "no", twice', None, '5"'],
        "smoker": pd.array([True, False, None]),
    }
)


def cells(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.mark.parametrize(
    "name", ["cohort.rds", "version2.rds", "ascii.rds", "tibble.rds", "cohort.rda"]
)
def test_every_type_of_column_keeps_its_values(fixtures, name):
    assert_frame_equal(read_data(fixtures / name), COHORT, check_exact=True)


def test_options_apply(fixtures):
    frame = read_data(
        fixtures / "cohort.rds", columns=["bmi", "id"], missing=[99.9], categorical=["id"]
    )
    assert cells(frame.bmi) == [22.5, None, None, -0.25]
    assert (list(frame), frame.id.dtype) == (["bmi", "id"], "category")


CLASSES = {
    "sorted": [1.5, 2.5, 3.5],
    "arm": ["Control", "Drug", None],
    "age": [40, None, None],
    "long": [2**53 + 1, 7, None],
    "clock": [pd.Timedelta(minutes=1), pd.Timedelta(hours=26), None],
    "weeks": [pd.Timedelta(weeks=weeks) for weeks in (1, 2, 3)],
    "scaled": [-1, 0, 1],
    "kept_na": ["a", None, "b"],
}


@pytest.mark.parametrize("name", CLASSES)
def test_the_classes_of_common_packages_keep_their_values(fixtures, name):
    assert cells(read_data(fixtures / "classes.rds", columns=[name])[name]) == CLASSES[name]


def test_havens_codes_can_be_kept(fixtures):
    frame = read_data(fixtures / "classes.rds", columns=["arm"], labels=False)
    assert cells(frame.arm) == [2, 1, None]


@pytest.mark.parametrize("options", [{"sheet": "wards"}, {"sheet": 2}])
def test_one_of_several_frames_is_chosen_and_keeps_its_row_names(fixtures, options):
    frame = read_data(fixtures / "several.rda", **options)
    assert frame.to_dict("list") == {"row_names": ["east", "west"], "beds": [12, 30]}
    assert list(read_data(fixtures / "several.rda", columns=["beds"]).beds) == [12, 30]


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("several.rda", {}, "Several data frames hold data: 'cohort', 'wards'. Name one as"),
        ("several.rda", {"sheet": "beds"}, "There is no data frame 'beds'"),
        ("no_frame.rda", {}, "no data frame, but 'helper (function)', 'weights (matrix)'"),
        ("list.rds", {}, "no data frame, but 'list'"),
        ("classes.rds", {"columns": ["period"]}, "'period' is of R's class 'Period'"),
        ("classes.rds", {"columns": ["nested"]}, "'nested' is of R's class 'list'"),
        ("classes.rds", {"columns": ["wide"]}, "'wide' is of R's class 'matrix'"),
        ("cohort.rds", {"columns": ["bmii"]}, "Did you mean 'bmi'?"),
        ("cohort.rds", {"names": ["a"]}, "The file names its own columns"),
    ],
)
def test_what_is_no_plain_table_is_refused(fixtures, name, options, message):
    with pytest.raises(DataError, match=re.escape(message)):
        read_data(fixtures / name, **options)


def test_a_file_cut_short_is_refused(fixtures, read):
    packed = (fixtures / "cohort.rds").read_bytes()
    for content in (packed[:-40], gzip.decompress(packed)[:-40]):
        with pytest.raises(DataError, match="cut short"):
            read(content, "a.rds")


@pytest.mark.parametrize("name", ["spaces", "tabs", "commas", "decimal_commas", "no_row_names"])
def test_write_table_is_read(fixtures, name):
    assert_frame_equal(read_data(fixtures / f"{name}.txt"), NOTES, check_exact=True)
    assert_frame_equal(read_data(fixtures / f"{name}.txt", columns=["cost"]), NOTES[["cost"]])


@pytest.mark.parametrize("name", ["bare_spaces", "bare_tabs", "bare_decimal_commas"])
def test_unquoted_row_names_are_announced_unless_they_are_named(fixtures, name):
    expected = NOTES.drop(columns="note")
    with pytest.warns(AnalysisWarning, match="read as its name, .* 'age' starts with '42'"):
        assert_frame_equal(read_data(fixtures / f"{name}.txt"), expected)
    named = read_data(fixtures / f"{name}.txt", names=["row", *expected], header=1)
    assert_frame_equal(named.drop(columns="row"), expected)


@pytest.mark.parametrize(
    "content, expected",
    [
        ('"x" "b"\n"Fiat 128" 1 2\n"7" 3 4', {"row_names": ["Fiat 128", "7"], "x": [1, 3]}),
        ('"x" "b"\n"a" "u" "v"\n"c" "w" "z"', {"row_names": ["a", "c"], "x": ["u", "w"]}),
        ('"x"\n"1" 5\n"2" 6', {"x": [5, 6]}),
        ('Cohort\n\n"x" "b"\n"1" 5 0\n"2" 6 0', {"x": [5, 6]}),
        # These only resemble it.
        ('"x","b"\n"1","2",\n"3","4",', {"x": [1, 3]}),
        ('"Cohort","wave two"\n"x","b","c"\n"a",1,2\n"d",3,4', {"x": ["a", "d"]}),
        ("Cohort\nx\tb\n1\t2\n3\t4", {"x": [1, 3]}),
        ("My title\nx, b\n1, 2", {"x": [1]}),
        ("x\nJo Lee\nAl Bo", {"x": ["Jo Lee", "Al Bo"]}),
        ('x,b\n"C:\\",1\n"D:\\",2', {"x": ["C:\\", "D:\\"]}),
    ],
)
def test_row_names_are_found_only_where_they_are(read, content, expected):
    assert read(content).drop(columns=["b", "c"], errors="ignore").to_dict("list") == expected


@pytest.mark.parametrize(
    "content, message",
    [
        ("id,kg\n1,70,5\n2,80,3", "Line 2 has 3 fields, but the header has 2"),
        ("x\tb\n1\t2\t3\n1\t4\t5", "Line 2 has 3 fields, but the header has 2"),
        ('"id" "t"\n"a" 2024-01-31 10:00:00\n"b" 2024-02-01 11:00:00', "table with tabs"),
        ('"id" "t"\n"1" "a" 2024-01-31 10:00:00\n"2" "b" 2024-02-01 11:00:00', "table with tabs"),
    ],
)
def test_a_spare_field_that_may_be_something_else_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)
