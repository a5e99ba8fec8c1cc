"""The compilation that a first NHEFS analysis waits for, beside that of an earlier release.

    python -m benchmarks.first_fit [--release dedded5]

Each version runs a short analysis twice in a new process, with a cache that starts empty. The wait
is the first time less the second. The earlier release comes from this repository's history.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from .common import hardware

ROOT = Path(__file__).parents[1]
ANALYSIS = """
import bayes_incremental as bi
covariates = "sex race age education wt71 smokeintensity smokeyrs exercise active".split()
model = bi.Model(bi.load_data("nhefs"), "wt82_71", "qsmk", covariates)
fit = model.fit(10, tune=10, random_seed=1, progressbar=False)
for query in (fit.cie, fit.cide, fit.vcide):
    query([0.5, 2], by="age").summary()
"""


def wait(source: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        seconds, environment = [], os.environ | {"NUMBA_CACHE_DIR": cache}
        for _ in range(2):
            started = time.perf_counter()
            command = [sys.executable, "-W", "ignore", "-c", ANALYSIS]
            subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - started)
    return seconds[0] - seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default="dedded5")
    release = parser.parse_args().release
    archive = subprocess.check_output(["git", "archive", release, "bayes_incremental"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        earlier, now = wait(Path(folder)), wait(ROOT)
    print(f"{hardware()}\n{release}: {earlier:.1f} s. Now: {now:.1f} s, or {now / earlier:.0%}.")


if __name__ == "__main__":
    main()
