"""Ctrl-C for PyMC's own sampler, which on one core would only move on to the next chain."""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Callback = Callable[..., None]


@contextmanager
def one_interrupt_stops_all(users: Callback | None) -> Iterator[Callback]:
    """A `callback` for `pm.sample` that ends each later chain at its first draw."""
    pressed, previous = threading.Event(), signal.getsignal(signal.SIGINT)
    others = set(multiprocessing.active_children())

    def callback(**progress: object) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        if users is not None:
            users(**progress)

    def on_interrupt(*_: object) -> None:
        # A chain in this process ends its draw first, since numba cannot be interrupted cleanly.
        at_once = pressed.is_set() or set(multiprocessing.active_children()) - others
        pressed.set()
        if at_once:
            raise KeyboardInterrupt

    ours = previous is signal.default_int_handler
    if not ours or threading.current_thread() is not threading.main_thread():
        yield callback
        return
    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield callback
    except Exception:
        if pressed.is_set():
            raise KeyboardInterrupt("Sampling was stopped before there were draws.") from None
        raise
    finally:
        signal.signal(signal.SIGINT, previous)
