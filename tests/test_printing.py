import io
import os
import subprocess
import sys
from contextlib import redirect_stdout

import pytest

import bayes_incremental as bi
from bayes_incremental.printing import printable, publishing
from tests.helpers import fit_people, people


@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_every_result_prints_in_cp1252():
    data, engines = people(400, effect=lambda x: 0.1 + 0 * x.age, binary=True)
    fit = fit_people(data, engines, draws=20, labels={"y": "Größe ≥ 5 身長"})
    best = fit.best_policy([0.5, 2], best="highest", depth=1)
    results = [
        *(fit, fit.cice(2, by="sex"), fit.vcide(1), fit.diagnose(), fit.sensitivity(2)),
        *(fit.importance(), fit.unit_effects(2), fit.targeting(2, best="highest")),
        *(best, best.policy, bi.compare({"one": fit}), fit.posterior_predictive(2)),
    ]
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    with redirect_stdout(stream):
        print(*results, results)
        print(fit.description, fit.cice([2, best.policy]).summary())
        print(fit.diagnose().summary().to_string())
        notes = [note for result in results for note in getattr(result, "notes", ())]
        print(notes, "\n".join(notes))
        with pytest.raises(bi.DataError) as refusal:
            fit.best_policy([2], best="highest")
        print(refusal.value)
    text = stream.buffer.getvalue().decode("cp1252")
    assert "delta = 2" in text
    assert "At delta = 2, the robustness value" in "".join(notes)
    assert "two or more delta" in text
    assert r"Größe >= 5 \u8eab\u9577" in text
    assert "δ" in repr(results[1])


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("cp1252", "delta - gamma"), ("cp437", "δ - gamma"), ("utf-8", "δ − γ")],
)
def test_only_what_the_output_lacks_is_spelt_out(encoding, expected):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)):
        assert printable("δ − γ") == expected
        with publishing():
            assert printable("δ − γ") == "δ − γ"


def test_the_users_own_output_is_left_as_it_was():
    script = "import sys, bayes_incremental as bi; bi.DataError; print(sys.stdout.errors)"
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == "strict"
