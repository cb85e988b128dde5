"""Fewer sweeps for garbage while very many small objects are made, as in imports and graphs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

OBJECTS_BETWEEN_SWEEPS = 100_000


@contextmanager
def few_sweeps() -> Iterator[None]:
    """With Python's usual number, they take a fifth of the time of a small fit."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], OBJECTS_BETWEEN_SWEEPS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)
