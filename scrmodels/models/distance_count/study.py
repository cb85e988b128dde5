"""What the distance model settles before it is built: overlap, priors, max_n and a start."""

from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy.spatial import KDTree

from scrmodels import parts
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.distance_count.likelihood import Detections
from scrmodels.parts.curves import LOG_SHAPES
from scrmodels.parts.linking import check_slots, link_detections
from scrmodels.parts.priors import Default
from scrmodels.parts.slots import nearest_inside
from scrmodels.survey.split_counts import DistanceCounts

# Circles that were meant to touch may overlap by a rounding or a GPS error. This share of the
# distance between their points is 0.1% of a circle's area.
OVERLAP_ALLOWED = 0.01


class Start(NamedTuple):
    max_n: int
    centres: np.ndarray
    source: np.ndarray


def check_design(counts: DistanceCounts, habitat: Habitat, simultaneous: bool) -> None:
    if not isinstance(counts, DistanceCounts):
        raise TypeError(
            f"distance_count needs the result of read_distance_counts, not {type(counts).__name__}."
        )
    habitat.check_fits(counts.traps)
    if not simultaneous:
        return
    traps, radius = counts.traps, counts.breaks[-1]
    for k in range(counts.n_occasions):
        (visited,) = np.nonzero(counts.made[:, k, 0])
        if len(visited) < 2:
            continue
        gaps, nearest = KDTree(traps.xy[visited]).query(traps.xy[visited], k=2)
        if (gap := gaps[:, 1].min()) < 2 * radius * (1 - OVERLAP_ALLOWED):
            first, second = traps.ids[np.sort(visited[nearest[gaps[:, 1].argmin()]])]
            raise DataError(
                f"The circles of radius {radius:g} {traps.unit} about points {first} and {second} "
                f"overlap on occasion {k + 1}: they are {gap:.4g} {traps.unit} apart. If they "
                "were counted one after another, pass simultaneous=False. If they were counted at "
                f"once, keep only the bands within {gap / 2:.4g} {traps.unit}."
            )


def distance_curve(detection: parts.DetectionChoice) -> parts.Curve:
    curve = parts.detection_function(detection, "proximity")
    if curve.baseline != "p0":
        raise ValueError(
            f"Here detection is a probability. Choose one of {tuple(LOG_SHAPES)}, or give a "
            "function of the distance, sigma and p0."
        )
    return curve


def default_priors(counts: DistanceCounts) -> dict[str, Default]:
    """Detection at the point itself is certain, and movement is on the circle's scale."""
    tau = pm.LogNormal.dist(np.log(counts.breaks[-1] / 2), 1.0)
    return {"p0": Default(1.0, parts.PROBABILITY), "tau": Default(tau)}


def starting_state(
    counts: DistanceCounts, habitat: Habitat, max_n: int | None, simultaneous: bool
) -> Start:
    """Animals in the bands where they were counted. By default, room for thrice what is seen."""
    found, breaks = Detections.of(counts), counts.breaks
    moment = found.moment(simultaneous)
    at_once = int(np.bincount(moment).max())
    if max_n is None:
        within = counts.counts.sum(axis=(0, 1)).cumsum()
        searched = np.pi * (breaks[1:] ** 2 - breaks[0] ** 2) * counts.made[:, :, 0].sum()
        # A narrow first band with a chance detection says little.
        density = (within / searched)[within >= min(10, within[-1])].max()
        max_n = max(int(3 * density * habitat.area), 2 * at_once) + 50
    max_n = check_slots(max_n, at_once, counts.n_occasions)

    cells, place = np.unique(np.c_[found.point, found.band], axis=0, return_inverse=True)
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, len(cells))
    radius = (breaks[:-1] + breaks[1:])[cells[:, 1], None] / 2
    xy = counts.traps.xy[cells[:, 0]] + radius * np.c_[np.cos(angle), np.sin(angle)]
    source, home = link_detections(place, moment, lambda a, b: np.hypot(*(xy[a] - xy[b]).T), max_n)
    return Start(max_n, nearest_inside(habitat, xy[home]), source)
