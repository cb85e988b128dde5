"""The likelihood of each window's history, averaged over the places where its centre may be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from scrmodels.engine.radial import Sources, distance_nodes, radial_sums
from scrmodels.engine.resolution import Resolution
from scrmodels.engine.sparse import Runs, segment_logsumexp, shared
from scrmodels.errors import DataError
from scrmodels.habitat.mesh import make_mesh
from scrmodels.limits import MAX_ANIMAL_CELLS
from scrmodels.models.less.windows import Windows
from scrmodels.parts.curves import Detection, Parameters
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import detection_totals

# An animal with more detections than this gets finer cells, as its centre is better known.
DETECTIONS_PER_MESH = 6


class WindowSums:
    """Each centre window cut into cells, a row each, with the sums over its own detectors."""

    def __init__(self, survey: Survey, windows: Windows, resolution: Resolution) -> None:
        self.survey, self.windows, self.resolution = survey, windows, resolution
        totals = np.zeros(len(windows.middle))
        totals[: survey.n_animals] = detection_totals(survey)
        finer = np.sqrt(np.maximum(totals / DETECTIONS_PER_MESH, 1))
        sides = np.ceil(windows.width / resolution.spacing * finer)
        if (cells := sides**2 @ windows.habitat_share) > MAX_ANIMAL_CELLS:
            raise DataError(
                f"The windows would be cut into {cells:,.0f} cells, past the limit of "
                f"{MAX_ANIMAL_CELLS:,}. Use a narrower centre_window or a wider spacing."
            )
        corners = windows.middle - windows.width / 2
        self.meshes = [
            make_mesh(shape, windows.width / side, tuple(corner))
            for shape, side, corner in zip(windows.shapes, sides, corners, strict=True)
        ]
        self.starts = np.cumsum([0, *map(len, self.meshes)])
        self.log_share = np.concatenate([np.log(m.area / m.area.sum()) for m in self.meshes])
        span = np.hypot(*np.ptp(np.vstack([survey.traps.xy, corners]), axis=0)) + 2 * windows.width
        self.nodes = distance_nodes(resolution.scale, resolution.nodes, span)

        animal, occasion, trap, times = survey.records
        binary = survey.detector == "proximity"
        effort = survey.effort[trap, occasion] if binary else np.ones(len(trap))
        counted = times * np.log(survey.effort[trap, occasion]) - gammaln(times + 1)
        self.constant = np.bincount(animal, counted) * (not binary)
        self.hit_effort, table = np.unique(effort, return_inverse=True)
        parts, xy = [], survey.traps.xy
        for window, (mesh, near) in enumerate(zip(self.meshes, windows.traps, strict=True)):
            died = survey.death_occasion[window] if window < survey.n_animals else 0
            exposure = survey.effort[near, : died or None].sum(axis=1)
            own = animal == window
            # Table 0 is the hazard, and the others are the terms for a detection.
            sources = Sources(
                np.vstack([xy[near], xy[trap[own]]]),
                np.r_[np.zeros(len(near), int), 1 + table[own]],
                np.r_[-exposure, times[own]],
            )
            parts.append(
                radial_sums(mesh.xy, sources, self.nodes, np.inf).moved(self.starts[window])
            )
        self.matrix = Runs.join(parts)


@dataclass(frozen=True)
class Windowed:
    """`log_histories` is log P(history | member) for each window, and `log_rows` its terms."""

    sums: WindowSums
    curve: Detection
    parameters: Parameters
    log_rows: TensorVariable
    log_histories: TensorVariable


def average_over_windows(sums: WindowSums, curve: Detection, parameters: Parameters) -> Windowed:
    nodes = shared(sums.nodes)
    hits = curve.log_hit(nodes, parameters, sums.survey.detector, sums.hit_effort)
    tables = pt.concatenate([curve.hazard(nodes, parameters), hits.ravel()])
    log_rows = sums.matrix.times(tables, sums.starts[-1]) + shared(sums.log_share)
    return Windowed(sums, curve, parameters, log_rows, segment_logsumexp(log_rows, sums.starts))


def log_slots(windowed: Windowed, psi: Any) -> TensorVariable:
    """A detected animal is a member. An augmented slot is no member, or one that was missed."""
    windows, log_histories = windowed.sums.windows, windowed.log_histories
    detected = shared(np.arange(len(windows.middle)) < windows.n_detected)
    chance_seen = pt.abs(pt.expm1(log_histories * ~detected))
    terms = pt.switch(detected, pt.log(psi) + log_histories, pt.log1p(-psi * chance_seen))
    return (shared(windows.slots.astype(float)) * terms).sum()
