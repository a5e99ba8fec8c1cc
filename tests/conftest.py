from pathlib import Path

import pandas as pd
import pytest

import bayes_incremental as bi
from tests.helpers import NHEFS

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def default_nhefs_fit():
    return bi.Model(bi.load_data("nhefs"), **NHEFS).fit(random_seed=1, progressbar=False)


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"The licence of the public file {name} keeps it out of the project.")
    return pd.read_csv(SHARED / name)


@pytest.fixture(scope="session")
def icu_data():
    return shared_file("icu_pseudo_data.csv").astype({"site": "category"})


@pytest.fixture(scope="session")
def nhanes_data():
    data = shared_file("nhanes_2009_2012_adults.csv").dropna(subset=["BMI", "PhysActive"])
    return data.assign(psu=10 * data["SDMVSTRA"] + data["SDMVPSU"])
