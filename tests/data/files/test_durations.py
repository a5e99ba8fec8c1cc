import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from bayes_incremental.data import Encoder, encode, prepare, read_data
from bayes_incremental.errors import AnalysisWarning, DataError

HOURS = np.array([2, 23, 26, 1450, -1.5, np.nan])


def hours(column):
    assert column.dtype.kind == "m"
    return column / pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    "kind, shown",
    [
        *(("sav", shown) for shown in ("TIME8", "TIME11.2", "DTIME11", "MTIME8")),
        *(("xport", shown) for shown in ("TIME8.", "HHMM5.", "HOUR5.1", "MMSS8.", "TOD8.")),
        ("por", "TIME8"),
        ("dta", "%tcHH:MM:SS"),
        ("dta", "%tchh:MM"),
    ],
)
def test_statistical_files_keep_whole_days_and_signs(tmp_path, kind, shown):
    file = tmp_path / "stays"
    data = pd.DataFrame({"STAY": HOURS * (3_600_000 if kind == "dta" else 3_600), "K": 1.0})
    getattr(pyreadstat, f"write_{kind}")(data, str(file), variable_format={"STAY": shown})
    assert_allclose(hours(read_data(file).STAY), HOURS)
    assert list(read_data(file, columns=["K"])) == ["K"]
    coded = read_data(file, columns=["STAY"], missing=[7_200, "26:00:00"])
    assert_allclose(hours(coded.STAY), [np.nan, 23, np.nan, 1450, -1.5, np.nan])


def test_a_full_date_shown_as_a_time_of_day_is_no_duration_of_decades(tmp_path):
    data = pd.DataFrame({"t": [(23_000 * 24 + 6) * 3_600.0]})
    pyreadstat.write_xport(data, str(tmp_path / "a.xpt"), variable_format={"t": "TOD8."})
    assert list(read_data(tmp_path / "a.xpt").t) == [dt.time(6)]


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("shown", ["[h]:mm", "[mm]:ss", "h:mm", 'd "days" hh:mm', "[Red][h]:mm;@"])
def test_a_sheet_keeps_whole_days_and_signs(tmp_path, shown, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["stay", "seen"])
    for row, stay in enumerate(HOURS, 2):
        book.active.append([None if np.isnan(stay) else stay / 24, dt.datetime(2024, 1, 31, 8)])
        book.active.cell(row, 1).number_format = shown
        book.active.cell(row, 2).number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    frame = read_data(tmp_path / "a.xlsx")
    assert_allclose(hours(frame.stay), HOURS)
    assert set(frame.seen) == {pd.Timestamp("2024-01-31 08:00")}


def test_an_old_workbook_keeps_durations_apart_from_dates_and_numbers(fixtures):
    frame = read_data(fixtures / "stays.xls")
    for name in ("elapsed", "hours", "clock"):
        assert_allclose(hours(frame[name]), HOURS[:-1])
    assert list(frame.day) == list(pd.date_range("2024-01-01", periods=5))
    assert list(frame.cost) == [0.5, 1, 1.5, 2, 2.5]
    assert list(frame.smoker) == [False, False, False, True, True]


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_what_pandas_writes_comes_back(tmp_path, suffix):
    file = tmp_path / f"a.{suffix}"
    getattr(pd.DataFrame({"stay": pd.to_timedelta(HOURS, "h"), "k": 1}), f"to_{suffix}")(file)
    assert_allclose(hours(read_data(file).stay), HOURS)


def test_parquets_own_intervals_are_durations_unless_they_count_months(fixtures):
    file = fixtures / "intervals.parquet"
    assert_allclose(hours(read_data(file, columns=["stay"]).stay), [2, 26, 50, np.nan])
    with pytest.raises(DataError, match="'wait' counts months"):
        read_data(file)


@pytest.mark.parametrize(
    "texts, expected",
    [
        (["2:00:00", "26:00:00", "-1:30:00", "-0:30:00", "n/a"], [2, 26, -1.5, -0.5, np.nan]),
        (["0:00:01.8", "0:00:01,8"], [0.0005, 0.0005]),
        (["1 02:00:00", "-1 02:00:00"], [26, -26]),
        (["1 day, 2:00:00", "-1 day, 22:00:00", "3 days", "-1 days -02:00:00"], [26, -2, 72, -26]),
    ],
)
def test_text_is_read_alike_in_files_frames_and_new_rows(read, texts, expected):
    assert_allclose(hours(read("stay;k\n" + "".join(f"{t};1\n" for t in texts)).stay), expected)
    assert_allclose(24 * encode({"stay": texts}).stay, expected)
    fitted = Encoder.learn({"stay": [dt.timedelta(1)]})
    assert_allclose(24 * fitted.transform({"stay": texts}).stay, expected)


def test_times_and_durations_may_share_a_column():
    assert_allclose(24 * encode({"stay": [dt.time(2), dt.timedelta(hours=26)]}).stay, [2, 26])


def test_two_parts_are_never_guessed(read):
    content = "stay,k\n26:30,1\n1:00:00,2\n"
    assert_allclose(hours(read(content, date_format="%H:%M").stay), [26.5, 1])
    assert_allclose(hours(read(content, date_format="%M:%S").stay), [26.5 / 60, 1])
    with pytest.raises(DataError, match="'26:30' in line 2, which could be hours and minutes"):
        read(content)
    with pytest.raises(DataError, match="could be hours and minutes"):
        encode({"stay": [f"{hour}:30" for hour in range(30)]})
    with pytest.warns(AnalysisWarning, match="could be hours and minutes"):
        assert list(encode({"shift": ["06:00", "14:00"]})["shift"]) == ["06:00", "14:00"]
    assert list(read("shift,k\n06:00,1\n")["shift"]) == ["06:00"]


@pytest.mark.parametrize("labels", [["1:20", "1:40", "1:80"], ["14 days", "7 days"]])
def test_titres_and_labels_stay_categories(labels):
    assert list(encode({"x": labels}).x.cat.categories) == labels


def test_a_word_among_durations_is_refused(read):
    with pytest.raises(DataError, match="'stay' holds durations, but has 'long' in line 4"):
        read("stay,k\n1:00:00,1\n26:00:00,2\nlong,3\n")


def test_an_outcome_of_durations_is_in_days_and_says_so():
    data = {"y": ["6:00:00", "36:00:00", "48:00:00"], "a": [0, 1, 0], "x": [1, 1, 2]}
    with pytest.warns(AnalysisWarning, match="'y' holds durations, so its effects are in days"):
        study = prepare(data, outcome="y", treatment="a", covariates="x")
    assert list(study.outcome) == [0.25, 1.5, 2]
