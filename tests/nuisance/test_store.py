"""Large fits: their draws are predicted once, and their queries go to the executor."""

import gc
import pickle
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_incremental as bi
from bayes_incremental.nuisance.store import Store
from tests.disks import disk_with
from tests.helpers import QUICK, small_trees


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("bayes_incremental.nuisance.store._RESERVE", 0)
    return tmp_path


def counted(values):
    asked = []

    def block(draws):
        asked.extend(range(len(values))[draws])
        return values[draws]

    return Store(block, *values.shape), asked


@pytest.mark.parametrize("has_proc", [True, False])
@pytest.mark.parametrize("level", [0, 1e12])
def test_each_draw_is_predicted_once_and_keeps_its_digits(folder, level, has_proc, monkeypatch):
    if not has_proc:  # As on macOS and Windows.
        monkeypatch.setattr(
            "bayes_incremental.runtime.scratch.Path", lambda path: folder / "absent"
        )
    values = level + np.random.default_rng(0).normal(size=(12, 50))
    store, asked = counted(values)
    asked.clear()
    for draws in (slice(8, 12), slice(0, 8), slice(3, 10), slice(None)):
        assert_allclose(store(draws) - level, values[draws] - level, atol=1e-6 + 1e-15 * level)
    assert sorted(asked) == list(range(12))


@pytest.mark.parametrize("unit", [1, 1e-60, 1e60])
def test_tiny_values_keep_their_digits_in_any_unit(folder, unit):
    values = unit * np.geomspace(1, 1e-30, 40).reshape(4, 10)
    assert_allclose(counted(values)[0](slice(None)), values, rtol=1e-7)


@pytest.mark.parametrize("room", [0, 500])
def test_no_number_depends_on_the_file(folder, room):
    values = np.random.default_rng(0).normal(size=(6, 50))
    expected = counted(values)[0](slice(None))
    with disk_with(room):
        store, _ = counted(values)
        found = [store(slice(None)) for _ in range(2)]
    assert_array_equal(found, [expected, expected])


def test_a_disk_that_is_nearly_full_is_left_alone(folder, monkeypatch):
    monkeypatch.setattr("bayes_incremental.nuisance.store._RESERVE", 2**70)
    store, asked = counted(np.eye(6))
    for _ in range(2):
        asked.clear()
        assert_array_equal(store(slice(None)), np.eye(6))
        assert asked == list(range(6))


@pytest.mark.skipif(sys.platform != "linux", reason="Copies reach the file through /proc.")
def test_a_copy_shares_the_file_and_never_reads_another_in_its_place(folder):
    values = np.arange(12.0).reshape(3, 4)
    store = Store(values.__getitem__, 3, 4)
    store(slice(None))
    assert not any(folder.iterdir())
    copy = pickle.loads(pickle.dumps(store))
    copy._block = None  # It can only read.
    assert_array_equal(copy(slice(None)), values)

    copy = pickle.loads(pickle.dumps(store))
    del store
    gc.collect()
    other = Store((-values).__getitem__, 3, 4)  # Its file gets the same descriptor.
    other(slice(None))
    assert_array_equal(copy(slice(None)), values)
    assert_array_equal(other(slice(None)), -values)


class Counting(ProcessPoolExecutor):
    tasks = 0

    def submit(self, *args):
        self.tasks += 1
        return super().submit(*args)


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
@pytest.mark.slow
def test_a_large_fit_sends_its_queries_to_the_executor_while_that_is_open(monkeypatch):
    monkeypatch.setattr("bayes_incremental.nuisance.draws.HELD_IN_MEMORY", 0)
    model = bi.simulate.survey_dropout(random_seed=0).model(**small_trees())

    def answers(fit):
        return pd.concat([fit.cice([0.5, 2], by="x0").summary(), fit.vcide(2, by="x0").summary()])

    with Counting(1, get_context("spawn")) as pool:
        fit = model.fit(**QUICK, executor=pool)
        for_fit, sent = pool.tasks, answers(fit)
        assert pool.tasks > for_fit + 2
    pd.testing.assert_frame_equal(answers(fit), sent, check_exact=True)
    pd.testing.assert_frame_equal(answers(model.fit(**QUICK)), sent, check_exact=True)
