"""A seeded tour of the public interface, to show that a change moves no number.

    python -m benchmarks.tour > before.txt    # and again after the change, then compare the two

Each line is a digest of one result: a table at full precision, a text, a picture or a warning.
With --numbers only the numbers count, so that a change of wording makes no difference.
Run it twice on a new machine: PyTensor's freshly compiled code rounds unlike its cached code.
pymc-bart is left out, because its draws can differ between runs with one seed.
"""

import argparse
import contextlib
import hashlib
import io
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib import pyplot
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayes_incremental as bi
from bayes_incremental.cli import main as command

SAMPLING = {"draws": 20, "tune": 40, "chains": 2, "folds": 2, "random_seed": 1}
ALL = ["x0", "x1", "x2", "x3"]
ONLY_NUMBERS = "--numbers" in sys.argv


def linear(data: Any) -> None:
    X = data.matrix()
    mean = pm.Normal("level", 0, 3) + X @ pm.Normal("slopes", 0, 3, shape=X.shape[1])
    mean += pm.Normal("effect", 0, 3) * data[data.treatment]
    pm.Normal("y", mean, pm.HalfNormal("sigma", 3), observed=data.y)


def models() -> Iterator[tuple[str, bi.Model]]:
    plain = bi.simulate.small(200, 0)
    known = bi.Given(plain.propensity)
    sharp = bi.BART(30, smooth=False)
    yield "default", plain.model()
    yield "survey", bi.simulate.survey(400, 0).model(propensity_model=sharp, outcome_model=sharp)
    yield "events", bi.simulate.rare_event(600, 0).model(outcome_model=sharp)
    yield "given", plain.model(propensity_model=known, outcome_model=bi.Given(plain.mu0, plain.mu1))
    yield "dropout", bi.simulate.survey_dropout(400, 0).model()
    yield "costs", bi.simulate.costs(300, 0).model()
    points = {"propensity_model": LogisticRegression(), "outcome_model": LinearRegression()}
    yield "sklearn", bi.simulate.oversampled(200, 0).model(**points)
    bayesian = {"propensity_model": bi.Bambi("x0 + x1"), "outcome_model": bi.PyMC(linear)}
    yield "pymc", plain.model(**bayesian)


QUESTIONS: dict[str, Callable[[bi.Fit], Any]] = {
    "fit": lambda fit: fit,
    "rows": lambda fit: (fit.nuisances(), fit.influence("cice", [2, 3], 0.5)),
    "cie": lambda fit: fit.cie([0.5, 1, 2]),
    "share": lambda fit: fit.treated_share([0.5, 2], by="x1"),
    "curve": lambda fit: fit.cice([2, 5], 0.5, by="x0", confounding=0.3),
    "level": lambda fit: fit.cie([1, 3], by=["x0", "x1"], confounding=0.3, subtract_bias=True),
    "line": lambda fit: fit.cide(2, by="x1", working_model="1 + x1").coefficients(),
    "points": lambda fit: fit.cide(1, ALL, dict.fromkeys(ALL, 0), second_stage=LinearRegression()),
    "regressor": lambda fit: fit.cice(2, 3, by="x1", second_stage=LinearRegression()),
    "vcide": lambda fit: (fit.vcide([1, 2]), fit.vcide(1, "x1"), fit.vcide(1, "x1").test()),
    "chances": lambda fit: (fit.cie([1, 2]).probability_best("lowest"), fit.cide(2).idata),
    "bias": lambda fit: fit.cice(3).remaining_bias(),
    "diagnose": lambda fit: fit.diagnose(),
    "replicates": lambda fit: fit.posterior_predictive(),
    "world": lambda fit: (fit.posterior_predictive(2), fit.posterior_predictive().idata),
    "sensitivity": lambda fit: fit.sensitivity([1, 2], estimand="cie"),
    "gamma": lambda fit: fit.sensitivity(2).under_prior(stats.norm()),
    "compare": lambda fit: bi.compare({"one": fit, "two": fit}),
    "benchmarks": lambda fit: fit.sensitivity(2, benchmarks=["x0"]).benchmarks(),
    "changes": lambda fit: fit.posterior_predictive(2).changes(),
}
# These serve over time too, so they name no covariate.
BENEFIT: dict[str, Callable[[bi.Fit], Any]] = {
    "averages": lambda fit: (fit.cie([0.5, 2]), fit.cide(1.5), fit.treated_share(2)),
    "first": lambda fit: fit.cice(2, by=fit.covariates[0], scale="per_treated"),
    "halves": lambda fit: (found := fit.cice(2, by=halves(fit)), found.differences(), found.test()),
    "where": lambda fit: fit.cice(2, where=halves(fit)["high"], scale="ratio"),
    "importance": lambda fit: fit.importance(),
    "units": lambda fit: fit.unit_effects(2),
    "targeting": lambda fit: fit.targeting(2, best="highest"),
    "policy": lambda fit: fit.best_policy([0.5, 2], best="highest"),
    "inverse": lambda fit: pd.DataFrame({"delta": [fit.delta_for(share=0.5)]}),
    "checks": lambda fit: (fit.diagnose(), fit.nuisances(), fit.vcide(1, fit.covariates[0])),
}


def halves(fit: bi.Fit) -> dict[str, Callable[[pd.DataFrame], Any]]:
    return {"high": lambda x: x[fit.covariates[0]] > 0}


def contents(result: Any) -> Iterator[bytes]:
    if isinstance(result, tuple):
        yield from (part for item in result for part in contents(item))
    elif isinstance(result, pd.DataFrame):
        yield (result.select_dtypes("number") if ONLY_NUMBERS else result).to_csv().encode()
    elif isinstance(result, xr.DataTree):
        yield from (v.to_numpy().tobytes() for node in result.subtree for v in node.ds.values())
    else:
        if not ONLY_NUMBERS:
            yield repr(result).encode()
        if hasattr(result, "summary") and not (ONLY_NUMBERS and hasattr(result, "overlap")):
            yield from contents(result.summary())
        if hasattr(result, "influential_rows"):
            yield from contents((result.convergence, result.loss, result.calibration))
            yield from contents((result.fold_convergence, result.remaining_bias, result.overlap))


def picture(result: Any) -> bytes:
    figure = np.ravel(result.plot())[0].figure
    figure.savefig(image := io.BytesIO(), format="raw", dpi=40)
    pyplot.close(figure)
    return image.getvalue()


def show(label: str, ask: Callable[..., Any], *arguments: Any, drawn: bool = False) -> Any:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bi.AnalysisWarning)
        try:
            result = ask(*arguments)
        except bi.DataError as error:
            result = error
        parts = list(contents(result))
    if not ONLY_NUMBERS:
        if drawn and hasattr(result, "summary") and hasattr(result, "plot"):
            parts.append(picture(result))
        ours = (one for one in caught if issubclass(one.category, bi.AnalysisWarning))
        parts += [str(one.message).encode() for one in ours]
    print(label, type(result).__name__, hashlib.sha256(b"".join(parts)).hexdigest()[:16])
    return result


def visit(name: str, model: bi.Model, folder: Path) -> None:
    show(f"{name} model", lambda: model)
    show(f"{name} prior", lambda: model.prior_predictive(20, random_seed=1).cice(2, by="x1"))
    fit = show(f"{name} fitting", lambda: model.fit(**SAMPLING, repeats=2, progressbar=False))
    for label, question in (QUESTIONS | BENEFIT).items():
        show(f"{name} {label}", question, fit, drawn=name in ("default", "events"))
    loaded = show(f"{name} loading", lambda: bi.load(fit.save(folder / "fit.nc")))
    for label in ("cie", "points", "world"):
        show(f"{name} loaded {label}", QUESTIONS[label], loaded)
    if name in ("survey", "sklearn"):
        show(f"{name} report", lambda: fit.report(folder / "page.html", by="x1").read_text())


def visit_over_time(name: str, folder: Path) -> None:
    """With short chains, and then with chains that choose their own length."""
    model = getattr(bi.simulate, name)(150, random_seed=0).model()
    fit = model.fit(**SAMPLING, horizons="all", progressbar=False)
    for label, question in BENEFIT.items():
        show(f"{name} {label}", question, fit)
    show(f"{name} loaded", BENEFIT["averages"], bi.load(fit.save(folder / "fit.nc")))
    paced = model.fit(chains=2, folds=2, random_seed=1, progressbar=False)
    show(f"{name} paced", BENEFIT["averages"], paced)


def run_command(folder: Path) -> str:
    bi.simulate.small(100, 0).data.to_csv(folder / "data.csv", index=False)
    options = "--outcome y --treatment a --covariates x0 x1 --estimand cice --draws 20 --seed 1"
    with contextlib.redirect_stdout(io.StringIO()) as output:
        command([str(folder / "data.csv"), *options.split()])
    return output.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--numbers", action="store_true")
    parser.parse_args()
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name, model in models():
            visit(name, model, Path(folder))
        for name in ("survival", "panel_survey"):
            visit_over_time(name, Path(folder))
        paced = bi.simulate.hard(300, 0).model().fit(chains=2, random_seed=1, progressbar=False)
        show("paced", BENEFIT["averages"], paced)
        show("command", run_command, Path(folder))


if __name__ == "__main__":
    main()
