"""Processes that evaluate a Python function for several threads, which the GIL makes take turns.

On Linux they are forked. Elsewhere they take seconds to start, so the work goes on here until they
are ready, and they are kept for the next function.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

Given = TypeVar("Given")
Found = TypeVar("Found")

IDLE_SECONDS = 600


def usable_cores(wanted: int | None) -> int:
    if multiprocessing.current_process().daemon:
        return 1  # It may start no process.
    if hasattr(os, "sched_getaffinity"):
        return wanted or len(os.sched_getaffinity(0))
    return wanted or os.cpu_count() or 1


@contextmanager
def shared_between(
    function: Callable[[Given], Found], n_threads: int
) -> Iterator[Callable[[Given], Found]]:
    """`function`, made safe for that many threads to call at once."""
    turn, idle = threading.Lock(), SimpleQueue[Connection]()

    def shared(given: Given) -> Found:
        # A worker that has ended is dropped. If the function's error ended it, it is raised here.
        with suppress(Empty, EOFError, OSError):
            pipe = idle.get_nowait()
            pipe.send(given)
            found = pipe.recv()
            idle.put(pipe)
            return found
        with turn:
            return function(given)

    method = multiprocessing.get_start_method(allow_none=True) or "fork"
    start = _fork if sys.platform == "linux" and method == "fork" else _spawn
    with ExitStack() as stack:
        # With no worker, whether none can start or the function cannot be sent, it is done here.
        with suppress(OSError, TypeError, pickle.PicklingError):
            if n_threads > 1:
                start(function, n_threads, idle, stack)
        yield shared


@contextmanager
def mapping(
    function: Callable[[Given], Found], cores: int
) -> Iterator[Callable[[Iterable[Given]], Iterator[Found]]]:
    """`map` of `function`, on that many cores."""
    # Workers are forked before any thread starts.
    with shared_between(function, cores) as shared, ThreadPoolExecutor(cores) as threads:
        try:
            yield lambda items: (threads.map if cores > 1 else map)(shared, items)
        finally:
            threads.shutdown(cancel_futures=True)


def _fork(function: Callable, n: int, idle: SimpleQueue, stack: ExitStack) -> None:
    pipes: list[Connection] = []
    for _ in range(n):
        ours, theirs = multiprocessing.Pipe()
        pipes.append(stack.enter_context(ours))
        worker = multiprocessing.get_context("fork").Process(
            target=_serve, args=(theirs, function, pipes), daemon=True
        )
        with theirs:
            worker.start()
        stack.callback(worker.join)
        stack.callback(worker.kill)
        idle.put(ours)


class _Spawned:
    """Unlike multiprocessing's own, loky's processes do not run the user's script again."""

    def __init__(self) -> None:
        from loky.backend import get_context

        self.pipe, theirs = multiprocessing.Pipe()
        self.process = get_context("loky").Process(target=_serve, args=(theirs,), daemon=True)
        with theirs:
            self.process.start()
        self._loading: threading.Thread | None = None

    def load(self, pickled: bytes, ready: Callable[[Connection], object]) -> None:
        """Send it a function in the background, after any that it is still loading."""
        before = self._loading

        def send() -> None:
            if before is not None:
                before.join()
            with suppress(EOFError, OSError):
                self.pipe.send(pickled)
                self.pipe.recv()
                ready(self.pipe)

        self._loading = threading.Thread(target=send, daemon=True)
        self._loading.start()


_spare: dict[int, list[_Spawned]] = {}


def _spawn(function: Callable, n: int, idle: SimpleQueue, stack: ExitStack) -> None:
    pickled, spare = cloudpickle.dumps(function), _spare.setdefault(os.getpid(), [])
    spare[:] = [worker for worker in spare if worker.process.is_alive()]
    for _ in range(n):
        worker = spare.pop() if spare else _Spawned()
        stack.callback(spare.append, worker)
        stack.callback(worker.load, pickle.dumps(None), id)
        worker.load(pickled, idle.put)


def _serve(
    pipe: Connection, function: Callable | None = None, inherited: Iterable[Connection] = ()
) -> None:
    # Ctrl-C is the parent's to handle. With its ends closed here, its death ends this loop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in inherited:
        end.close()
    with suppress(Exception):
        while function is not None or pipe.poll(IDLE_SECONDS):
            if isinstance(message := pipe.recv(), bytes):
                function = pickle.loads(message)
                threadpool_limits(1)
                pipe.send(None)
            elif function is not None:
                pipe.send(function(message))
