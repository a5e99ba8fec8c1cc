"""The checks themselves find the faults that they are for."""

import os
import threading
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_incremental as bi
from tests.generated import reasons, runner, watching
from tests.generated.__main__ import summary

LONE = "There is no interval for 1 estimate, whose group has a single row."


def lacking(std_errors, notes, estimate=0.0):
    table = pd.DataFrame({"horizon": 2, "group": ["a", "b"], "method": "doubly_robust"})
    table = table.assign(estimate=estimate, std_error=std_errors)
    return list(reasons.unexplained("Effect.summary", table, notes))


def test_a_missing_number_needs_a_note_on_that_very_number():
    assert not lacking([np.nan, 1], [LONE])
    assert not lacking([np.nan, 1], [f"At horizon 2: {LONE}"])
    assert lacking([np.inf, 1], []) == ["std_error"]
    assert lacking([np.nan, 1], ["The methods disagree."]) == ["std_error"]
    assert lacking([np.nan, 1], [f"At horizon 1: {LONE}"]) == ["std_error"]
    assert lacking([np.nan, np.nan], [LONE]) == ["std_error"]
    assert lacking([np.nan, 1], [LONE], estimate=[np.nan, 0]) == ["estimate"]


def test_a_refusal_counts_only_if_it_comes_before_sampling():
    def refuse(sample):
        if sample:
            bi.BART(2).fit(np.arange(20.0)[:, None], np.arange(20.0), draws=2, tune=2)
        raise bi.DataError("No.")

    assert watching.unless_refused(refuse, False) == watching.Refusal("No.")
    with pytest.raises(AssertionError, match="after sampling"):
        watching.unless_refused(refuse, True)


def test_a_foreign_warning_is_a_fault_and_so_is_one_of_ours_that_shows_nan():
    with pytest.raises(RuntimeWarning), watching.only_our_warnings():
        np.log(0)
    with pytest.raises(AssertionError, match="shows nan"), watching.only_our_warnings():
        warnings.warn("The bias is nan standard errors.", bi.AnalysisWarning, stacklevel=1)


def dies_at_1(seed):
    return os._exit(3) if seed == 1 else runner.Verdict(seed, "fitted")


def hangs(seed):
    threading.Event().wait()


def test_a_crash_fails_only_its_own_study():
    found = list(runner.verdicts(range(3), judge=dies_at_1))
    assert [one.status for one in found] == ["fitted", "failed", "fitted"]
    assert "--first 1 --count 1\nRecipe(\n    seed=1," in str(found[1])
    assert "exit code 3" in str(found[1])
    assert "3 studies: 2 fitted, 0 refused, 1 failed." in summary(found)


def test_a_hang_fails_its_study_and_the_run_goes_on():
    found = runner.verdicts(range(3), jobs=2, judge=hangs, limit=0.5)
    assert ["had not ended" in one.detail for one in found] == [True] * 3
