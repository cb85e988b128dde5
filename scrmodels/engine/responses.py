"""Responses to earlier detections, as bits of one number.

Each scope has a bit for any earlier occasion, and a bit for the last one.
"""

import itertools
from collections.abc import Iterable

import numpy as np

# The animal anywhere, the animal at this trap, and any animal at this trap.
ANYWHERE, HERE, SITE = 1, 4, 16
RESPONSES = {"b": 1, "B": 2, "bk": 4, "Bk": 8, "k": 16, "K": 32}
NEVER, EARLIER, LAST = 0, 1, 3


def after(state: np.ndarray, detected: np.ndarray) -> np.ndarray:
    """One scope's state on the next occasion."""
    return np.where(detected, LAST, state & EARLIER)


def states_from(detected: np.ndarray) -> np.ndarray:
    """One scope's state on each occasion, along the last axis."""
    states = np.zeros(detected.shape, int)
    states[..., 1:] = after(np.maximum.accumulate(detected, axis=-1), detected)[..., :-1]
    return states


def possible_states(names: Iterable[str]) -> tuple[int, np.ndarray]:
    """The mask of the responses named, and the values that it can leave, naive first."""
    mask = sum(RESPONSES[name] for name in names)
    combinations = itertools.product((NEVER, EARLIER, LAST), repeat=3)
    bits = [ANYWHERE * a + HERE * h + SITE * s for a, h, s in combinations if h <= min(a, s)]
    return mask, np.unique(np.array(bits) & mask)
