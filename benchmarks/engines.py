"""Every engine on NHEFS, where the doubly robust CICE(5, 0.2) should be near 1.93 kg.

python -m benchmarks.engines [--draws 250 --tune 1000 --chains 4] [engine ...]
"""

import argparse
import time
import warnings

import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

import bayes_incremental as bi
from benchmarks.common import hardware, markdown
from models.bart_groups import bart_groups
from models.causal_forest import causal_forest
from models.glm_splines import glm_splines

REFERENCE = 1.93
SMOOTH = ["age", "smokeintensity", "smokeyrs", "wt71"]
LEVELS = ["sex", "race", "education", "exercise", "active"]

# The propensity's model, and the outcome's.
ENGINES = {
    "bart": (bi.BART(), bi.BART()),
    "sklearn": (
        RandomForestClassifier(min_samples_leaf=10),
        RandomForestRegressor(min_samples_leaf=10),
    ),
    "pymc_bart": (bi.PyMCBART(), bi.PyMCBART()),
    "bambi_splines": (glm_splines(SMOOTH, LEVELS), glm_splines(SMOOTH, LEVELS, "qsmk")),
    "bart_groups": (bart_groups("education"), bart_groups("education")),
    "causal_forest": (bi.BART(), causal_forest()),
}


def run(name: str, **settings: int) -> dict[str, object]:
    """One analysis, with the engines' complaints counted."""
    propensity, outcome = ENGINES[name]
    data = bi.load_data("nhefs").astype({"education": "category"})
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bi.AnalysisWarning)
        model = bi.Model(
            data,
            "wt82_71",
            "qsmk",
            SMOOTH + LEVELS,
            propensity_model=propensity,
            outcome_model=outcome,
        )
        fit = model.fit(**settings, random_seed=1, progressbar=False)
    seconds = time.perf_counter() - start
    table = fit.cice(5, reference=0.2).summary().set_index("method")
    estimate, error = table.loc["doubly_robust", ["estimate", "std_error"]]
    return {
        "engine": name,
        "posterior": table["estimate"].get("posterior"),
        "doubly robust": estimate,
        "standard error": error,
        f"errors from {REFERENCE}": abs(estimate - REFERENCE) / error,
        "warnings": len(caught),
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engines", nargs="*", default=list(ENGINES), help=", ".join(ENGINES))
    for name, default in {"draws": 250, "tune": 1000, "chains": 4}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    settings = vars(parser.parse_args())
    names = settings.pop("engines")
    print(f"{settings}; {hardware()}\n")
    print(markdown(pd.DataFrame([run(name, **settings) for name in names])))


if __name__ == "__main__":
    main()
