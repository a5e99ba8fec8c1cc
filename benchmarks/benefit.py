"""Scales, differences, drivers, targeting and learnt policies, against the truth with real fits.

    python -m benchmarks.benefit [--runs 100] [--designs constant rule] [--workers 2]

The fits are kept in benchmarks/runs/fits, and their scores in benchmarks/runs/benefit.jsonl, so the
study resumes where it stopped. After a change to the queries, delete that file.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi

from .benefit_designs import DESIGNS, census, simulated, world
from .common import RUNS, fitted, markdown, resume

DELTA, REFERENCE = 3.0, 0.5
CANDIDATES = [0.5, 1, 2]
THIRDS = {"third": lambda x: pd.cut(x.x0, [-np.inf, -0.43, 0.43, np.inf], labels=list("abc"))}
GRID = special.ndtri(np.arange(1, 10) / 10)
WITH_SCALES = ["constant", "modifier", "binary", "survey_constant"]
WITH_ONE_EFFECT = ["constant", "survey_constant", "no_effect"]
MODIFIERS = {"modifier": "x3", "survey_rule": "x0"}
WITH_POLICIES = ["rule", "survey_rule", "no_effect"]
OVER_TIME = "panel_survey"

type Found = Iterator[tuple[str, pd.Series]]  # What was measured, and its value by method.


def covered(effect: Any, truth: Any, rows: slice = slice(None)) -> pd.Series:
    """The share of its points, or of some, whose interval holds the truth."""
    return pd.Series(
        {
            method: np.mean(((own["lower"] <= truth) & (truth <= own["upper"])).to_numpy()[rows])
            for method, own in effect.summary().groupby("method", sort=False)
        }
    )


def rejects(effect: Any) -> pd.Series:
    return effect.test().set_index("method")["p_value"] < 0.05


def on_scales(outcome: Any, base: Any, moved: Any) -> dict[str, np.ndarray]:
    """From the means at δ and at the reference, and the change in the share treated."""
    odds_ratio = outcome / (1 - outcome) / (base / (1 - base))
    change = outcome - base
    found = {"ratio": outcome / base, "odds_ratio": odds_ratio, "per_treated": change / moved}
    return {scale: np.asarray(v) for scale, v in (found | {"difference": change}).items()}


@cache
def true_scales(design: str) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Overall, and in each third."""
    (outcome, share), (base, base_share) = world(design, DELTA), world(design, REFERENCE)
    rows = pd.DataFrame({"outcome": outcome, "base": base, "moved": share - base_share})
    thirds = rows.groupby(THIRDS["third"](census(design)[0]), observed=True).mean()
    return on_scales(**rows.mean()), on_scales(**thirds)


def scales(fit: bi.Fit, design: str) -> Found:
    overall, by_third = true_scales(design)
    for scale in ["difference", "ratio", *["odds_ratio"] * (design == "binary"), "per_treated"]:
        groups, true = fit.cice(DELTA, REFERENCE, by=THIRDS, scale=scale), by_third[scale]
        if scale != "difference":
            yield (
                f"{scale} covers",
                covered(fit.cice(DELTA, REFERENCE, scale=scale), overall[scale]),
            )
            yield f"{scale} covers, in thirds", covered(groups, true)
        gaps = covered(groups.differences(), true - true[0], slice(1, None))
        yield f"{scale} covers, between thirds", gaps
    if design in WITH_ONE_EFFECT:
        curve = fit.cice(DELTA, REFERENCE, by="x0", at={"x0": GRID}, scale="per_treated")
        yield "per_treated covers, along x0", covered(curve, overall["per_treated"])
        yield "test rejects, in thirds", rejects(groups)
        yield "test rejects, along x0", rejects(curve)


def drivers(fit: bi.Fit, design: str) -> Found:
    found = fit.importance()
    tables = pd.Series({method: found.summary(method) for method in fit.description.methods})
    if design in MODIFIERS:
        yield "the modifier is first", tables.map(lambda t: t["covariate"][0] == MODIFIERS[design])
    others = tables.map(lambda t: t["modifier"][t["covariate"] != MODIFIERS.get(design)].any())
    yield "a false modifier is declared", others
    idle = tables.map(lambda t: t["p_moved"][~t["covariate"].isin(["x0", "x1", "x3"])].min() < 0.05)
    yield "a false mover is declared", idle


def policies(fit: bi.Fit, design: str) -> Found:
    X, (now, share_now) = census(design)[0], world(design, 1.0)
    most = np.max([world(design, delta)[0] for delta in CANDIDATES], axis=0).mean() - now.mean()
    best = fit.best_policy(CANDIDATES, best="highest")
    earned = world(design, best.policy(X))[0].mean() - now.mean()
    yield "value covers", covered(best.value, earned)
    if design == "no_effect":
        yield "a gain is claimed", best.value.summary().set_index("method")["lower"] > 0
        return
    yield "share of the best gain earned", _once(earned / most)
    yield "runs that earn 80% of it", _once(earned / most >= 0.8)

    cap = share_now.mean() - 0.03
    capped = fit.best_policy(CANDIDATES, best="highest", max_share=cap)
    outcome, share = (values.mean() for values in world(design, capped.policy(X)))
    error = capped.share.summary()["std_error"].iloc[-1]
    yield "capped: value covers", covered(capped.value, outcome - now.mean())
    yield "capped: true share less the cap", _once(share - cap)
    yield "capped: within 2 s.e. of the cap, or below", _once(share < cap + 2 * error)


def targeting(fit: bi.Fit, study: bi.simulate.Simulation) -> Found:
    """The truth is that of the same ranking, at the sample's own rows."""
    pi, tau = study.propensity, study.mu1 - study.mu0
    rows = fit.nuisances().set_index("row").sort_index()
    rows["promise"] = fit.influence("cice", 2).set_index("row")["plug_in"]
    rows = rows.assign(true=(2 * pi / (1 + pi) - pi) * tau, w=study.data.get("weight", 1.0))
    rows = rows.sort_values("promise", ascending=False)
    by_fold = rows.groupby("fold")["w"]
    rank = (by_fold.cumsum() - rows["w"] / 2) / by_fold.transform("sum")
    found = fit.targeting(2, best="highest")
    shares = found.summary()["share_shifted"].unique()
    first = np.array([np.average(rows["true"], weights=rows["w"] * (rank <= q)) for q in shares])
    yield "TOC covers", covered(found.toc, first - first[-1], slice(-1))
    area = np.average((rows["true"] - first[-1]) * -np.log(rank), weights=rows["w"])
    yield "its area covers", covered(found.autoc, area)


@cache
def true_over_time() -> dict[str, np.ndarray]:
    truth = bi.simulate.panel_survey(10, periods=2).truth
    (outcome, base), shares = (truth(name, [DELTA, REFERENCE]) for name in ("cie", "treated_share"))
    (curve,) = truth("cice", DELTA, REFERENCE, at={"x0": [-1, 1]})
    return on_scales(outcome, base, shares[0] - shares[1]) | {"gaps": curve - curve[0]}


def over_time(seed: int) -> Found:
    study, true = bi.simulate.panel_survey(1000, seed, periods=2), true_over_time()
    fit = fitted(study, OVER_TIME, seed)
    for scale in ("ratio", "odds_ratio", "per_treated"):
        yield f"{scale} covers", covered(fit.cice(DELTA, REFERENCE, scale=scale), true[scale])
    gaps = fit.cice(DELTA, REFERENCE, by="x0", at={"x0": [-1, 1]}).differences()
    yield "difference covers, from x0 = −1 to 1", covered(gaps, true["gaps"], slice(1, None))
    best = fit.best_policy(CANDIDATES, best="highest", by=["x0", "x1"])
    yield "value covers", covered(best.value, study.truth("cice", best.policy).item())


def at_one_time(design: str, seed: int) -> Found:
    fit = fitted(study := simulated(design, seed), design, seed)
    if design in WITH_SCALES:
        yield from scales(fit, design)
    if design in WITH_ONE_EFFECT or design in MODIFIERS:
        yield from drivers(fit, design)
    if design in WITH_POLICIES:
        yield from policies(fit, design)
        yield from targeting(fit, study)


def _once(value: float) -> pd.Series:
    """A rule is the same for every method."""
    return pd.Series({"doubly_robust": value})


def run(design: str, seed: int) -> list[dict[str, Any]]:
    """One data set's records."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bi.AnalysisWarning)
        found = dict(over_time(seed) if design == OVER_TIME else at_one_time(design, seed))
    found["any query warns"] = _once(any(one.category is bi.AnalysisWarning for one in caught))
    return [
        {"design": design, "measure": measure, "method": method, "value": float(value)}
        for measure, values in found.items()
        for method, value in values.items()
    ]


def report(records: pd.DataFrame) -> str:
    rows = []
    for (design, measure), own in records.groupby(["design", "measure"], sort=False):
        values = own.groupby("method", sort=False)["value"]
        cells = values.mean().map("{:.1%}".format).to_dict()
        rows.append({"design": design, "runs": values.size().max(), "measure": measure} | cells)
    return markdown(pd.DataFrame(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    designs = [*DESIGNS, OVER_TIME]
    parser.add_argument("--runs", type=int, nargs="+", default=[100], help="one, or one a design")
    parser.add_argument("--designs", nargs="+", choices=designs, default=designs)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    runs = np.broadcast_to(args.runs, len(args.designs))
    jobs = [
        (design, seed) for design, n in zip(args.designs, runs, strict=True) for seed in range(n)
    ]
    print(report(resume(RUNS / "benefit.jsonl", run, jobs, args.workers)))


if __name__ == "__main__":
    main()
