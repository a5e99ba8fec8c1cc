"""The queue of jobs, with work that needs no sampler."""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field

import psutil
import pytest

from bayes_incremental.runtime.processes.jobs import JobQueue
from tests.helpers import until


@dataclass
class Errand:
    """Gives its task and its process. In a child, it may misbehave."""

    in_child: str = ""
    cargo: object = None
    home: int = field(default_factory=os.getpid)

    def is_intact(self):
        return self.in_child != "differ"

    def run(self, task, tick):
        if os.getpid() != self.home:
            os.write(1, b"Noise that must not reach the replies.")
            if self.in_child == "crash":
                os._exit(1)
            if self.in_child == "raise":
                raise RuntimeError
        while task == "forever":
            tick(0.5)
            time.sleep(0.01)
        return 1 / task, os.getpid()


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


def new_children(before):
    return set(psutil.Process().children()) - before


@pytest.fixture
def before():
    return set(psutil.Process().children())


def test_children_give_results_in_order_and_end_with_the_queue(before):
    with JobQueue(3) as jobs:
        jobs.start_children(5, "math")
        wait = jobs.submit(Errand(), [1, 2, 4], 1, list)
        until(lambda: jobs.done == 3)  # This process runs jobs only while it waits for them.
        pids = {child.pid for child in new_children(before)}
        values, runners = zip(*wait(), strict=True)
    assert values == (1, 0.5, 0.25)
    assert len(pids) == 2
    assert os.getpid() not in runners
    assert not new_children(before)


@pytest.mark.parametrize(("cores", "steps", "started"), [(1, 10**6, 0), (4, 300, 0), (4, 1250, 3)])
def test_children_start_only_for_much_work_and_spare_cores(cores, steps, started, before):
    with JobQueue(cores) as jobs:
        jobs.expect(4, steps, "math")
        assert len(new_children(before)) == started


def test_queues_on_several_threads_share_the_cores(before):
    with JobQueue(2) as first, JobQueue(2) as second:
        for jobs in (first, second):
            jobs.start_children(1, "math")
        assert len(new_children(before)) == 1


@pytest.mark.parametrize(
    ("errand", "reason"),
    [
        (Errand(cargo=threading.Lock()), "cannot be pickled"),
        (Errand(cargo=Unloadable()), "not a number"),
        (Errand("differ"), "other numbers"),
        (Errand("raise"), "RuntimeError"),
        (Errand("crash"), "has ended"),
    ],
)
@pytest.mark.slow
def test_what_a_child_cannot_do_is_done_here(errand, reason, caplog):
    with caplog.at_level("INFO", "bayes_incremental"), JobQueue(2) as jobs:
        jobs.start_children(1, "math")
        wait = jobs.submit(errand, [1, 2], 1, list)
        until(lambda: reason in caplog.text)
        assert wait() == [(1, os.getpid()), (0.5, os.getpid())]


def test_an_error_stops_a_busy_child_whose_progress_was_shown(before):
    with pytest.raises(ZeroDivisionError), JobQueue(2) as jobs:
        jobs.start_children(1, "math")
        jobs.submit(Errand(), ["forever"], 1, list)
        until(lambda: jobs.done == 0.5)
        jobs.submit(Errand(), [0], 1, list)()
    assert not new_children(before)


def test_a_slow_job_starts_a_child_for_those_behind_it(before):
    def attend():
        if jobs.done > 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), JobQueue(2, attend) as jobs:
        jobs.submit(Errand(), ["forever", *[1] * 20], 1, list)()
    assert not new_children(before)


UNGUARDED = """
import multiprocessing, os, time
from bayes_incremental.runtime.processes.jobs import JobQueue

class Endless:
    def is_intact(self):
        return True

    def run(self, task, tick):
        while True:
            tick(0.5)
            time.sleep(0.01)

multiprocessing.current_process().daemon = True  # As in a worker of Dask.
with JobQueue(2) as jobs:
    jobs.start_children(1, "math")
    wait = jobs.submit(Endless(), [1], 1, list)
    while not jobs.done:
        time.sleep(0.01)
    print("busy", flush=True)
    wait()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It has neither signal.")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_script_needs_no_guard_and_its_child_does_not_outlive_it(name, tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], env=env, text=True, **pipes) as parent:
        assert parent.stdout.readline() == "busy\n"
        (child,) = psutil.Process(parent.pid).children()
        parent.send_signal(getattr(signal, name))
        _, said = parent.communicate()
    assert ("KeyboardInterrupt" in said) == (name == "SIGINT")

    def has_ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(has_ended)
