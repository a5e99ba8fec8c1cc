"""Errors whose remedy, if followed, must not lead to a wrong answer."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from bayes_incremental.data import encode, prepare, read_data
from bayes_incremental.data.panels import PanelRoles, prepare_panel
from bayes_incremental.errors import DataError

CENSORED = [
    ["<5"] * 17 + ["6", "7.2", "12"],
    ["<5"] * 17 + ["5", "6", "7"],
    ["<5"] * 19 + ["8"] + ["<2"],
    [">100"] * 12 + ["98", "99", "100"],
    ["≤ 5", "≥100"] * 8 + ["20", "45"],
    ["< 0,5"] * 10 + ["0,7", "1,25", "haemolysed"],
    ["<LOD"] * 10 + ["1", "2"],
    ["<5 mg/L"] * 10 + ["6 mg/L", "19 mg/L"],
    ["<1e-3"] * 10 + ["2e-3", "0.5"],
    ["<5"] * 6 + ["6", "9", "14"] * 4,
    ["<5", *map(str, range(6, 60))],
]
BANDS = [
    ["<5", "5-10", ">10"],
    ["<65", ">=65"],
    ["< 18.5", "18.5–25", "≥ 25", "unknown"],
    ["0", "1 to 5", ">5"],
    ["0", "1", "2", ">2"],
    ["0", "≥1", "≥1"],
    ["≤6", "≤6", "≤6", "7", "≥8"],
    ["<1 month", "6 months", "1 year", ">2 years"],
]


def as_file(values):
    return io.StringIO(pd.DataFrame({"x": values, "k": 1}).to_csv(index=False))


@pytest.mark.parametrize("values", CENSORED, ids=lambda values: " ".join(values[:1] + values[-2:]))
def test_censored_values_are_refused_until_they_are_called_a_category(values):
    message = f"'x' holds censored measurements: .*{values[0]}.* Do not make those missing"
    data = pd.DataFrame({"x": values, "a": np.arange(len(values)) % 2})
    data["k"] = np.arange(len(values)) // 2 % 3
    for use in (
        lambda: read_data(as_file(values)),
        lambda: prepare(data, outcome="k", treatment="a", covariates="x"),
        lambda: prepare(data, outcome="x", treatment="a", covariates="k"),
    ):
        with pytest.raises(DataError, match=message):
            use()
    assert list(encode(data.astype({"x": "category"})).x) == values
    assert list(encode(read_data(as_file(values), categorical=["x"])).x) == values


@pytest.mark.parametrize("bands", BANDS, ids=" ".join)
def test_bands_stay_a_category(bands):
    assert list(encode(read_data(as_file(bands * 10))).x) == bands * 10


@pytest.mark.parametrize("chosen", [None, "Yes"])
@pytest.mark.parametrize("column, argument", [("a", "treated"), ("y", "event")])
def test_both_levels_are_offered(clean, roles, column, argument, chosen):
    data = clean.assign(**{column: clean.a.map({0: "Nein", 1: "Ja"})})
    both = f"either {argument}='Ja' or {argument}='Nein'"
    with pytest.raises(DataError, match=both):
        prepare(data, **roles, **{argument: chosen})
    long = data.assign(unit=data.index, t=1)
    names = PanelRoles.of(["age"], None, outcome="y", treatment="a", id="unit", time="t")
    with pytest.raises(DataError, match=both):
        prepare_panel(long, names, **{argument: chosen})


@pytest.mark.parametrize("asked, present", [("treated", "untreated"), ("not_exposed", "exposed")])
def test_a_columns_opposite_is_not_suggested(clean, roles, asked, present):
    with pytest.raises(DataError, match=f"'{asked}' is not in the data. The columns are"):
        prepare(clean.rename(columns={"a": present}), **roles | {"treatment": asked})


@pytest.mark.parametrize("date", ["01/02/2024", "01.02.2024", "01/02/24"])
def test_both_orders_of_a_date_are_offered_and_both_work(date):
    with pytest.raises(DataError) as refusal:
        read_data(as_file([date]))
    offered = re.findall('"(%.+?)"', str(refusal.value))
    assert [read_data(as_file([date]), date_format=one).x[0].month for one in offered] == [2, 1]
