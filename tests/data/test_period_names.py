"""Periods that have names. Each list is written in the order of time."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_incremental as bi
from bayes_incremental.cli import main
from bayes_incremental.data.panels.times import code_times, find_periods
from tests.helpers import influence, linear_fit

NAMES = [
    ["Wave 1", "Wave 2", "Wave 10"],
    ["wave_9", "Wave 10", "WAVE11"],
    ["wave-2", "wave-9", "wave-10"],
    ["W01", "W02", "W10"],
    ["V1", "V2", "V12"],
    ["1st visit", "2nd visit", "11th visit"],
    ["First wave", "Second wave", "Fourth wave"],
    ["Wave IV", "Wave V", "Wave IX"],
    ["Welle 2", "Welle 9", "Welle 10"],
    ["1 month", "6 months", "12 months"],
    ["Week 0.5", "Week 2", "Week 12"],
    ["Day -7", "Day -1", "Day 3"],
    ["t-2", "t-1", "t0"],
    ["Baseline", "Month 6", "Month 12"],
    ["Screening", "Baseline", "Week 4"],
    ["baseline", "Follow-up 1", "Follow-up 2"],
    ["pre", "mid", "post"],
    ["2019Q4", "2020Q1", "2020Q2"],
    ["Q4 2019", "Q1 2020", "Q3 2020"],
    ["4Q2019", "1Q2020", "2Q2020"],
    ["Q4 99", "Q1 00", "Q2 00"],
    ["2019-H2", "2020-H1", "2020-H2"],
    ["2019m9", "2019m10", "2020m1"],
    ["2019-W52", "2020-W01", "2020-W10"],
    ["Dec 2019", "Jan 2020", "Feb 2020"],
    ["September 2019", "May 2020", "Sept. 2020"],
    ["2019-Dec", "2020-Jan", "2020-Apr"],
    ["Dec-19", "Jan-20", "Feb-20"],
    ["12/2019", "1/2020", "10/2020"],
    ["12.2019", "01.2020", "10.2020"],
    ["2019-9", "2019-10", "2020-1"],
    ["Fall 2019", "Spring 2020", "Fall 2020"],
    ["2008-09", "2009-10", "2010-11"],
    ["2011-12", "2012-13", "2013-14"],
    ["1998/99", "1999/00", "2000/01"],
    ["2009-2010", "2010-2011", "2011-2012"],
    ["2001-03", "2003-05", "2005-07"],
    ["FY2009", "FY2010", "FY2011"],
    ["Wave 9 (2008)", "Wave 10 (2010)", "Wave 11 (2012)"],
    ["Cycle 1 Day 8", "Cycle 1 Day 15", "Cycle 2 Day 1"],
    ["Term 2, Year 1", "Term 1, Year 2", "Term 2, Year 2"],
]
UNCLEAR = [
    ["Week 2", "Month 1", "Year 1"],
    ["3 weeks before", "2 weeks before", "1 week before"],
    ["t-3", "t-2", "t-1"],
    ["Visit 2", "Baseline", "Visit 4"],
    ["Nov", "Dec", "Jan"],
    ["Q3", "Q4", "Q1"],
    ["Dec 18", "Dec 25", "Jan 1"],
    ["Fall 2019", "Winter 2019", "Spring 2020"],
    ["Fall 2009-2010", "Spring 2009-2010", "Fall 2010-2011"],
    ["Nov FY2020", "Dec FY2020", "Jan FY2020"],
    ["12/24", "12/31", "01/07"],
    ["0", "6", "final"],
    ["intake", "discharge", "home"],
]
STUDY = bi.simulate.attrition(120, 0)


def named(names):
    """The study's rows, shuffled, with a name for each of its three times."""
    data = STUDY.data.sample(frac=1, random_state=0)
    return data.assign(time=np.array(names)[data["time"] - 1])


@pytest.mark.parametrize("names", NAMES, ids=" ".join)
def test_names_are_put_in_the_order_of_time_and_kept(names):
    column = pd.Series(names, name="t").iloc[[2, 0, 1, 0]]
    read = bi.read_data(io.StringIO(column.to_csv(index_label="row")))["t"]
    for own in (column, column.astype("category"), read):
        codes, times = code_times(own)
        assert codes.tolist() == [2, 0, 1, 0]
        assert list(times) == names
        assert find_periods(times, names[1], "the times") == [1]


@pytest.mark.parametrize("names", UNCLEAR, ids=" ".join)
def test_an_unclear_order_is_never_guessed_and_can_be_given(names):
    with pytest.raises(bi.DataError, match=r"order is not known.*ordered=True"):
        code_times(pd.Series(names))
    given = pd.Categorical(names[::-1], categories=names, ordered=True)
    assert code_times(pd.Series(given))[0].tolist() == [2, 1, 0]


def test_months_are_still_dates():
    _, times = code_times(pd.Series(["2009-10", "2009-11", "2010-11"]))
    assert list(times) == list(pd.to_datetime(["2009-10-01", "2009-11-01", "2010-11-01"]))


def test_two_spellings_of_one_period_are_refused_until_they_agree():
    column = pd.Series(["Wave 2", "Wave 1", "wave 1"])
    with pytest.raises(bi.DataError, match=r"'Wave 1' and 'wave 1'.*spell them alike"):
        code_times(column)
    assert code_times(column.str.title())[0].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    "names",
    [
        ["Wave 1", "Wave 2", "Wave 10"],
        ["8", "9", "10"],
        ["Dec 2019", "Jan 2020", "Feb 2020"],
        ["31/12/2019", "15/01/2020", "14/02/2020"],
        ["pre", "mid", "post"],
    ],
)
def test_a_category_that_is_merely_alphabetical_is_put_in_the_order_of_time(names):
    with pytest.warns(bi.AnalysisWarning, match="alphabetical order.*order of time instead"):
        codes, times = code_times(pd.Series(pd.Categorical(names, ordered=True)))
    assert (codes.tolist(), list(times)) == ([0, 1, 2], names)


def test_an_alphabetical_category_that_cannot_be_mended_is_refused():
    names = ["Wave 1", "Wave 2", "Wave 10", "Final"]
    with pytest.raises(bi.DataError, match=r"alphabetical.*'Wave 10', 'Wave 2'.*categories="):
        code_times(pd.Series(pd.Categorical(names, ordered=True)))
    given = pd.Categorical(names, categories=names, ordered=True)
    assert code_times(pd.Series(given))[0].tolist() == [0, 1, 2, 3]


def test_an_order_that_was_chosen_is_kept_with_a_warning_if_the_names_contradict_it():
    names = ["Round 2", "Round 1", "Round 3"]
    column = pd.Series(pd.Categorical(names, categories=names, ordered=True))
    with pytest.warns(bi.AnalysisWarning, match="suggest another.*astype"):
        assert code_times(column)[0].tolist() == [0, 1, 2]
    assert code_times(column.astype("str"))[0].tolist() == [1, 0, 2]


@pytest.mark.slow
def test_named_periods_give_the_answer_of_numbered_ones_and_are_saved(tmp_path):
    names = ["Wave 2", "Wave 9", "Wave 10"]
    fit = linear_fit(STUDY, named(names), horizons=names[1:])
    numbered = linear_fit(STUDY, horizons=[2, 3])
    assert_allclose(influence(fit, "cie", 2), influence(numbered, "cie", 2))
    loaded = bi.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.cie(2).summary()["horizon"].tolist() == names[1:]
    assert repr(loaded.cie(2, horizons=names[1])) == repr(fit.cie(2, horizons=names[1]))


@pytest.mark.slow
def test_the_command_reads_named_periods(tmp_path):
    data, names = bi.simulate.feedback(80, 0, periods=3).data, ["Dec 2019", "Jan 2020", "Feb 2020"]
    data.assign(time=np.array(names)[data["time"] - 1]).to_csv(tmp_path / "long.csv", index=False)
    options = "--outcome y --treatment a --covariates l --id id --time time --delta 1 --seed 1"
    options += " --draws 10 --tune 10 --chains 1 --folds 2 --cores 1"
    files = [str(tmp_path / "long.csv"), "--csv", str(tmp_path / "out.csv")]
    assert main([*files, *options.split(), "--horizons", "Feb 2020"]) == 0
    row = pd.read_csv(tmp_path / "out.csv").set_index("method").loc["doubly_robust"]
    assert row["horizon"] == "Feb 2020"
    assert row["estimate"] == pytest.approx(data["y"].mean())
