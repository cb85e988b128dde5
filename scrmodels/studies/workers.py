"""Running replicates here, on local processes or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import socket
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

# Unlike multiprocessing, loky can send functions that were defined in a notebook.
import loky
from loky.process_executor import TerminatedWorkerError

from scrmodels.studies.replicate import Scenario, failure, run_replicate
from scrmodels.studies.store import Record

_WORKER_LOCK = threading.Lock()
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
KILLED = ChildProcessError("The replicate's process died. It may have run out of memory.")


class Task(NamedTuple):
    name: str
    scenario: Scenario
    seed: int
    number: int


Finished = Generator[tuple[str, Record], None, None]


def in_this_process(tasks: Sequence[Task]) -> Finished:
    for task in tasks:
        with _interruptible():
            record = run_replicate(task.scenario, task.seed, task.number)
        yield task.name, record


def on_processes(tasks: Sequence[Task], workers: int | None) -> Finished:
    """Each worker is a pool of its own, since a death fails all that a pool was given."""
    waiting = deque(tasks)
    running: dict[Future[Record], tuple[Task, loky.ProcessPoolExecutor]] = {}
    with ExitStack() as stack:
        lifeline, _ = map(stack.enter_context, multiprocessing.Pipe(duplex=False))

        def new_worker() -> loky.ProcessPoolExecutor:
            pool = loky.ProcessPoolExecutor(
                1, env=ONE_THREAD, initializer=_end_with_parent, initargs=(lifeline,)
            )
            stack.callback(pool.shutdown, kill_workers=True)
            return pool

        def start_next(pool: loky.ProcessPoolExecutor) -> None:
            try:
                future = pool.submit(_run_alone, waiting[0])
            except TerminatedWorkerError:
                pool.shutdown()
                start_next(new_worker())
            else:
                running[future] = waiting.popleft(), pool

        for _ in range(min(workers or loky.cpu_count(), len(tasks))):
            start_next(new_worker())
        while running:
            # Windows cannot interrupt a wait that has no timeout.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                task, pool = running.pop(future)
                died = isinstance(future.exception(), TerminatedWorkerError)
                yield task.name, failure(task.number, KILLED) if died else future.result()
                if waiting:
                    start_next(pool)


def on_cluster(tasks: Sequence[Task], address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise ImportError("A cluster needs Dask: install scrmodels with its dask extra.") from None

    # The scheduler gives a lost worker's replicates to the others. After a few deaths it gives up
    # on all that were queued behind the culprit too, so each of those is tried again alone.
    with distributed.Client(address, set_as_default=False) as client:
        futures = {client.submit(_run_alone, task, pure=False): task for task in tasks}
        suspects = []
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future].name, future.result()
            except distributed.KilledWorker:
                suspects.append(futures[future])
        for task in suspects:
            try:
                yield task.name, client.submit(_run_alone, task, pure=False).result()
            except distributed.KilledWorker:
                yield task.name, failure(task.number, KILLED)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt after a block in which Ctrl-C was pressed, whatever caught it there.

    Samplers catch it to keep their draws, and compiled code turns it into other errors.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    reader, writer = socket.socketpair()
    with reader, writer:
        writer.setblocking(False)
        previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous)
        writer.send(b"\0")  # So that there is something to read.
        if signal.SIGINT in reader.recv(65536):
            raise KeyboardInterrupt


def _run_alone(task: Task) -> Record:
    """PyTensor and the warning filters are not safe to use from several of a worker's threads."""
    with _WORKER_LOCK:
        try:
            return run_replicate(task.scenario, task.seed, task.number)
        except SystemExit as error:
            return failure(task.number, error)


def _end_with_parent(lifeline: Connection) -> None:
    """However the parent ends, its end of the pipe closes. Ctrl-C is the parent's to handle."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Sweeping for garbage as often as usual would take a sixth of a small replicate's time.
    gc.freeze()
    gc.set_threshold(30_000)
    threading.Thread(target=watch, daemon=True).start()
