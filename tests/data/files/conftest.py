from pathlib import Path

import pytest

from bayes_incremental.data import read_data


@pytest.fixture
def fixtures():
    """The folder of files that other programs wrote. Its `make` scripts say how."""
    return Path(__file__).with_name("fixtures")


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        file = tmp_path / name
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(file, **options)

    return read
