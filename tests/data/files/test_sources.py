import gzip
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import bayes_incremental as bi
from bayes_incremental.data import read_data
from bayes_incremental.errors import AnalysisWarning, DataError

TABLE = pd.DataFrame({"X": [1.5, 2.5], "SITE": ["Hull", "York"]})
WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "csv.gz": lambda path: TABLE.to_csv(path, index=False),
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "parquet": TABLE.to_parquet,
    "dta": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "old.dta.gz": lambda path: TABLE.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "por": lambda path: pyreadstat.write_por(TABLE, path),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, path),
}


class Pipe(io.RawIOBase):
    """A stream that has no name, cannot seek, and gives a little at a time."""

    def __init__(self, content):
        self._rest = io.BytesIO(content)

    def read(self, size):
        return self._rest.read(min(size, 500))


def assert_open_files_give(expected, path):
    with path.open("rb") as named:
        for stream in (named, io.BytesIO(path.read_bytes()), Pipe(path.read_bytes())):
            assert_frame_equal(read_data(stream), expected)
            assert not stream.closed


@pytest.mark.parametrize("suffix", WRITERS)
def test_an_open_file_of_any_format_is_read_and_left_open(tmp_path, suffix):
    WRITERS[suffix](str(path := tmp_path / f"a.{suffix}"))
    assert_open_files_give(TABLE, path)


@pytest.mark.parametrize("name", ["cohort.rds", "ascii.rds", "cohort.rda", "stays.xls", "tabs.txt"])
def test_so_is_one_that_another_program_wrote(fixtures, name):
    assert_open_files_give(read_data(fixtures / name), fixtures / name)


def test_text_keeps_the_encoding_that_it_was_opened_with(tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress("x,b\nŁódź,1".encode("cp1250")))
    with gzip.open(path, "rt", encoding="cp1250") as stream:
        assert list(read_data(stream, encoding="cp1250").x) == ["Łódź"]
        assert not stream.closed


def test_an_open_file_is_read_from_where_it_stands():
    stream = io.StringIO("1,2\nx,b\n3,4\n")
    stream.readline()
    assert list(read_data(stream).x) == [3]
    with pytest.raises(DataError, match=r"nothing left to read .* seek\(0\)"):
        read_data(stream)
    stream.close()
    with pytest.raises(DataError, match="Pass a file that is open for reading"):
        read_data(stream)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_binary_file_opened_as_text_is_refused(tmp_path, encoding):
    TABLE.to_parquet(path := tmp_path / "a.parquet")
    with path.open(encoding=encoding) as stream, pytest.raises(DataError, match='mode "rb"'):
        read_data(stream)


def test_both_models_take_an_open_file(clean, roles):
    clean["read"] = 1  # A frame with this column is still no file.
    for data in (io.StringIO(clean.to_csv()), Pipe(clean.to_parquet()), clean):
        assert repr(bi.Model(data, **roles)) == repr(bi.Model(clean, **roles))
    long = clean.assign(unit=np.arange(120) // 2, t=np.arange(120) % 2)
    over_time = {**roles, "id": "unit", "time": "t"}
    from_file = bi.LongitudinalModel(io.StringIO(long.to_csv()), **over_time)
    assert repr(from_file) == repr(bi.LongitudinalModel(long, **over_time))


@pytest.mark.parametrize(
    "url", ["https://example.invalid/a.csv?key=k", "s3://b/a.parquet", Path("ftp://a.invalid/a")]
)
def test_a_url_is_refused(url, roles):
    for use in (read_data, lambda data: bi.Model(data, **roles)):
        with pytest.raises(DataError, match=r"^The data's path is a URL, .* Download the file"):
            use(url)


@pytest.mark.parametrize(
    "content, options",
    [
        ("1.5,Hull\n2.5,York", {}),
        ("1.5 Hull\n2.5 York", {}),
        ("1,5;Hull;\n2,5;York;", {}),
        (",1.5,Hull\n,2.5,York", {}),
        ("Cohort\nold,names\n1.5,Hull\n2.5,York", {"header": 2}),
    ],
)
def test_names_stand_in_for_a_header(read, content, options):
    assert_frame_equal(read(content, names=list(TABLE), **options), TABLE)
    assert list(read(content, names=list(TABLE), columns=["SITE"], **options)) == ["SITE"]


def test_names_serve_a_sheet_too(tmp_path):
    TABLE.to_excel(tmp_path / "a.xlsx", header=False, index=False, startrow=2, startcol=1)
    assert_frame_equal(read_data(tmp_path / "a.xlsx", names=list(TABLE)), TABLE)


@pytest.mark.parametrize(
    "content, names, message",
    [
        ("1,2,3\n4,5,6", ["a", "b"], "`names` has 2 names, but line 1 has 3 fields"),
        ("1,2\n4,5", ["a", "b", "c"], "`names` has 3 names, but line 1 has 2 fields"),
        ("age,site\n40,Hull", ["a", "b"], "Line 1 looks like a header"),
        ("A,B\nx,y", ["a", "b"], "To leave it out, set `header` to 1"),
        ("1,2", ["a", "a"], "names 'a' twice"),
        ("1,2", [], "`names` is empty"),
        ("1,2\n3,4", None, "If the file has no header, give the columns' `names`"),
    ],
)
def test_names_that_do_not_fit_are_refused(read, content, names, message):
    with pytest.raises(DataError, match=re.escape(message)):
        read(content, names=names)


def test_a_title_read_as_data_gets_a_warning(read):
    with pytest.warns(AnalysisWarning, match="Line 1 looks like a title"):
        assert len(read("Cohort,\nHull,1\nYork,2", names=["site", "x"])) == 3
