"""A Bambi analysis of NHEFS on one core and on several, with each sampler that is installed.

python -m benchmarks.bambi_cores [--cores 2] [--samplers pymc nutpie]

A time covers the fit at its default lengths, with the start of any child process, and one query.
"""

import argparse
import time
import warnings
from dataclasses import replace

import pandas as pd

import bayes_incremental as bi
from bayes_incremental.nuisance.engines.pymc import nutpie_chain
from benchmarks.common import hardware, markdown
from models.glm_splines import glm_splines

SMOOTH = ["age", "smokeintensity", "smokeyrs", "wt71"]
LEVELS = ["sex", "race", "education", "exercise", "active"]


def analyse(model: bi.Model, **settings: int) -> tuple[float, pd.DataFrame]:
    start = time.perf_counter()
    fit = model.fit(**settings, random_seed=1, progressbar=False)
    table = fit.cice(5, reference=0.2).summary()
    return time.perf_counter() - start, table


def compare(sampler: str, cores: int) -> dict[str, object]:
    model = bi.Model(
        bi.load_data("nhefs").astype({"education": "category"}),
        "wt82_71",
        "qsmk",
        SMOOTH + LEVELS,
        propensity_model=replace(glm_splines(SMOOTH, LEVELS), nuts_sampler=sampler),
        outcome_model=replace(glm_splines(SMOOTH, LEVELS, "qsmk"), nuts_sampler=sampler),
    )
    with warnings.catch_warnings(action="ignore"):
        analyse(
            model, draws=20, tune=20, chains=1, folds=2, cores=1
        )  # Fills the compilers' caches.
    (one, expected), (several, table) = (analyse(model, cores=count) for count in (1, cores))
    return {
        "sampler": sampler,
        "seconds on 1 core": one,
        f"seconds on {cores}": several,
        "ratio": one / several,
        "same numbers": table.equals(expected),
        "doubly robust": table.set_index("method")["estimate"]["doubly_robust"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=2)
    installed = ["pymc", "nutpie"] if nutpie_chain.is_installed() else ["pymc"]
    parser.add_argument("--samplers", nargs="+", choices=installed, default=installed)
    arguments = parser.parse_args()
    print(f"{hardware()}\n")
    print(markdown(pd.DataFrame([compare(name, arguments.cores) for name in arguments.samplers])))


if __name__ == "__main__":
    main()
