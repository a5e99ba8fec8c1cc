"""The simulation of McClean, Branson and Kennedy: nuisances with noise of a set rate.

    python -m benchmarks.paper [--runs 500]

Prints its tables, and draws docs/paper_mse.png and docs/paper_coverage.png. It resumes from
benchmarks/runs/paper.jsonl.
"""

import argparse
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_incremental as bi
from bayes_incremental.designs.binary import NuisanceValues, influence, plug_in
from bayes_incremental.inference.doubly_robust import Component, regress
from bayes_incremental.inference.learners import bases
from bayes_incremental.inference.learners.projection import LinearProjection
from bayes_incremental.inference.learners.sample import Sample
from bayes_incremental.inference.learners.spline import Spline
from bayes_incremental.inference.solution import Solution
from bayes_incremental.interventions.estimands import CIE
from bayes_incremental.sampling import Sampling

from .common import DOCS, RUNS, markdown, resume

N = 1000
RATES = [0.1, 0.2, 0.3, 0.4, 0.5]  # An error falls as n to the minus this.
COEFFICIENTS = {"intercept": 1, "slope": 0.5, "square": -0.2}
LEARNERS = ["oracle", "I-DR-Learner", "plug-in"]


def contrast(formula: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
    """Row values of the CICE(5, 0.2)."""
    return formula(CIE, *arguments, 5) - formula(CIE, *arguments, 0.2)


def run(seed: int) -> list[dict[str, Any]]:
    """One data set, at every pair of rates."""
    study = bi.simulate.paper(N, seed)
    rng = np.random.default_rng([seed, 1])
    x, a, y = (study.data[name].to_numpy(float) for name in "xay")
    true = NuisanceValues(study.propensity, study.mu0, study.mu1)
    cice = contrast(plug_in, true)

    def noisy(alpha_pi: float, alpha_mu: float) -> NuisanceValues:
        pi = special.expit(special.logit(true.propensity) + N**-alpha_pi * rng.normal(1, 1, N))
        return NuisanceValues(
            pi, *(mu + np.ptp(mu) * N**-alpha_mu * rng.normal(1, 1, N) for mu in true[1:])
        )

    rates = list(product(RATES, RATES))
    nuisances = [true, *(noisy(*pair) for pair in rates)]
    values = np.array([contrast(influence, eta, a, y) for eta in nuisances])
    sample = Sample.of(np.arange(N), np.ones(N), Sampling(np.ones(N)).units)
    spline = Spline(bases.additive([bases.smooth(x, x)])).tuned(sample, values)
    curves = spline.answers(spline.solve(sample.mass[None], values[:, None]))[:, 0]
    oracle, *learned = ((curves - cice) ** 2).mean(axis=1)
    design = np.vander(x, 3, increasing=True)
    projection = LinearProjection(design, design[:0], list(COEFFICIENTS), sample.mass)
    ends = regress([Component(Solution(sample, projection, values[1:]))], None).intervals(0.95)
    truth = list(COEFFICIENTS.values())
    covered = ((ends.lower <= truth) & (truth <= ends.upper)).tolist()
    return [
        {"α_π": alpha_pi, "α_μ": alpha_mu, "oracle": oracle, "I-DR-Learner": error}
        | {"plug-in": np.mean((contrast(plug_in, eta) - cice) ** 2)}
        | dict(zip(COEFFICIENTS, hits, strict=True))
        for (alpha_pi, alpha_mu), eta, error, hits in zip(
            rates, nuisances[1:], learned, covered, strict=True
        )
    ]


def draw(records: pd.DataFrame, columns: list[str], label: str, name: str) -> None:
    """A panel for each outcome rate, with 95% Monte Carlo intervals."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 5, figsize=(11, 3), sharey=True, layout="constrained")
    styles = [("#009E73", "s"), ("#0072B2", "o"), ("#D55E00", "^")]
    for ax, (alpha_mu, rows) in zip(axes, records.groupby("α_μ"), strict=True):
        grouped = rows.groupby("α_π")
        for column, (colour, marker) in zip(columns, styles, strict=True):
            mean, error = grouped[column].mean(), 1.96 * grouped[column].sem()
            ax.errorbar(RATES, mean, error, color=colour, marker=marker, ms=4, label=column)
        ax.set(title=f"outcome rate {alpha_mu}", xlabel="propensity rate", xticks=RATES)
        if columns == LEARNERS:
            ax.set_yscale("log")
        else:
            ax.axhline(0.95, color="grey", linestyle=":")
    axes[0].set_ylabel(label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(DOCS / name, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    jobs = [(seed,) for seed in range(args.runs)]
    records = resume(RUNS / "paper.jsonl", run, jobs, args.workers).astype(float)
    print(markdown(records.groupby(["α_π", "α_μ"]).mean().reset_index()))
    draw(records, LEARNERS, "integrated MSE", "paper_mse.png")
    draw(records, list(COEFFICIENTS), "coverage of 95% intervals", "paper_coverage.png")


if __name__ == "__main__":
    main()
