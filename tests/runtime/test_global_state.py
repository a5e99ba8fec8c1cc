"""The library leaves the user's process as it found it, also when it is used on threads."""

import logging
import os
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import matplotlib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.pymc.silence import quiet
from bayes_incremental.runtime.parallel import Workers, serial_blas, thread_map
from bayes_incremental.runtime.progress import progress_bar
from bayes_incremental.runtime.silencing import ignored_warnings, recorded_warnings
from tests.helpers import QUICK, small_trees


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def state():
    loggers = map(logging.getLogger, ("", "bambi", "pymc", "pymc.stats.convergence"))
    return {
        "warnings": (list(warnings.filters), warnings.showwarning),
        "loggers": [(one.disabled, one.level, list(one.filters)) for one in loggers],
        "blas": set(blas_threads()),
        "streams": [(stream, stream.errors) for stream in (sys.stdout, sys.stderr)],
        "environment": dict(os.environ),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "numpy": (np.geterr(), np.random.get_state()[1].tobytes()),  # noqa: NPY002
        "pandas": pd.get_option("display.max_colwidth"),
        "matplotlib": [matplotlib.rcParams[f"svg.{name}"] for name in ("hashsalt", "fonttype")],
    }


@contextmanager
def on_another_thread(context):
    """Enter and leave a context there."""
    with ThreadPoolExecutor(1) as thread:
        value = thread.submit(context.__enter__).result()
        try:
            yield value
        finally:
            thread.submit(context.__exit__, None, None, None).result()


@pytest.mark.parametrize(
    "make",
    [quiet, serial_blas, ignored_warnings, recorded_warnings, lambda: progress_bar("", 1, True)],
)
def test_nothing_stays_changed_if_the_first_thread_to_start_ends_first(make, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # The progress bar then takes itself for a terminal's.
    with threadpool_limits(2):
        before = state()
        with ExitStack() as first:
            first.enter_context(on_another_thread(make()))
            with make():
                first.close()
        assert state() == before


def test_blas_stays_on_one_thread_until_the_last_user_has_ended():
    before = blas_threads()
    with ExitStack() as first:
        first.enter_context(on_another_thread(serial_blas()))
        with serial_blas():
            first.close()
            assert set(blas_threads()) <= {1}
    assert blas_threads() == before


def test_only_the_quiet_thread_is_silenced(caplog):
    def speak(text):
        logging.getLogger("pymc").warning(text)
        warnings.warn(text, stacklevel=1)

    with pytest.warns(UserWarning) as caught:
        with on_another_thread(quiet()):
            speak("the user's")
        with quiet():
            thread_map(speak, ["ours", "ours, on a worker"], 2)
    assert [str(one.message) for one in caught] == caplog.messages == ["the user's"]


def test_each_thread_records_its_own_warnings_and_the_innermost_request_counts():
    with on_another_thread(recorded_warnings()) as others, recorded_warnings() as own:
        for _ in range(2):
            warnings.warn("kept", stacklevel=1)
        with ignored_warnings(FutureWarning):
            warnings.warn("ignored", FutureWarning, stacklevel=1)
            warnings.warn("of another category", stacklevel=1)
    assert list(map(str, own)) == ["kept", "kept", "of another category"]
    assert not others


def test_a_filter_that_a_library_leaks_during_a_fit_goes():
    before = list(warnings.filters)
    with Workers(1):
        with recorded_warnings():
            pass
        first, second = (warnings.catch_warnings(action="ignore") for _ in range(2))
        first.__enter__(), second.__enter__()
        first.__exit__()
        warnings.simplefilter("ignore", UserWarning)  # The second's, which now misses its copy.
        second.__exit__()
    assert warnings.filters == before


def test_a_filter_that_the_user_adds_beside_a_fit_of_trees_stays():
    with on_another_thread(Workers(1)):
        warnings.simplefilter("ignore", BytesWarning)
    assert warnings.filters[0] == ("ignore", None, BytesWarning, None, 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
@pytest.mark.parametrize(
    "engines",
    [
        small_trees(3),
        {"propensity_model": LogisticRegression(), "outcome_model": LinearRegression()},
        {"propensity_model": bi.BART(3, 1), "outcome_model": bi.Bambi("y ~ a + x0")},
    ],
    ids=["BART", "scikit-learn", "Bambi"],
)
def test_overlapping_analyses_leave_nothing_changed(engines):
    engines = {name: engines[name] for name in ("propensity_model", "outcome_model")}

    def analyse(seed, together):
        model = bi.simulate.small(80, seed).model(**engines)
        together.wait()
        fit = model.fit(**QUICK | {"draws": 10, "tune": 20, "cores": 1})
        for _ in range(3):
            repr(fit.cice(2, by="x0"))

    analyse(0, threading.Barrier(1))  # Other libraries change their own settings when imported.
    before = state()
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(analyse, range(3), [threading.Barrier(3)] * 3))
    assert state() == before
