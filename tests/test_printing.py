import io
import os
import subprocess
import sys
from contextlib import redirect_stdout

import pytest

import bayes_incremental as bi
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
    text = stream.buffer.getvalue().decode("cp1252")
    assert "from delta = 1" in text
    assert r"Größe >= 5 \u8eab\u9577" in text
    assert "from δ = 1" in repr(results[1])


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("cp1252", "delta - gamma"), ("cp437", "δ - gamma"), ("utf-8", "δ − γ")],
)
def test_so_do_frames_and_notes_when_the_output_is_redirected(encoding, expected):
    script = "import pandas as pd, bayes_incremental as bi; bi.Given; print(pd.Series(['δ − γ']))"
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    printed = subprocess.check_output([sys.executable, "-X", "utf8", "-c", script], env=environment)
    assert expected in printed.decode(encoding)
