from pathlib import Path

import pandas as pd
import pytest

import bayes_incremental as bi
from tests.helpers import NHEFS

ICU = Path(__file__).parents[2] / "shared" / "data" / "icu_pseudo_data.csv"


@pytest.fixture(scope="session")
def default_nhefs_fit():
    return bi.Model(bi.load_data("nhefs"), **NHEFS).fit(random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def icu_data():
    if not ICU.exists():
        pytest.skip("The public ICU file carries no licence, so it is not part of the project.")
    return pd.read_csv(ICU).astype({"site": "category"})
