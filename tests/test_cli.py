import io
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayes_incremental as bi
from bayes_incremental.cli import main
from tests.disks import disk_with

# These fits are far too small to trust, and say so.
pytestmark = pytest.mark.filterwarnings("ignore:The doubly robust interval may not cover")

SITES = ["-2+3", "<b>York</b>", "=1+1", "@Zürich"]
COLUMNS = ["--outcome", "y", "--treatment", "a", "--covariates", "age", "=site"]
SAMPLING = {"draws": 20, "tune": 10, "chains": 2, "folds": 2, "cores": 1, "random_seed": 1}
QUICK = [f"--{name.replace('_', '-')}={value}" for name, value in SAMPLING.items()]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    a = rng.integers(0, 2, 100)
    frame = pd.DataFrame(
        {"y": a - 5 + rng.normal(size=100), "a": a, "age": rng.integers(30, 70, 100)}
    )
    frame["=site"] = SITES * 25
    frame["arm"] = frame.a.map({0: "placebo", 1: "drug"})
    frame["gaps"] = frame.y.mask(frame.index == 4)
    frame.to_csv("data.csv", index=False)
    return frame


def run(*arguments, file="data.csv"):
    return main([file, *COLUMNS, *QUICK, *arguments])


def library_fit(data):
    return bi.Model(data, "y", "a", ["age", "=site"]).fit(**SAMPLING, progressbar=False)


def read_table():
    return pd.read_csv("out.csv")


@pytest.mark.parametrize(
    "arguments, ask",
    [
        ([], lambda fit: fit.cie([0.2, 0.5, 1, 2, 5]).summary()),
        (
            ["--estimand", "cice", "--delta", "3", "--reference", "0.5", "--ci-prob", "0.8"],
            lambda fit: fit.cice(3, 0.5).summary(0.8),
        ),
        (
            ["--estimand", "cide", "--delta", "2", "--by", "age", "--working-model", "1 + age"],
            lambda fit: fit.cide(2, by="age", working_model="1 + age").summary(),
        ),
        (["--estimand", "vcide", "--delta", "2"], lambda fit: fit.vcide(2).summary()),
        (["--estimand", "treated_share", "--delta", "2"], lambda f: f.treated_share(2).summary()),
    ],
)
@pytest.mark.slow
def test_the_command_gives_the_librarys_numbers(data, capsys, arguments, ask):
    assert run(*arguments, "--csv", "out.csv") == 0
    expected = ask(library_fit(data))
    assert_frame_equal(read_table(), expected, check_dtype=False, check_categorical=False)
    printed = capsys.readouterr().out
    assert all(f"{estimate:.5g}" in printed for estimate in expected["estimate"])


def test_would_be_formulas_stay_text_and_numbers_stay_numbers(data, capsys):
    assert run("--by", "=site", "--delta", "2", "--csv", "out.csv") == 0
    table = read_table()
    assert list(table["'=site"].unique()) == ["'-2+3", "<b>York</b>", "'=1+1", "'@Zürich"]
    assert (table["estimate"] < 0).all()
    printed = capsys.readouterr().out
    assert all(f" {site} " in printed for site in SITES)


def test_options_reach_the_reader_and_the_model(data, tmp_path, capsys):
    odd = data.assign(a=data.arm, y=data.gaps).to_csv(sep="\t", decimal=",", na_rep="lost")
    (tmp_path / "odd.txt").write_text(odd + "Source: the registry\n", encoding="cp1252")
    reading = ["--separator", "tab", "--encoding", "cp1252", "--missing", "lost", "--footer", "1"]
    assert run(*reading, "--treated", "drug", "--dropna", "--csv", "out.csv", file="odd.txt") == 0
    expected = library_fit(data.drop(4)).cie([0.2, 0.5, 1, 2, 5]).summary()
    assert list(read_table()["estimate"]) == list(expected["estimate"])
    assert capsys.readouterr().err.startswith("bayes-incremental: warning: Dropped 1 row of 100")


def test_a_file_without_a_header_takes_names(data, capsys):
    data.to_csv("bare.csv", index=False, header=False)
    assert run(file="bare.csv") == 2
    assert "give the columns' --names" in capsys.readouterr().err
    assert run("--names", *data.columns, "--delta", "2", "--csv", "out.csv", file="bare.csv") == 0
    expected = library_fit(data).cie(2).summary()
    assert list(read_table()["estimate"]) == pytest.approx(list(expected["estimate"]), rel=1e-12)


def test_a_url_is_refused(data, capsys):
    assert run(file="https://example.invalid/data.csv") == 2
    assert "is a URL, and only local files are read" in capsys.readouterr().err


def test_the_saved_fit_gives_the_same_table(data):
    assert run("--delta", "2", "--save", "fit.nc", "--csv", "out.csv") == 0
    assert list(bi.load("fit.nc").cie(2).summary()["estimate"]) == list(read_table()["estimate"])


@pytest.mark.slow
def test_the_report_is_written(data, tmp_path):
    assert run("--delta", "0.5", "2", "--by", "=site", "--report", "report.html") == 0
    assert "&lt;b&gt;York&lt;/b&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["--outcome", "yy"], "Column 'yy' is not in the file. Did you mean 'y'?"),
        (["--treatment", "arm"], "treated: either --treated 'drug' or --treated 'placebo'"),
        (["--outcome", "arm"], "either --event 'drug' or --event 'placebo'"),
        (["--names", "y", "a"], "--names has 2 names, but line 1 has 6 fields"),
        (["--outcome", "gaps"], "pass --dropna"),
        (["--by", "arm"], "--by names 'arm', which is not among the --covariates"),
        (["--delta", "0"], "positive"),
        (["--delta", "two"], "invalid float value: 'two'"),
        (["--reference", "2"], "The cie has no reference"),
        (["--ci-prob", "95"], "--ci-prob is 95"),
        (["--working-model", "1 + age"], "--working-model needs --by"),
        (["--folds", "90"], "too few for 90 folds. Use --folds"),
        (["--seed", "-1"], "seed"),
        (["--colour"], "unrecognized arguments: --colour"),
        (["--csv", "absent/out.csv"], "its folder does not exist"),
        (["--report", "."], "it is a folder"),
        (["--csv", "./data.csv"], "that would overwrite the data"),
        (["--csv", "fit.nc"], "that would overwrite the file of --csv"),
    ],
)
def test_a_users_error_is_one_line_and_comes_before_the_fit(
    data, tmp_path, capsys, arguments, message
):
    assert run("--save", "fit.nc", *arguments) == 2
    printed, error = capsys.readouterr()
    assert (printed, error.count("\n")) == ("", 1)
    assert error.startswith("bayes-incremental: error: ")
    assert message in error
    # The fit is saved as soon as it exists.
    assert [file.name for file in tmp_path.iterdir()] == ["data.csv"]


@pytest.mark.parametrize(
    "mistake, advice, mended",
    [
        (["--working-model", "1 + age"], "needs --by", ["--by", "age"]),
        (["--ci-prob", "95"], "such as 0.95", ["--ci-prob", "0.95"]),
        (["--csv", "absent/out.csv"], "Choose another path", ["--csv", "out.csv"]),
        (["--treatment", "arm"], "--treated 'drug'", ["--treated", "drug"]),
    ],
)
@pytest.mark.slow
def test_the_commands_advice_leads_to_the_librarys_numbers(data, capsys, mistake, advice, mended):
    asked = ["--delta", "2", "--csv", "out.csv", *mistake]
    assert run(*asked) == 2
    assert advice in capsys.readouterr().err
    assert run(*asked, *mended) == 0
    projection = {"by": "age", "working_model": "1 + age"} if "--by" in mended else {}
    expected = library_fit(data).cie(2, **projection).summary()
    assert_frame_equal(read_table(), expected, check_dtype=False, check_categorical=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_incremental.AnalysisWarning")
def test_its_advice_over_time_leads_to_the_librarys_numbers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    panel = bi.simulate.feedback(60, 0).data.round(3)
    panel["y"] = panel["y"].mask(panel["id"] % 9 == 0)
    panel.to_csv("panel.csv", index=False)
    asked = ["panel.csv", "--outcome=y", "--treatment=a", "--covariates=l", "--baseline=x0", *QUICK]
    units = ["--id=id", "--time=time"]
    for mistake, advice in [
        ([], "--baseline needs --id and --time. Pass those too."),
        (units[:1], "Pass both"),
        ([*units, "--dropna"], "Leave it out."),
        ([*units, "--by=l"], "choose among ['x0'"),
        ([*units, "--delta=20"], "Fit with --delta-range 0.1 20."),
    ]:
        assert main([*asked, *mistake]) == 2
        assert advice in capsys.readouterr().err
    mended = [*units, "--by=x0", "--delta=20", "--delta-range", "0.1", "20", "--csv=out.csv"]
    assert main([*asked, *mended]) == 0
    model = bi.LongitudinalModel(panel, "y", "a", ["l"], id="id", time="time", baseline=["x0"])
    fit = model.fit(**SAMPLING, delta_range=(0.1, 20), progressbar=False)
    assert_frame_equal(read_table(), fit.cie(20, by="x0").summary(), check_dtype=False)


def test_a_full_disk_does_not_cost_the_table(data, tmp_path, capsys):
    with disk_with(10_000):
        status = run("--delta", "2", "--save", "fit.nc", "--csv", "out.csv")
    printed, error = capsys.readouterr()
    assert status == 2
    assert "error: Cannot write --save to 'fit.nc'" in error
    assert all(f"{estimate:.5g}" in printed for estimate in read_table()["estimate"])
    assert not (tmp_path / "fit.nc").exists()


def test_a_terminal_without_unicode_still_gets_the_table(data, monkeypatch):
    screen = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(screen, "ascii"))
    assert run("--by", "=site") == 0
    assert rb"@Z\xfcrich" in screen.getvalue()


def test_a_saved_fit_answers_on_another_scale_without_its_data_file(data, capsys):
    assert run("--save", "fit.nc") == 0
    question = ["--estimand", "cice", "--scale", "per_treated", "--csv", "out.csv"]
    capsys.readouterr()
    assert main(["fit.nc", *question]) == 0
    expected = library_fit(data).cice([0.2, 0.5, 2, 5], scale="per_treated").summary()
    assert_frame_equal(read_table(), expected, check_dtype=False)
    assert "per further unit with a = 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("fit_v4.nc", "--horizons 2020-01-08 --estimand treated_share --delta 2", "2020-01-08"),
        ("fit_v10.nc", "--estimand cice --measure rmst --scale ratio --delta 2", "restricted mean"),
        ("fit_v11.nc", "--estimand mean_dose", "mean_dose"),
    ],
)
def test_saved_fits_of_other_designs_take_their_own_options(name, options, words, capsys):
    assert main([str(Path(__file__).parent / "fixtures" / name), *options.split()]) == 0
    assert words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--seed 2", "which --random-seed cannot change"),
        ("--covariates age", "which --covariates cannot change"),
        ("--by height", "not a covariate"),
        ("--scale ratio", "Pass --estimand cice"),
        ("--csv fit.nc", "overwrite the saved fit"),
    ],
)
def test_a_saved_fit_refuses_what_it_cannot_do(data, options, message, capsys):
    shutil.copy(Path(__file__).parent / "fixtures" / "fit_v1.nc", "fit.nc")
    assert main(["fit.nc", *options.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_scale_that_the_outcome_lacks_is_refused_before_sampling(data, capsys):
    assert run("--estimand", "cice", "--scale", "odds_ratio", "--save", "fit.nc") == 2
    assert "Use --scale ratio" in capsys.readouterr().err
    assert not Path("fit.nc").exists()
