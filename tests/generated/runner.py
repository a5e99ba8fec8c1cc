"""Checking studies in other processes, so that a hang or a crash fails only its own study."""

import faulthandler
import multiprocessing
import os
import queue
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from tests.generated.recipes import Recipe

LIMIT = 300  # Seconds for one study. The first may have to compile the sampler.


class Verdict(NamedTuple):
    seed: int
    status: str  # "fitted", "refused" or "failed".
    detail: str = ""
    refusals: dict | None = None  # Those of a fitted study's queries.
    seconds: float = 0.0  # Of processor time.

    def __str__(self):
        line = f"{self.seed} {self.status} in {self.seconds:.1f} s"
        if self.status != "failed":
            return f"{line}. {self.detail}".strip()
        again = f"python -m tests.generated --first {self.seed} --count 1"
        return f"{line}. To run it again: {again}\n{Recipe.of(self.seed)}\n{self.detail}"


def judge(seed):
    """Check one study in this process."""
    from tests.generated import properties

    start = time.process_time()
    try:
        refusals = properties.check(Recipe.of(seed))
    except Exception:
        verdict = Verdict(seed, "failed", traceback.format_exc())
    else:
        verdict = Verdict(seed, "fitted", refusals=refusals)
        if "fit" in refusals:
            verdict = Verdict(seed, "refused", refusals["fit"])
    return verdict._replace(seconds=time.process_time() - start)


class Worker:
    """A process that judges one seed after another, and is replaced if it hangs or dies."""

    def __init__(self, judge=judge, limit=LIMIT):
        self._judge, self._limit, self._process = judge, limit, None

    def verdict(self, seed):
        if self._process is None:
            self._start()
        try:
            self._pipe.send(seed)
            if self._pipe.poll(self._limit):
                return self._pipe.recv()
            detail = f"It had not ended after {self._limit} seconds."
        except (EOFError, ConnectionError):
            self._process.join()
            detail = f"Its process died with exit code {self._process.exitcode}."
        self.close()
        return Verdict(seed, "failed", detail)

    def close(self):
        if (process := self._process) is not None:
            self._process = None
            process.kill()
            process.join()
            self._pipe.close()

    def _start(self):
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        arguments = theirs, self._judge, self._limit
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        self._process.start()
        theirs.close()


def verdicts(seeds, jobs=1, judge=judge, limit=LIMIT):
    """Each seed's verdict, in their order."""
    workers, idle = [Worker(judge, limit) for _ in range(jobs)], queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def by_an_idle_worker(seed):
        worker = idle.get()
        try:
            return worker.verdict(seed)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        yield from threads.map(by_an_idle_worker, seeds)
    finally:
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()


def _serve(pipe, judge, limit):
    os.environ["MPLBACKEND"] = "agg"
    faulthandler.enable()
    while True:
        try:
            seed = pipe.recv()
        except EOFError:
            return
        faulthandler.dump_traceback_later(0.95 * limit)  # It shows where a study hangs.
        verdict = judge(seed)
        faulthandler.cancel_dump_traceback_later()
        pipe.send(verdict)
