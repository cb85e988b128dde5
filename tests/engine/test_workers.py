"""The processes that evaluate the graph for the chains of NUTS."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from scrmodels.engine.workers import shared_between, usable_cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Workers are forked on Linux alone")


def with_pid(point):
    return np.append(os.getpid(), 2 * point)


def test_two_threads_are_served_at_once_by_two_processes_that_then_end():
    both_inside, before = multiprocessing.Barrier(2), set(multiprocessing.active_children())

    def meet(point):
        both_inside.wait(60)
        return with_pid(point)

    points = np.random.default_rng(1).normal(size=(2, 20_000))
    with shared_between(meet, 2) as shared, ThreadPoolExecutor(2) as threads:
        results = np.array(list(threads.map(shared, points)))
    np.testing.assert_array_equal(results[:, 1:], 2 * points)
    assert len(set(results[:, 0]) - {os.getpid()}) == 2
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize(("sent", "survives"), [(signal.SIGINT, True), (signal.SIGKILL, False)])
def test_a_signal_to_a_worker_loses_nothing(sent, survives):
    with shared_between(with_pid, 2) as shared:
        worker = int(shared(np.ones(1))[0])
        os.kill(worker, sent)
        results = np.array([shared(np.ones(1)) for _ in range(4)])
    assert (results[:, 1] == 2).all()
    assert (worker in results[:, 0]) == survives


def test_the_work_is_done_here_if_no_process_can_start(monkeypatch):
    def refuse():
        raise OSError("Cannot allocate memory")

    monkeypatch.setattr(os, "fork", refuse)
    with shared_between(with_pid, 2) as shared:
        assert list(shared(np.ones(1))) == [os.getpid(), 2]


def test_workers_end_when_their_parent_is_killed():
    code = (
        "import os; from scrmodels.engine.workers import shared_between\n"
        "with shared_between(abs, 3): os.kill(os.getpid(), 9)"
    )
    # The output closes only when the last process that holds it has ended.
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGKILL


def test_one_core_is_used_where_workers_cannot_be_forked(monkeypatch):
    fork = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, fork) as executor, fork.Pool(1) as daemons:
        assert executor.submit(usable_cores, 2).result() == 2
        assert daemons.apply(usable_cores, (2,)) == 1
    monkeypatch.setattr(sys, "platform", "darwin")
    assert usable_cores(2) == 1
