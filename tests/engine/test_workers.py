"""The processes that evaluate the graph, forked as on Linux and spawned as elsewhere."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from scrmodels.engine.workers import mapping, shared_between, usable_cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Some of these fork")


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


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_end_when_their_parent_is_killed(method):
    code = (
        f"import multiprocessing; multiprocessing.set_start_method({method!r})\n"
        "import os; from scrmodels.engine.workers import shared_between\n"
        "with shared_between(abs, 3): os.kill(os.getpid(), 9)"
    )
    # The output closes only when the last process that holds it has ended.
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGKILL


def test_one_core_is_used_where_no_process_may_start():
    fork = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, fork) as executor, fork.Pool(1) as daemons:
        assert executor.submit(usable_cores, 2).result() == 2
        assert daemons.apply(usable_cores, (2,)) == 1


@pytest.fixture
def no_fork(monkeypatch):
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none: "spawn")
    monkeypatch.delattr(os, "fork")


def other_processes(factor):
    """The two that come to serve a function, whose results are right meanwhile."""
    seen, deadline = set(), time.monotonic() + 120
    with mapping(lambda x: (os.getpid(), factor * x), 2) as over:
        while len(seen - {os.getpid()}) < 2 and time.monotonic() < deadline:
            pids, results = zip(*over(range(8)), strict=True)
            assert results == tuple(range(0, 8 * factor, factor))
            seen |= set(pids)
    return seen - {os.getpid()}


def test_spawned_workers_join_in_are_kept_and_are_replaced(no_fork):
    first = other_processes(2)
    assert len(first) == 2
    assert other_processes(3) == first
    os.kill(killed := min(first), signal.SIGKILL)
    while killed in {child.pid for child in multiprocessing.active_children()}:
        time.sleep(0.01)
    later = other_processes(5)
    assert len(later) == 2
    assert later & first == {max(first)}


def test_a_function_that_cannot_be_sent_is_run_here(no_fork):
    lock = threading.Lock()
    with mapping(lambda _: lock.locked() or os.getpid(), 2) as over:
        assert set(over(range(4))) == {os.getpid()}


def test_an_error_in_a_worker_is_raised_here():
    with mapping(lambda x: 1 / x, 2) as over, pytest.raises(ZeroDivisionError):
        list(over([1, 0, 2]))


SCRIPT = """
import multiprocessing, os
import numpy as np, scrmodels as scr
from scrmodels.engine import workers

print("The script runs.")
multiprocessing.set_start_method("spawn")
del os.fork
load, ready = workers._Spawned.load, []

def load_at_once(self, pickled, then):
    load(self, pickled, lambda pipe: (ready.append(pipe), then(pipe)))
    self._loading.join()

workers._Spawned.load = load_at_once
traps = scr.simulate.trap_grid(6, 6, 20)
habitat = scr.Habitat.around(traps, 70)
study = scr.simulate.closed(traps, habitat, D=20, sigma=15, p0=0.3, random_seed=1)
model = scr.closed_scr(study.survey, habitat, baseline="~ bk")
for more in {}, {"target_accept": 0.8}:
    options = {"draws": 50, "tune": 50, "random_seed": 1, "progressbar": False, **more}
    one, two = (scr.sample(model, cores=cores, **options).posterior for cores in (1, 2))
    assert all(np.array_equal(one[name], two[name]) for name in ("sigma", "N", "centre"))
    print(two.attrs["sampler"], len(ready), len(set(ready)))
"""


def test_an_unguarded_script_fits_on_spawned_workers_with_the_same_draws(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    # Two workers each load and drop the density, and then the function that draws N.
    expected = ["The script runs.", "independent proposals 8 2", "NUTS 16 2"]
    assert done.stdout.splitlines() == expected, done.stderr
