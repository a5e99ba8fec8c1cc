"""Each question of who benefits on the ICU file, as a share of the default fit's time.

python -m benchmarks.benefit_speed icu_pseudo_data.csv
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import bayes_incremental as bi

from .common import hardware, markdown
from .scale import icu

OLDER = {"older": lambda x: x.age > 70}
DELTAS = [0.2, 0.5, 1, 2, 5]


def compared(fit: bi.Fit) -> object:
    effect = fit.cice(DELTAS, by="site", scale="per_treated")
    return effect.differences().summary(), effect.test()


QUERIES: dict[str, Callable[[bi.Fit], object]] = {
    "a ratio by a subgroup, at 5 δ": lambda fit: fit.cice(DELTAS, by=OLDER, scale="ratio"),
    "an odds ratio by age, at 5 δ": lambda fit: fit.cice(DELTAS, by="age", scale="odds_ratio"),
    "per treated by site, with differences and tests": compared,
    "`importance`": lambda fit: fit.importance(),
    "`unit_effects`": lambda fit: fit.unit_effects(2),
    "`targeting`": lambda fit: fit.targeting(2, best="lowest"),
    "`delta_for`": lambda fit: fit.delta_for(0.5),
    "`best_policy` among 5 δ": lambda fit: fit.best_policy(DELTAS, best="lowest"),
    "the same, with 3 levels and a cap": lambda fit: fit.best_policy(
        DELTAS, best="lowest", depth=3, max_share=0.27
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    warnings.simplefilter("ignore", bi.AnalysisWarning)
    model = icu(parser.parse_args().file).model
    bi.simulate.binary(300, 0).model().fit(5, tune=5, progressbar=False)  # Compiles.
    started = time.perf_counter()
    fit = model.fit(random_seed=0, progressbar=False)
    seconds = {"the fit": time.perf_counter() - started}
    for name, ask in QUERIES.items():
        started = time.perf_counter()
        ask(fit)
        seconds[name] = time.perf_counter() - started
    table = pd.DataFrame(seconds.items(), columns=["query", "seconds"])
    table["share of the fit"] = table["seconds"] / seconds["the fit"]
    print(hardware(), markdown(table), sep="\n\n")


if __name__ == "__main__":
    main()
