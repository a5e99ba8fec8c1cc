"""Bias, width and coverage of 95% intervals with real BART fits, at n = 1,000.

    python -m benchmarks.coverage [--runs 200] [--designs hard paper] [--workers 2]

Finished runs are kept in benchmarks/runs/coverage.jsonl, so the study resumes where it stopped.
Delete that file after a change to the library.
"""

import argparse
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi

from .common import RUNS, markdown, resume

DESIGNS = ["paper", "kang_schafer", "binary", "no_overlap", "clustered", "constant_cide", "hard"]
METHODS = {
    "posterior": "posterior",
    "corrected_posterior": "corrected",
    "doubly_robust": "doubly robust",
}
# With a constant CIDE at δ = 1, the V-CIDE is 0 there and small at 1.5.
VCIDE_DELTAS = [1, 1.5]


def quantiles(design: str, probabilities: np.ndarray) -> np.ndarray:
    """Of the first covariate, which is V."""
    return 8 * probabilities - 4 if design == "paper" else special.ndtri(probabilities)


def degree(design: str) -> int:
    """Of the working model: the paper's is a quadratic, and the others get a line."""
    return 2 if design == "paper" else 1


@cache
def truths(design: str) -> dict[str, Any]:
    study = getattr(bi.simulate, design)(10)
    v = study.covariates[0]
    nodes, grid = (
        quantiles(design, p) for p in ((np.arange(2000) + 0.5) / 2000, np.linspace(0.05, 0.95, 19))
    )
    curve = study.truth("cice", 5, 0.2, at={v: nodes})[0]
    return {
        "grid": grid,
        "CIE(2)": study.truth("cie", 2),
        "CICE(5, 0.2)": study.truth("cice", 5, 0.2),
        "CIDE(1)": study.truth("cide", 1),
        "coefficients": np.polynomial.polynomial.polyfit(nodes, curve, degree(design)),
        "curve": study.truth("cice", 5, 0.2, at={v: grid})[0],
        "V-CIDE by V": study.truth("vcide", VCIDE_DELTAS, by=v),
        "V-CIDE over X": study.truth("vcide", VCIDE_DELTAS),
    }


def run(design: str, seed: int) -> list[dict[str, Any]]:
    """One data set's records. The fit has the default models, with fewer and shorter chains."""
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    study, truth = getattr(bi.simulate, design)(1000, seed), truths(design)
    engines = {"propensity_model": bi.BART(thin=3), "outcome_model": bi.BART(thin=3)}
    fit = study.model(**engines).fit(
        200, tune=400, chains=2, cores=1, random_seed=seed, progressbar=False
    )
    v, records = study.covariates[0], []

    def record(target: str, method: str, **values: Any) -> None:
        values = {name: float(value) for name, value in values.items()}
        records.append({"design": design, "target": target, "method": method, **values})

    def score(targets: list[str], table: pd.DataFrame, true: np.ndarray, label: str = "") -> None:
        """One record for each target, or one for a whole curve."""
        for method, rows in table.groupby("method"):
            name = label or METHODS[method]
            found = {
                "error": rows["estimate"].to_numpy() - true,
                "width": (rows["upper"] - rows["lower"]).to_numpy(),
                "covered": ((rows["lower"] <= true) & (true <= rows["upper"])).to_numpy(),
            }
            if targets == ["curve"]:
                record("curve", name, **{key: values.mean() for key, values in found.items()})
                low, high = rows["band_lower"], rows["band_upper"]
                inside = ((low <= true) & (true <= high)).all()
                record("band", name, width=(high - low).mean(), covered=inside)
                continue
            for i, target in enumerate(targets):
                record(target, name, **{key: values[i] for key, values in found.items()})

    contrast = fit.cice(5, 0.2)
    averages = {"CIE(2)": fit.cie(2), "CICE(5, 0.2)": contrast, "CIDE(1)": fit.cide(1)}
    for target, effect in averages.items():
        score([target], effect.summary(), truth[target])
    subtracted = fit.cice(5, 0.2, subtract_bias=True, methods="doubly_robust").summary()
    score(["CICE(5, 0.2)"], subtracted, truth["CICE(5, 0.2)"], "bias subtracted")
    ratio = contrast.remaining_bias()["bias_in_std_errors"].abs().item()
    record("bias warning", "", fired=any("bias" in note for note in contrast.notes), ratio=ratio)

    terms = ["1", v, f"I({v}**2)"][: degree(design) + 1]
    projection = fit.cice(5, 0.2, by=v, working_model=" + ".join(terms)).coefficients()
    score(["intercept", "slope", "square"][: len(terms)], projection, truth["coefficients"])
    score(["curve"], fit.cice(5, 0.2, by=v, at={v: truth["grid"]}).summary(), truth["curve"])

    for target, by in {"V-CIDE by V": v, "V-CIDE over X": None}.items():
        targets = [f"{target}, δ = {delta}" for delta in VCIDE_DELTAS]
        variance = fit.vcide(VCIDE_DELTAS, by)
        score(targets, variance.summary(), truth[target])
        narrow = fit.vcide(VCIDE_DELTAS, by, interval="delta", methods="doubly_robust")
        score(targets, narrow.summary(), truth[target], "delta method")
        if design == "constant_cide":
            for test in variance.test().itertuples():
                record(f"{target}, δ = {test.delta:g}", test.test, rejected=test.p_value < 0.05)
    return records


def report(records: pd.DataFrame) -> str:
    """Markdown tables whose cells are "coverage (bias, width)"."""

    def cell(rows: pd.DataFrame) -> str:
        figures = [f"{rows[name].mean():.2g}" for name in ("error", "width")]
        shown = ", ".join(figure for figure in figures if figure != "nan")
        return f"{rows['covered'].mean():.1%} ({shown})"

    def table(rows: pd.DataFrame) -> str:
        cells = rows.groupby(["design", "target", "method"], sort=False).apply(cell)
        order = [*METHODS.values(), "bias subtracted", "delta method"]
        wide = cells.unstack().reindex(cells.index.droplevel("method").unique())
        return markdown(wide[[method for method in order if method in wide]].reset_index())

    target = records["target"]
    sections = {
        "Averages": target.str.match("CI"),
        "Projection coefficients": target.isin(["intercept", "slope", "square"]),
        "Curves and bands": target.isin(["curve", "band"]),
        "V-CIDE": target.str.match("V-CIDE")
        & records["covered"].notna()
        & ~(target.str.endswith("1.5") & (records["design"] != "constant_cide")),
    }
    parts = [f"### {title}\n\n{table(records[rows])}" for title, rows in sections.items()]
    for title, column, rows, columns in [
        ("Runs with the bias warning", "fired", "target", "design"),
        ("Tests that reject, on constant_cide", "rejected", "target", "method"),
    ]:
        if column in records:
            rates = records.dropna(subset=column).pivot_table(column, rows, columns, sort=False)
            parts.append(f"### {title}\n\n{markdown(rates.map('{:.1%}'.format).reset_index())}")
    return "\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--record", type=Path, default=RUNS / "coverage.jsonl")
    args = parser.parse_args()
    jobs = [(design, seed) for seed in range(args.runs) for design in args.designs]
    print(report(resume(args.record, run, jobs, args.workers)))


if __name__ == "__main__":
    main()
