"""Long panels: the scenarios of the coverage study, and the cost beside a release.

    python -m benchmarks.long_panels --beside FOLDER   # a checkout of another release
    python -m benchmarks.long_panels                   # 20,000 units over 20 periods

Each scenario has 1,000 units. In the first four, about a quarter of the units have the event, and a
fifth are lost.

- adherence12, adherence26: the treatment persists, and follows a severity that it lowers.
- initiation12, initiation26: it starts for good, and sooner at a high severity.
- survey: over 10 periods, it starts in the first or never, and stops for good. There is a count of
  symptoms, a repeated outcome, dropout by that outcome, weights and clusters.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special
from scipy.special import expit, logit

from bayes_incremental.simulate.process import Past, Process, follow

SCENARIOS = "adherence12", "initiation12", "adherence26", "initiation26", "survey"
_TIMED = """
import sys, time, warnings
import bayes_incremental as bi
warnings.simplefilter("ignore")
data, trees = bi.read_data(sys.argv[1]), bi.BART(thin=1)
def fit(rows, **lengths):
    roles = dict(id="id", time="time", baseline=["x0", "x1"], survival=True)
    engines = dict(propensity_model=trees, outcome_model=trees, dropout_model=trees)
    model = bi.LongitudinalModel(rows, "y", "a", ["l"], **roles, **engines)
    return model.fit(**lengths, cores=1, random_seed=1, progressbar=False)
fit(data[data.time <= 2], draws=10, tune=10, chains=1).cice(2)
start = time.process_time()
fitted = fit(data, draws=100, tune=120, chains=2)
middle = time.process_time()
fitted.treated_share(2)
print(middle - start, time.process_time() - middle)
"""


def _severity(past: Past, noise: np.ndarray) -> np.ndarray:
    return 0.7 * past.l - 0.25 * past.a + 0.2 * past.x1 + 0.7 * noise


def _adherence(past: Past) -> np.ndarray:
    return expit(0.5 * past.l + 0.3 * past.x0 + (3.4 * past.a - 1.6 if past.time > 1 else 0))


def _initiation(periods: int, past: Past) -> np.ndarray:
    return np.where(past.a, 1, expit(logit(1 / periods) + 0.6 * past.l + 0.3 * abs(past.x0) - 0.3))


def _hazard(periods: int, past: Past) -> np.ndarray:
    return expit(logit(0.45 / periods) + 0.5 * past.l - 0.5 * past.a + 0.3 * past.x0)


def _stays(periods: int, past: Past) -> np.ndarray:
    return expit(-logit(0.35 / periods) - 0.4 * past.l + 0.4 * past.a)


def _symptoms(past: Past, noise: np.ndarray) -> np.ndarray:
    rate = np.exp(0.3 * np.log1p(past.l) - 0.4 * past.a + 0.3 * past.x1 - 0.3)
    return (special.pdtr(np.arange(8)[:, None], rate) < special.ndtr(noise)).sum(axis=0)


def _persistence(past: Past) -> np.ndarray:
    goes_on = past.a * expit(2.3 - 0.4 * past.l + 0.3 * past.y)
    return goes_on if past.time > 1 else expit(0.8 + 0.3 * past.l + 0.4 * past.x0)


def _score(past: Past) -> np.ndarray:
    return 0.6 * past.y - 0.3 * past.l + (0.5 + 0.2 * past.x0) * past.a + 0.4 * past.shared


def sample(scenario: str, seed: int, units: int = 1000, periods: int = 0) -> Any:
    if scenario == "survey":
        process = Process(
            covariate=_symptoms,
            propensity=_persistence,
            outcome=_score,
            kind="repeated",
            stays=lambda past: expit(3.6 + 0.3 * past.y),
            cluster_size=16,
            sampled=lambda share, last: 0.3 + 0.3 * share + 0.3 * (last > 0),
        )
        return follow(process, units, 10, seed)
    periods = periods or int(scenario[-2:])
    process = Process(
        covariate=_severity,
        propensity=_adherence if "adherence" in scenario else partial(_initiation, periods),
        outcome=partial(_hazard, periods),
        kind="survival",
        stays=partial(_stays, periods),
    )
    return follow(process, units, periods, np.random.default_rng([seed, SCENARIOS.index(scenario)]))


def time_beside(folder: Path) -> None:
    """One core's seconds for 1,200 units over 26 periods: the fit, and then the share treated."""
    with tempfile.TemporaryDirectory() as scratch:
        sample("adherence26", 0, 1200).data.to_csv(path := Path(scratch) / "data.csv", index=False)
        for name, source in (("other", folder), ("this", Path(__file__).parents[1])):
            environment = os.environ | {"PYTHONPATH": str(source.resolve())}
            command = [sys.executable, "-c", _TIMED, path]
            printed = subprocess.check_output(command, env=environment, cwd=scratch, text=True)
            fit, share = map(float, printed.split())
            print(f"{name}: {fit:.1f} s to fit, and {share:.1f} s for the share", flush=True)


def time_large() -> None:
    study, start = sample("adherence26", 0, 20_000, periods=20), time.perf_counter()
    fit = study.model().fit(random_seed=1, progressbar=False)
    middle = time.perf_counter()
    print(fit, fit.cice([0.5, 2]), f"The truth is {study.truth('cice', [0.5, 2])}.", sep="\n")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{middle - start:.0f} s to fit, {peak:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, metavar="FOLDER")
    args = parser.parse_args()
    if args.beside:
        time_beside(args.beside)
    else:
        time_large()


if __name__ == "__main__":
    main()
