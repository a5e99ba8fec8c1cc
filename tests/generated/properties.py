"""What must hold of every study."""

import io
import re
import tempfile
from contextlib import contextmanager, redirect_stderr
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import bayes_incremental as bi
from tests.generated import observed, queries, reasons
from tests.generated.answers import Answer, answer
from tests.generated.recipes import stream
from tests.generated.studies import Study
from tests.generated.watching import (
    Refusal,
    checked_words,
    only_our_warnings,
    sampling,
    unless_refused,
)

_DRAWN, _REPORTED = 0.05, 0.015  # The shares of results and of studies. Both are slow to make.


def check(recipe):
    """Fit a study and question it. Raises all the faults that it finds, together.

    Returns the messages of the refusals: by query, or under "fit" if the study itself is refused.
    """
    study, answers, faults = Study(recipe), {}, []
    with only_our_warnings(), sampling() as sweeps:
        fit = unless_refused(study.fit)
    if isinstance(fit, Refusal):
        return {"fit": fit.message}
    assert sweeps, "The fit was not seen to sample, so a late refusal would not be seen either."

    @contextmanager
    def step():
        try:
            with only_our_warnings():
                yield
        except Exception as fault:
            faults.append(fault)

    with step():
        observed.check(fit, study)
    for name in queries.chosen(recipe):
        with step():
            answers[name] = found = answer(name, fit, study)
            if isinstance(found, Answer):
                check_numbers(found)
                check_display(found.result, is_drawn=stream(recipe.seed, name).random() < _DRAWN)
    with step():
        check_saving(fit, study, answers)
    if stream(recipe.seed, "report").random() < _REPORTED:
        with step():
            check_report(fit)
    if faults:
        raise ExceptionGroup(f"Study {recipe.seed} has faults.", faults)
    return {name: one.message for name, one in answers.items() if isinstance(one, Refusal)}


def check_numbers(found):
    """Every number is finite or has a reason not to be, and every interval is in order."""
    for path, (kind, table, notes) in found.tables.items():
        if len(lacking := reasons.unexplained(kind, table, notes)):
            raise AssertionError(
                f"{path} lacks {list(lacking)} for no stated reason:\n"
                + "\n".join([table.iloc[lacking.index].to_string(max_rows=6), *notes])
            )
        ends = table.filter(["band_lower", "lower", "upper", "band_upper"]).to_numpy()
        assert not (np.diff(ends) < 0).any(), f"{path} has ends out of order:\n{table}"


def check_display(result, is_drawn):
    """A result prints, and now and then is shown as in a notebook and is plotted."""
    if isinstance(result, pd.DataFrame):
        return
    checked_words(repr(result))
    if not is_drawn:
        return
    checked_words(result._repr_html_())
    try:
        if hasattr(result, "plot") and not isinstance(axes := unless_refused(result.plot), Refusal):
            np.ravel(axes)[0].figure.canvas.draw()
    finally:
        pyplot.close("all")


def check_report(fit):
    with tempfile.TemporaryDirectory() as folder:
        page = fit.report(Path(folder, "report.html"), by="group").read_text("utf-8")
    checked_words(re.sub(r"<[^>]*>", " ", page))


def check_saving(fit, study, answers):
    """A loaded fit prints alike, has the same data, and answers one query to the last bit."""
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        loaded = bi.load(fit.save(Path(folder, "fit.nc")))
    assert repr(loaded) == checked_words(repr(fit)), f"Saving changed\n{fit}\nto\n{loaded}"
    pd.testing.assert_frame_equal(loaded.data, fit.data, check_exact=True, obj="The loaded data")
    answered = [name for name, one in answers.items() if isinstance(one, Answer)]
    name = stream(study.recipe.seed, "saving").choice(answered)
    before, after = answers[name], answer(name, loaded, study)
    assert isinstance(after, Answer), f"After loading, {name} is refused: {after.message}"
    assert list(after.tables) == list(before.tables), f"Saving changed the tables of {name}."
    for (path, old), new in zip(before.tables.items(), after.tables.values(), strict=True):
        about = f"After loading, {path}"
        pd.testing.assert_frame_equal(new.values, old.values, check_exact=True, obj=about)
        assert new.notes == old.notes, f"{about} says {new.notes} for {old.notes}."
