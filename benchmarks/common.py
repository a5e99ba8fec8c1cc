"""What the benchmarks share: their output folder, their tables and a record that resumes."""

import contextlib
import io
import json
import platform
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_incremental as bi
from bayes_incremental.runtime.parallel import available_cores

RUNS = Path(__file__).parent / "runs"
DOCS = Path(__file__).parents[1] / "docs"


def markdown(table: pd.DataFrame) -> str:
    """A frame as a Markdown table."""
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(_cell, row)) + " |" for row in rows) + "\n"


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
    return str(value)


def hardware() -> str:
    return f"{available_cores()} cores, {platform.machine()}, Python {platform.python_version()}"


def fitted(
    study: bi.simulate.Simulation | bi.simulate.PanelSimulation, design: str, seed: int
) -> bi.Fit:
    """The default models, with fewer and shorter chains. The fit is kept, and loaded next time."""
    path = RUNS / "fits" / f"{design}-{seed}.nc"
    if path.exists():
        return bi.load(path)
    engines = {f"{name}_model": bi.BART(thin=1) for name in ("propensity", "outcome", "dropout")}
    model = study.model(**engines)
    fit = model.fit(200, tune=200, chains=2, cores=1, random_seed=seed, progressbar=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.redirect_stderr(io.StringIO()):
        fit.save(path)
    return fit


def resume(
    path: Path, run: Callable[..., list[dict[str, Any]]], jobs: Iterable[tuple], workers: int
) -> pd.DataFrame:
    """The records of `run(*job)` for every job. Each is kept in a file, and never run twice."""
    path.parent.mkdir(parents=True, exist_ok=True)
    text = path.read_text() if path.exists() else ""
    whole = text[: text.rfind("\n") + 1]  # An interruption can leave half a line.
    done = {tuple(job): records for job, records in map(json.loads, whole.splitlines())}
    jobs = list(jobs)
    pool = ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        with path.open("a") as file:
            file.truncate(len(whole))
            futures = {pool.submit(run, *job): job for job in jobs if job not in done}
            for future in as_completed(futures):
                job = futures[future]
                done[job] = future.result()
                print(json.dumps([job, done[job]]), file=file, flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return pd.DataFrame([record for job in jobs for record in done[job]])
