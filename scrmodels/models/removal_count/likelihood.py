"""Animals that move among stream segments, leave, and are removed pass by pass."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from scrmodels.parts.linking import check_slots, link_detections
from scrmodels.parts.starts import start_at
from scrmodels.survey.segment_distances import segment_distances, typical_spacing
from scrmodels.survey.split_counts import RemovalCounts

Distances: TypeAlias = pd.DataFrame | ArrayLike | None


class Start(NamedTuple):
    z: np.ndarray
    last: np.ndarray
    s: np.ndarray
    location: np.ndarray


def stream_of(counts: RemovalCounts, distances: Distances) -> tuple[np.ndarray, float]:
    """The checked distances from each segment to each other, and that between neighbours."""
    if not isinstance(counts, RemovalCounts):
        raise TypeError(
            f"removal_count needs the result of read_removal_counts, not {type(counts).__name__}."
        )
    matrix = segment_distances(counts.traps, distances)
    return matrix, typical_spacing(matrix)


def starting_state(counts: RemovalCounts, distances: np.ndarray, max_n: int | None) -> Start:
    """Latent states under which the catches are possible. By default, room for a 20% catch."""
    caught = counts.counts.sum(axis=2)
    if max_n is None:
        max_n = 5 * int(caught.sum(axis=0).max()) + 50
    max_n = check_slots(max_n, int(caught.sum(axis=0).max()), counts.n_occasions)
    segment, occasion = np.repeat(np.argwhere(caught), caught[caught > 0], axis=0).T
    animal, home = link_detections(segment, occasion, lambda a, b: distances[a, b], max_n)
    centre = np.r_[home, np.arange(max_n - len(home)) % len(distances)]
    location = np.repeat(centre[:, None], counts.n_occasions, axis=1)
    location[animal, occasion] = segment
    z = (np.arange(max_n) < len(home)).astype(int)
    return Start(z, np.full(max_n, counts.n_occasions), centre, location)


def last_occasion(name: str, phi: TensorVariable, start: Start) -> TensorVariable:
    """The last occasion, from 1, on which an animal is available. It stays on with chance `phi`."""
    n_occasions = start.location.shape[1]
    reaches = phi ** np.arange(n_occasions)
    leaves = pt.switch(np.arange(n_occasions) < n_occasions - 1, 1 - phi, 1.0)
    chances = pt.concatenate([[0.0], reaches * leaves])
    return start_at(pm.Categorical(name, chances, dims="individual"), start.last)


def log_movement(distances: np.ndarray, tau: TensorVariable) -> TensorVariable:
    """The log probability of being in each segment (columns), given each centre (rows)."""
    reachable = np.isfinite(distances)
    log_weight = -0.5 * np.where(reachable, distances, 0.0) ** 2 / tau**2
    log_total = pt.log((reachable * pt.exp(log_weight)).sum(axis=1, keepdims=True))
    return pt.switch(reachable, log_weight - log_total, -np.inf)


def locations(
    name: str, log_move: TensorVariable, centre: TensorVariable, start: Start
) -> TensorVariable:
    """Categorical(exp(log_move[centre])), without a row of probabilities for every animal."""
    shape = start.location.shape

    def draw(log_move: TensorVariable, centre: TensorVariable, size: object) -> TensorVariable:
        return pm.Categorical.dist(pt.exp(log_move)[centre[:, None]], size=shape)

    def logp(
        value: TensorVariable, log_move: TensorVariable, centre: TensorVariable
    ) -> TensorVariable:
        last = log_move.shape[0] - 1
        chosen = log_move[pt.clip(centre, 0, last)[:, None], pt.clip(value, 0, last)]
        return pt.switch((value >= 0) & (value <= last), chosen, -np.inf).sum()

    return pm.CustomDist(
        name,
        log_move,
        centre,
        dist=draw,
        logp=logp,
        support_point=lambda *_: pt.constant(start.location),
        signature="(g,g),(m)->({},{})".format(*shape),
        dtype="int64",
        dims=("individual", "occasion"),
    )


def animals_present(
    location: TensorVariable, available: TensorVariable, counts: RemovalCounts
) -> TensorVariable:
    """The number of available animals by segment and occasion."""
    n_segments, n_occasions = counts.counts.shape[:2]
    cell = pt.clip(location, 0, n_segments - 1) * n_occasions + np.arange(n_occasions)
    empty = pt.zeros(n_segments * n_occasions, "int64")
    return pt.inc_subtensor(empty[cell.ravel()], available.ravel()).reshape((-1, n_occasions))


def removed_before(catches: np.ndarray) -> np.ndarray:
    """The catch of the earlier passes, by segment, occasion and pass."""
    return catches.cumsum(axis=2) - catches
