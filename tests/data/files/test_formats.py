import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from bayes_incremental.data import encode, load_data, read_data
from bayes_incremental.errors import AnalysisWarning, DataError

WRITERS = {
    "xlsx": lambda d, path: d.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda d, path: d.set_index("age").to_parquet(path),
    "dta": lambda d, path: d.to_stata(path, write_index=False, version=118),
    "old.dta": lambda d, path: d.to_stata(path, write_index=False, version=114),
    "sav": pyreadstat.write_sav,
    "zsav": lambda d, path: pyreadstat.write_sav(d, path, compress=True),
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_clean_frame(clean, tmp_path, suffix):
    clean["visit"] = pd.date_range("2020-01-01", periods=len(clean))
    clean.loc[4, "income"] = clean.loc[6, "site"] = clean.loc[8, "visit"] = None
    file = tmp_path / f"data.{suffix}"
    WRITERS[suffix](clean, str(file))
    assert_frame_equal(encode(read_data(file)[list(clean)]), encode(clean), check_exact=True)
    some = read_data(
        file, columns=["smoker", "age"], categorical=["smoker"], missing=[clean.age[0]]
    )
    assert (list(some), some.smoker.dtype) == (["smoker", "age"], "category")
    assert list(some.age.isna()) == list(clean.age == clean.age[0])
    with pytest.raises(DataError, match="Did you mean 'age'"):
        read_data(file, columns=["agee"])


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_cut_short_is_refused(clean, tmp_path, suffix):
    file = tmp_path / f"data.{suffix}"
    WRITERS[suffix](clean, str(file))
    content = file.read_bytes()
    file.write_bytes(content[: len(content) * 3 // 4 + 1])
    with pytest.raises(DataError, match="cut short"):
        read_data(file)


def test_a_file_that_only_claims_to_be_sas_is_refused(tmp_path):
    (tmp_path / "a.sas7bdat").write_text("x,y\n1,2\n")
    with pytest.raises(DataError, match="cannot be read as a SAS file"):
        read_data(tmp_path / "a.sas7bdat")


@pytest.mark.parametrize(
    "write, name", [(pyreadstat.write_sav, "a.sav"), (pyreadstat.write_dta, "a.dta")]
)
def test_value_labels_make_a_category_only_if_they_cover_the_column(tmp_path, write, name):
    file = tmp_path / name
    labels = {"arm": {1: "Drug", 2: "Control"}, "age": {99: "Refused"}}
    write(pd.DataFrame({"arm": [2, 1], "age": [40, 99]}), str(file), variable_value_labels=labels)
    with pytest.warns(AnalysisWarning, match="'age' has labels for only some .*99 = Refused"):
        assert read_data(file).to_dict("list") == {"arm": ["Control", "Drug"], "age": [40, 99]}
    np.testing.assert_array_equal(read_data(file, missing=[99]).age, [40, np.nan])
    assert list(read_data(file, labels=False).arm) == [2, 1]


def test_values_that_spss_declares_missing_are_missing(tmp_path):
    file = tmp_path / "a.sav"
    pyreadstat.write_sav(pd.DataFrame({"x": [1.0, -9]}), str(file), missing_ranges={"x": [-9]})
    np.testing.assert_array_equal(read_data(file).x, [1, np.nan])


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_the_one_sheet_with_a_table_is_found(workbook):
    rows = [["Cohort"], [], ["x", "day"], [1.234, dt.date(2024, 1, 31)], [], [" 2 ", "2024-02-01"]]
    frame = read_data(workbook(notes=[["Read me"], ["Wave 2"]], data=rows))
    assert list(frame.x) == [1.234, 2]
    assert list(frame.day) == list(pd.date_range("2024-01-31", periods=2))


def test_a_choice_of_sheets_is_the_users(workbook):
    file = workbook(one=[["x", "y"], [1, 2]], two=[["x", "z"], [3, 4]])
    with pytest.raises(DataError, match="Several sheets hold data: 'one', 'two'"):
        read_data(file)
    with pytest.raises(DataError, match="There is no sheet 'three'"):
        read_data(file, sheet="three")
    for options in ({"sheet": "two"}, {"sheet": 3}, {"columns": ["x", "z"]}):
        assert list(read_data(file, **options).x) == [3]


def test_a_true_number_in_a_sheet_is_never_reread_by_a_decimal_mark(workbook):
    file = workbook(data=[["x", "y"], [1.234, "0,5"]])
    for options in ({}, {"decimal": ","}):
        assert read_data(file, **options).iloc[0].tolist() == [1.234, 0.5]


def test_a_bad_cell_is_named_by_its_row_in_the_sheet(workbook):
    rows = [[], ["x", "y"], [1, 1], [], [2, 2]]
    with pytest.raises(DataError, match="'x' holds numbers, but has 'ten' in sheet row 6"):
        read_data(workbook(data=[*rows, ["ten", 3]]))
    with pytest.warns(AnalysisWarning, match="'x' of book.xlsx has an error .* sheet row 6"):
        np.testing.assert_array_equal(
            read_data(workbook(data=[*rows, ["#DIV/0!", 3]])).x, [1, 2, np.nan]
        )


def test_the_example_is_causaldatas_own():
    from causaldata import nhefs_complete

    assert_frame_equal(load_data("nhefs"), nhefs_complete.load_pandas().data)
    with pytest.raises(DataError, match="no example named 'icu'"):
        load_data("icu")
