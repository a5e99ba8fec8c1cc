"""A default analysis of each real data set that we know: its warnings, and its report.

    python -m benchmarks.real_data FOLDER [--only rhc rossi]

The folder holds the files that the package cannot ship. The fits and the reports are written to
benchmarks/runs/real, and a fit that is already there is used again.

| file | from |
|---|---|
| icu_pseudo_data.csv | the repository alecmcclean/NPCIE |
| rhc.csv | right heart catheterisation, in MCFpy/replication_BML_2024 |
| nhanes_2009_2012_adults.csv | the adults of `NHANESraw`, in the R package NHANES |
| rotterdam.csv | the R package survival |
| advertisement.rda, campaign_wide.rda | the R package rbw |
| mscm.csv | the R package htree |
| rossi_weekly.csv | `Rossi`, in the R package carData |
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import bayes_incremental as bi

from . import scale
from .common import RUNS

type Model = bi.Model | bi.LongitudinalModel


def nhefs_dose(folder: Path) -> Model:
    names = ["sex", "race", "age", "education", "smokeyrs", "exercise", "active", "wt71"]
    labels = {"wt82_71": "weight gain (kg)", "smokeintensity": "number of cigarettes a day"}
    dose = bi.Dose("smokeintensity", per=10)
    return bi.Model(bi.load_data("nhefs"), "wt82_71", dose, names, labels=labels)


def nhefs_imputed(folder: Path) -> Model:
    names = ["sex", "age", "wt71", "smokeintensity", "income", "cholesterol", "sbp"]
    labels = {"wt82_71": "weight gain (kg)", "qsmk": "quitting smoking"}
    data = bi.load_data("nhefs")
    return bi.Model(data, "wt82_71", "qsmk", names, labels=labels, missing_covariates="impute")


def recid(folder: Path) -> Model:
    names = ["priors", "tserved", "felon", "alcohol", "drugs", "black", "married", "educ", "age"]
    outcome = bi.Survival("durat", "cens", event=0, censored=1)
    return bi.Model(bi.load_data("recid"), outcome, "workprg", names)


def rhc(folder: Path) -> Model:
    codes = ["ca", "cat1", "cat2", "income", "ninsclas", "race"]
    data = bi.read_data(folder / "rhc.csv", categorical=codes)
    return bi.Model(data, "dth30", "swang1", list(data.columns.drop(["dth30", "swang1"])))


def nhanes(folder: Path, **options: Any) -> Model:
    names = "Gender Age Race1 Education MaritalStatus Poverty HomeOwn Work BMI Diabetes Smoke100"
    design = {"weights": "WTMEC2YR", "cluster": "SDMVPSU", "strata": "SDMVSTRA", "dropna": True}
    labels = {"BPSysAve": "systolic pressure (mmHg)", "PhysActive": "being active"}
    roles = folder / "nhanes_2009_2012_adults.csv", "BPSysAve", "PhysActive", names.split()
    return bi.Model(*roles, dropout_model=bi.BART(), labels=labels, **design, **options)


def rotterdam(folder: Path) -> Model:
    names = ["year", "age", "meno", "size", "grade", "nodes", "pgr", "er", "chemo"]
    labels = {"dtime": "days since surgery", "death": "death", "hormon": "hormone therapy"}
    outcome = bi.Survival("dtime", "death")
    return bi.Model(folder / "rotterdam.csv", outcome, "hormon", names, labels=labels)


def advertisement(folder: Path) -> Model:
    names = "log_TotalPop PercentOver65 log_Inc PercentHispanic PercentBlack density CanCommute"
    covariates = [*names.split(), "per_collegegrads"]
    return bi.Model(folder / "advertisement.rda", "Cont", bi.Dose("TotAds", per=1000), covariates)


def union(folder: Path) -> Model:
    roles = {"id": "nr", "time": "year", "baseline": ["educ", "black", "hisp"]}
    roles["labels"] = {"lwage": "log hourly wage", "union": "union membership"}
    return bi.LongitudinalModel(bi.load_data("union"), "lwage", "union", ["married"], **roles)


def mscm(folder: Path) -> Model:
    """Does a mother's stress make her child ill? A day's illness is taken to follow its stress."""
    names = "married edu emp chealth mhealth race csex housesize billness bstress"
    roles = {"id": "id", "time": "day", "baseline": names.split(), "gaps": "lost"}
    return bi.LongitudinalModel(folder / "mscm.csv", "illness", "stress", **roles)


def rossi(folder: Path) -> Model:
    """Does work keep released prisoners from arrest?"""
    path = folder / "rossi_weekly.csv"
    long = bi.from_wide(path, "emp", final="arrest", last="week", time="week")
    baseline = ["fin", "age", "race", "wexp", "mar", "paro", "prio", "educ"]
    roles = {"id": "id", "time": "week", "baseline": baseline, "survival": True}
    labels = {"week": "weeks since release", "emp": "being in work", "arrest": "arrest"}
    return bi.LongitudinalModel(long, "arrest", "emp", labels=labels, **roles)


def campaign(folder: Path) -> Model:
    """Does going negative win votes?"""
    varying = ["d.gone.neg", "dem.polls", "undother"]
    long = bi.from_wide(folder / "campaign_wide.rda", varying, final="demprcnt", time="week")
    baseline = ["camp.length", "deminc", "base.poll", "base.und", "office", "year"]
    roles = {"id": "id", "time": "week", "baseline": baseline}
    return bi.LongitudinalModel(long, "demprcnt", varying[0], varying[1:], **roles)


MODELS: dict[str, Callable[[Path], Model]] = {
    "nhefs": lambda folder: scale.nhefs(folder).model,
    **{one.__name__: one for one in (nhefs_dose, nhefs_imputed, recid)},
    "icu": lambda folder: scale.icu(folder / "icu_pseudo_data.csv").model,
    "icu_copies": lambda folder: scale.icu(folder / "icu_pseudo_data.csv", False).model,
    **{one.__name__: one for one in (rhc, nhanes, rotterdam, union, campaign, mscm, rossi)},
    "nhanes_imputed": partial(nhanes, missing_covariates="impute"),
    "advertisement": advertisement,
}


def analyse(name: str, folder: Path, has_report: bool) -> None:
    saved = RUNS / "real" / f"{name}.nc"
    saved.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(record=True, action="always", category=bi.AnalysisWarning) as said:
        model, start = MODELS[name](folder), time.perf_counter()
        if saved.exists():
            fit = bi.load(saved)
        else:
            fit = model.fit(random_seed=1, progressbar=False)
            print(f"{name}: {time.perf_counter() - start:.1f} s to fit")
            fit.save(saved)
        print(fit.cice(fit.description.deltas))
    for message in dict.fromkeys(str(one.message) for one in said):
        print(f"warning: {message}")
    print(fit.diagnose(), end="\n\n", flush=True)
    if has_report:
        fit.report(saved.with_suffix(".html"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--no-reports", dest="reports", action="store_false")
    args = parser.parse_args()
    for name in args.only:
        analyse(name, args.folder, args.reports)


if __name__ == "__main__":
    main()
