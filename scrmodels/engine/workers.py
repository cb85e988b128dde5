"""Processes that evaluate a Python function for several threads, which the GIL makes take turns."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue

import numpy as np

# From one vector of doubles to another.
Function = Callable[[np.ndarray], np.ndarray]


def usable_cores(wanted: int | None) -> int:
    """One where a fork is unsafe or not allowed: a fresh process costs about what it saves."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    return wanted or len(os.sched_getaffinity(0))


@contextmanager
def shared_between(function: Function, n_threads: int) -> Iterator[Function]:
    """`function`, made safe for that many threads to call at once."""
    turn = threading.Lock()

    def here(point: np.ndarray) -> np.ndarray:
        with turn:
            return function(point)

    if n_threads == 1:
        yield here
        return

    idle: SimpleQueue[Connection] = SimpleQueue()

    def in_a_worker(point: np.ndarray) -> np.ndarray:
        pipe = idle.get()
        try:
            pipe.send_bytes(point.tobytes())
            return np.frombuffer(pipe.recv_bytes())
        except (EOFError, OSError):
            # The worker has ended. If the function's error ended it, this raises the same one.
            return here(point)
        finally:
            idle.put(pipe)

    with ExitStack() as stack:
        pipes: list[Connection] = []
        for _ in range(n_threads):
            ours, theirs = multiprocessing.Pipe()
            pipes.append(stack.enter_context(ours))
            idle.put(ours)
            worker = multiprocessing.get_context("fork").Process(
                target=_serve, args=(function, theirs, pipes), daemon=True
            )
            # A worker that cannot be started is treated as one that has ended.
            with theirs, suppress(OSError):
                worker.start()
                stack.callback(worker.join)
                stack.callback(worker.kill)
        yield in_a_worker


def _serve(function: Function, pipe: Connection, inherited: list[Connection]) -> None:
    # Ctrl-C is the parent's to handle. With its ends closed here, its death ends this loop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in inherited:
        end.close()
    with suppress(Exception):
        while True:
            pipe.send_bytes(function(np.frombuffer(pipe.recv_bytes())).tobytes())
