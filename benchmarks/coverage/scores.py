"""One run of the coverage study, and the summary of many."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayes_incremental as bi

from .designs import DESIGNS, SUBGROUP


def run(design: str, seed: int) -> list[dict[str, Any]]:
    """A default fit's scores, for each question and method."""
    with warnings.catch_warnings(record=True, action="always", category=bi.AnalysisWarning) as said:
        started = time.process_time()
        fit = DESIGNS[design].model(seed).fit(cores=1, random_seed=seed, progressbar=False)
        of_fit = {getattr(one.message, "code", None) for one in said} - {None}
        questions = list(DESIGNS[design].questions(fit))
        seconds = time.process_time() - started
    records = []
    for kind, target, effect, truth in questions:
        codes = of_fit | {one.code for one in effect.notices if one.severity == "warning"}
        for method, rows in effect.summary().groupby("method", sort=False):
            low, high = rows.get("band_lower", np.nan), rows.get("band_upper", np.nan)
            has_band = kind == SUBGROUP and "band_lower" in rows
            records.append(
                {
                    **{"design": design, "kind": kind, "target": target, "method": method},
                    "coverage": ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean(),
                    "band": float(((low <= truth) & (truth <= high)).all()) if has_band else None,
                    "error": (rows["estimate"] - truth).mean(),
                    "std_error": rows["std_error"].mean(),
                    "width": (rows["upper"] - rows["lower"]).mean(),
                    "warnings": " ".join(sorted(codes)),
                    "seconds": seconds,
                }
            )
    return records


def summary(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each design, target and method. `bias` is in standard errors."""
    records = records.assign(warned=records["warnings"] != "", band=records["band"].astype(float))
    groups = records.groupby(["design", "kind", "target", "method"], sort=False)
    means = groups.mean(numeric_only=True)
    columns = {
        "runs": groups.size(),
        "coverage": means["coverage"].round(3),
        "band_coverage": means["band"].round(3),
        "bias": (means["error"] / means["std_error"]).round(2),
        "width": means["width"].map(lambda width: float(f"{width:.3g}")),
        "warned": means["warned"].round(3),
        "warnings": groups["warnings"].agg(
            lambda runs: " ".join(sorted({*" ".join(runs).split()}))
        ),
    }
    return pd.DataFrame(columns).reset_index()
