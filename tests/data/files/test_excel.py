"""Cells whose value is not stored in them: merged cells, and formulas."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest

from bayes_incremental.data import read_data
from bayes_incremental.errors import DataError


def workbook(rows, *merged):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for block in merged:
        book.active.merge_cells(block)
    book.save(file)
    return io.BytesIO(file.getvalue())


def with_results(file, *cells):
    """As a spreadsheet saves it: each (old, new) pair rewrites a formula's cell."""
    saved = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v />", "<v/>").replace("<v></v>", "<v/>")
            for before, after in (*cells, (' fullCalcOnLoad="1"', "")):
                text = text.replace(before, after)
            new.writestr(name, text)
    return io.BytesIO(saved.getvalue())


def test_a_merged_cell_holds_for_each_of_its_rows_and_a_blank_stays_missing():
    rows = [["ward", "age", "beds"], ["East", 1, 30], [None, 2], [None, 3], ["West", 4], [None, 5]]
    frame = read_data(workbook(rows, "A2:A4", "C2:C4", "C5:C6"))
    assert frame.ward.fillna("").tolist() == ["East", "East", "East", "West", ""]
    np.testing.assert_array_equal(frame.beds, [30, 30, 30, np.nan, np.nan])


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["Cohort"], ["id", "low", "high"], [1, 80, 120]], ["A1:C1"]),
        ([["id", "pressure"], [None, "low", "high"], [1, 80, 120]], ["A1:A2", "B1:C1"]),
        ([["id", "low", "high"], [], [1, 80, 120], []], ["A1:A2", "B1:B2", "C1:C2", "A3:A4"]),
        ([["id", None, "low", "high"], [1, None, 80, 120]], ["A1:B1", "A2:B2"]),
    ],
    ids=["title", "two rows of names", "tall rows", "a wide column"],
)
def test_merging_for_the_layout_adds_no_row_or_column(rows, merged):
    assert read_data(workbook(rows, *merged)).to_dict("records") == [
        {"id": 1, "low": 80, "high": 120}
    ]


@pytest.mark.parametrize(
    ("last", "block", "options", "high"),
    [
        ([2, "not done"], "B3:C3", {"missing": ["not done"]}, [120, np.nan]),
        (["Measured when seated"], "A3:C3", {"footer": 1}, [120]),
    ],
)
def test_a_value_across_columns_is_refused_until_it_is_explained(last, block, options, high):
    rows = [["id", "low", "high"], [1, 80, 120], last]
    with pytest.raises(DataError, match="is merged with the cell to its left in sheet row 3"):
        read_data(workbook(rows, block))
    np.testing.assert_array_equal(read_data(workbook(rows, block), **options).high, high)


def test_a_formula_is_refused_until_it_has_been_calculated():
    rows = [["id", "x"], [1, "=2*3"], [2, "=1-1"], [3, '=""']]
    with pytest.raises(DataError, match=r"'x' has a formula that was never .* sheet row 2 and 2"):
        read_data(workbook(rows))
    assert read_data(workbook(rows), columns=["id"]).id.tolist() == [1, 2, 3]
    calculated = with_results(
        workbook(rows),
        ("2*3</f><v/>", "2*3</f><v>6</v>"),
        ("1-1</f><v/>", "1-1</f><v>0</v>"),
        ('<c r="B4">', '<c r="B4" t="str">'),
    )
    np.testing.assert_array_equal(read_data(calculated).x, [6, 0, np.nan])


def test_zeros_that_only_stand_in_for_results_are_refused(fixtures):
    with pytest.raises(DataError, match="'twice' has a formula that was never calculated"):
        read_data(fixtures / "placeholders.xlsx", sheet="pending")
    assert read_data(fixtures / "placeholders.xlsx", sheet="calculated").twice.tolist() == [0, 4]


def test_an_xls_file_follows_the_same_rules(fixtures):
    with pytest.raises(DataError, match=r"'bmi' has a formula that was never .* sheet row 6"):
        read_data(fixtures / "merged.xls")
    frame = read_data(fixtures / "merged.xls", columns=["ward", "age"])
    assert frame.to_dict("list") == {"ward": ["East"] * 3 + ["West"], "age": [20, 30, 40, 50]}
