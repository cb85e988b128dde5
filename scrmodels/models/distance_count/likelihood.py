"""The likelihood of counts in distance bands, with the animals' locations integrated out."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import TINY, Tensor
from scrmodels.parts.slots import length
from scrmodels.survey.split_counts import DistanceCounts

# An animal is further than this many tau from its centre once in 7e7 occasions.
REACH = 6.0
# Midpoints of a quarter turn. The integrand is smooth and periodic, so few are needed.
ANGLES = (np.arange(12) + 0.5) / 12
# Certain detection would make the log probability of a miss infinite.
MOST = 1 - 1e-9


class Detections(NamedTuple):
    """One entry for each animal counted, in the order of point, occasion and band."""

    point: np.ndarray
    occasion: np.ndarray
    band: np.ndarray

    @classmethod
    def of(cls, counts: DistanceCounts) -> "Detections":
        cells = np.repeat(np.argwhere(counts.counts), counts.counts[counts.counts > 0], axis=0)
        return cls(*np.ascontiguousarray(cells.T))

    def moment(self, simultaneous: bool) -> np.ndarray:
        """Labels from 0 that are equal for detections that cannot be of one animal."""
        key = self.occasion + (0 if simultaneous else self.point * (self.occasion.max() + 1))
        return np.unique(key, return_inverse=True)[1]


class Pairs(NamedTuple):
    """Each detection's animal and point, and then each member with each point within its reach."""

    animal: TensorVariable
    point: TensorVariable
    distance: TensorVariable


def band_quadrature(breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(band, node) distances, and the weights that average over each band's area."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    distance = breaks[:-1, None] + np.diff(breaks)[:, None] * (nodes + 1) / 2
    area = weights * distance
    return distance, area / area.sum(axis=1, keepdims=True)


def in_bands(distance: TensorVariable, tau: Tensor, breaks: np.ndarray) -> TensorVariable:
    """The probability of being in each band (columns), for centres at `distance` from the point.

    A disc is cut into chords along the line to the centre. Each chord's probability is a difference
    of normal integrals, and the chords are summed by the angle at which they end.
    """
    radius = pt.constant(breaks[breaks > 0, None]) / tau
    widest = disconnected_grad(pt.arcsin(pt.minimum(REACH / radius, 1.0)))
    across, half = radius * pt.sin(widest * ANGLES), radius * pt.cos(widest * ANGLES)
    weight = pt.exp(-(across**2) / 2) * half * widest / (len(ANGLES) * np.sqrt(2 * np.pi))
    away = (distance / tau)[:, None, None]
    chord = pt.erfc((away - half) / np.sqrt(2)) - pt.erfc((away + half) / np.sqrt(2))
    in_disc = (weight * chord).sum(axis=2)
    # A disc less the one inside it. As a matrix, this also serves a first edge at 0.
    rings = np.diff(np.eye(len(breaks)), axis=1)[breaks > 0]
    return pt.maximum((in_disc[:, :, None] * rings).sum(axis=1), 0.0)


def near_pairs(
    counts: DistanceCounts,
    z: TensorVariable,
    s: TensorVariable,
    source: TensorVariable,
    tau: Tensor,
) -> Pairs:
    xy = counts.traps.xy
    animal, point = _within(
        z, disconnected_grad(s), xy, disconnected_grad(counts.breaks[-1] + REACH * tau)
    )
    animal = pt.concatenate([pt.clip(source, 0, z.shape[0] - 1), animal])
    point = pt.concatenate([Detections.of(counts).point, point])
    offset = s[animal] - pt.constant(xy)[point]
    return Pairs(animal, point, length(offset[:, 0], offset[:, 1]))


def _within(
    z: TensorVariable, s: TensorVariable, xy: np.ndarray, reach: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """Members and points within `reach` of each other, found without comparing all with all."""
    axis = int(np.ptp(xy, axis=0).argmax())
    order = np.argsort(xy[:, axis])
    along = xy[order, axis]
    first = pt.searchsorted(along, s[:, axis] - reach)
    size = (pt.searchsorted(along, s[:, axis] + reach) - first) * (z > 0)
    end = size.cumsum()
    pair = pt.arange(end[-1])
    animal = pt.searchsorted(end, pair, side="right")
    point = pt.constant(order)[pair + (first + size - end)[animal]]
    (near,) = pt.nonzero(((s[animal] - pt.constant(xy)[point]) ** 2).sum(axis=1) < reach**2)
    return animal[near], point[near]


def observe(
    counts: DistanceCounts,
    z: TensorVariable,
    pairs: Pairs,
    chance: TensorVariable,
    *,
    simultaneous: bool,
) -> None:
    """Add `counts`, the log probability of each detection's animal being counted, and no others.

    `chance` is that of being counted, by pair and band.
    At each moment an animal is detected in one band of one point, or not at all. A moment is an
    occasion if counts are `simultaneous`, and otherwise one point's count.
    """
    found, visited = Detections.of(counts), counts.made[:, :, 0].astype(float)
    n = len(found.point)
    source, animal, point = pairs.animal[:n], pairs.animal[n:], pairs.point[n:]
    log_seen = pt.log(pt.maximum(chance[np.arange(n), found.band], TINY))
    any_band = chance.sum(axis=1)

    if simultaneous:
        nothing = pt.zeros((z.shape[0], counts.n_occasions))
        # With one index, PyTensor 2 mistakes a single pair for a broadcast and raises an error.
        cells = nothing[animal[:, None], np.arange(counts.n_occasions)]
        anywhere = pt.inc_subtensor(cells, any_band[n:, None] * pt.constant(visited)[point])
        log_miss = pt.log1p(-pt.minimum(anywhere, MOST))
        all_missed, not_missed = log_miss.sum(), log_miss[source, found.occasion]
    else:
        log_miss = pt.log1p(-pt.minimum(any_band, MOST))
        all_missed = (log_miss[n:] * pt.constant(visited.sum(axis=1))[point]).sum()
        not_missed = log_miss[:n]

    claims = pt.sort(found.moment(simultaneous) * z.shape[0] + source)
    possible = pt.all(z[source] > 0) & pt.all(claims[1:] > claims[:-1])
    possible &= pt.all(pm.modelcontext(None)["p"] <= 1 + 1e-9)
    pm.Potential("counts", pt.switch(possible, all_missed + (log_seen - not_missed).sum(), -np.inf))
