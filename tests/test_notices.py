"""Warnings have documented codes, and a check says the same wherever it is read."""

import pickle
import re
import warnings
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import bayes_incremental as bi
from bayes_incremental.effects.horizons import _merged
from bayes_incremental.notices import Code, Notice, texts
from tests.helpers import known_fit

STUDY = bi.simulate.small(400, 0)


def caught(action, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as found:
        action(*arguments, **options)
    return [one.message for one in found if isinstance(one.message, bi.AnalysisWarning)]


def with_outlier(size):
    return known_fit(STUDY, STUDY.data.assign(y=STUDY.data["y"] + size * (STUDY.data.index == 17)))


def with_wrong_outcome_model(size):
    return known_fit(STUDY, outcome_model=bi.Given(STUDY.mu0, STUDY.mu1 + size))


def with_uncertain_propensity(size):
    noise = np.random.default_rng(3).normal(0, size, (2, 20, len(STUDY.data)))
    return known_fit(
        STUDY,
        STUDY.data.assign(y=STUDY.data["y"] + 20 * STUDY.data["a"]),
        propensity_model=bi.Given(special.expit(special.logit(STUDY.propensity) + noise)),
        outcome_model=bi.Given(STUDY.mu0, STUDY.mu1 + 20),
    )


def test_the_manual_lists_every_code_and_no_other():
    manual = (Path(__file__).parents[1] / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", manual, re.MULTILINE)) == set(Code)


def test_a_filter_for_one_code_leaves_the_other_warnings_and_the_notes():
    fit, asked = with_outlier(300), {"by": "x0", "at": [0, 50]}
    codes = {one.code for one in caught(fit.cice, 2, **asked)}
    assert {"influential_row", "extrapolation"} <= codes
    with warnings.catch_warnings(record=True, action="always") as found:
        warnings.simplefilter("ignore", bi.AnalysisWarning.with_code("influential_row"))
        effect = fit.cice(2, **asked)
    assert {one.message.code for one in found} == codes - {"influential_row"}
    assert any("It is the row at position 17" in note for note in effect.notes)


def test_an_unknown_code_is_refused():
    with pytest.raises(bi.DataError, match=r"No warning has the code 'outlier'.*influential_row"):
        bi.AnalysisWarning.with_code("outlier")


def test_a_pickled_warning_keeps_its_category_and_text():
    warning = caught(with_outlier(300).cice, 2)[0]
    copy = pickle.loads(pickle.dumps(warning))
    assert type(copy) is bi.AnalysisWarning.with_code(warning.code)
    assert str(copy) == str(warning)


@pytest.mark.parametrize(
    ("code", "check", "fitted", "sizes"),
    [
        ("influential_row", "influential rows", with_outlier, [0, 10, 15, 20, 30, 300]),
        ("methods_disagree", "agreement of methods", with_wrong_outcome_model, [0, 0.2, 0.3, 2]),
        ("remaining_bias", "remaining bias", with_uncertain_propensity, [0.01, 0.3, 0.5, 1]),
    ],
)
def test_the_diagnostics_warn_when_a_query_does_and_in_its_words(code, check, fitted, sizes):
    statuses = set()
    for fit in map(fitted, sizes):
        row = fit.diagnose(5).summary().set_index("check").loc[check]
        expected = [f"{row['finding']} {row['advice']}"] if row["status"] == "warning" else []
        assert [str(one) for one in caught(fit.cice, 5) if one.code == code] == expected
        statuses.add(row["status"])
    assert statuses == {"ok", "warning"}


def test_a_report_does_not_pass_a_check_that_one_of_its_effects_fails(tmp_path):
    # At a propensity near 0, an untreated row's outcome enters the level, and hardly the change.
    row = np.flatnonzero(STUDY.data["a"] == 0)[0]
    is_row = STUDY.data.index == row
    fit = known_fit(
        STUDY,
        STUDY.data.assign(y=STUDY.data["y"] + 300 * is_row),
        propensity_model=bi.Given(np.where(is_row, 1e-4, STUDY.propensity)),
    )
    assert fit.diagnose(2).summary().set_index("check")["status"]["influential rows"] == "ok"
    page = unescape(fit.report(tmp_path / "report.html", delta=2).read_text(encoding="utf-8"))
    assert "For the main results: One row moves the estimate by" in page
    assert "No row dominates" not in page


def test_horizons_share_a_notice_by_its_code_whatever_its_opening_words():
    first, second = (Notice(Code.INFLUENTIAL_ROW, f"Unit {unit} moves it.") for unit in (3, 41))
    other = Notice(Code.SMALL_GROUP, first.text)
    assert texts(_merged([(first, other), (second,)], ["1", "2"])) == (
        "At horizon 2: Unit 41 moves it. This also applies at 1.",
        "At horizon 1: Unit 3 moves it.",
    )


def test_notices_are_the_notes_as_records_with_the_codes_of_their_warnings():
    fit = known_fit(STUDY, STUDY.data.assign(y=STUDY.data["y"] + 3000 * (STUDY.data.index == 0)))
    with warnings.catch_warnings(record=True, action="always") as raised:
        effect = fit.cice(2)
    warned = [(one.code, one.message) for one in effect.notices if one.severity == "warning"]
    assert warned == [(one.message.code, str(one.message)) for one in raised]
    assert "influential_row" in dict(warned)
    assert tuple(one.message for one in effect.notices) == effect.notes
    assert tuple(one.message for one in fit.notices) == fit.description.doubts


def test_an_effect_keeps_its_warning_of_extrapolation():
    with pytest.warns(bi.AnalysisWarning):
        effect = with_outlier(300).cice(2, by="x0", at=[0, 50])
    (notice,) = (one for one in effect.notices if one.code == "extrapolation")
    assert re.search(r"runs from -?[\d.]{1,6} to -?[\d.]{1,6}\. ", notice.message)
    assert notice.message in effect.notes
