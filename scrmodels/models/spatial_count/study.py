"""What the spatial count model needs around its model statement."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from scrmodels import parts
from scrmodels.engine.conditions import Conditions
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_COUNTED_DETECTIONS, MAX_SLOT_TRAPS
from scrmodels.parts.slots import check_max_n, check_size, nearest_inside
from scrmodels.survey.counts import Counts


class Nodes(NamedTuple):
    """Parts of the graph, with the designs of `baseline` and `density` that they follow.

    Each slot has a `distance` and a `rate` at each trap. Each of the `conditions` has a `factor`
    for that rate. `surface` shares out the mean density `D`.
    """

    z: TensorVariable
    D: TensorVariable
    surface: parts.Surface
    distance: TensorVariable
    rate: TensorVariable
    conditions: Conditions
    factor: TensorVariable
    baseline: parts.Design
    density: parts.Design


def check_counts(counts: Counts, habitat: Habitat, max_n: int, histories: bool) -> None:
    if not isinstance(counts, Counts):
        raise TypeError(
            f"spatial_count needs what read_counts returns, not {type(counts).__name__}. For "
            "marked animals, use closed_scr."
        )
    if len(np.unique(counts.traps.xy[counts.effort.any(axis=1)], axis=0)) < 2:
        raise DataError("Counts at one place have no spatial correlation to estimate density from.")
    habitat.check_fits(counts.traps)
    check_size(check_max_n(max_n), len(counts.traps), "Lower max_n, or fit separate parts apart.")
    total = counts.counts.sum(dtype=float)
    if total > MAX_COUNTED_DETECTIONS:
        raise DataError(f"{total:,.0f} detections are past {MAX_COUNTED_DETECTIONS:,}, the limit.")
    if histories and total * max_n > MAX_SLOT_TRAPS:
        raise DataError(
            f"With histories=True, max_n x detections can be at most {MAX_SLOT_TRAPS:,}, not "
            f"{total * max_n:,.0f}. Fit without it, and then call encounter_histories."
        )


def each_detection(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """The trap and the occasion, from 0, of every detection, in order of trap."""
    trap, occasion = np.nonzero(counts.counts)
    times = counts.counts[trap, occasion]
    return np.repeat(trap, times), np.repeat(occasion, times)


def starting_centres(counts: Counts, habitat: Habitat, max_n: int) -> np.ndarray:
    """A member at each trap with a detection, or at an even spread of them if slots are few."""
    sites = counts.traps.xy[counts.counts.any(axis=1)]
    chosen = np.linspace(0, len(sites) - 1, min(len(sites), (max_n + 1) // 2)).astype(int)
    return nearest_inside(habitat, sites[chosen])


def place_centres(z: TensorVariable, s: TensorVariable, surface: parts.Surface) -> None:
    """Make members' centres follow `surface`. Those of `s` alone are uniform."""
    if len(surface.patches) > 1:
        pm.Potential("placement", (z * pt.log(surface.at(s) / surface.mean)).sum())


def latent_sources(rate: TensorVariable, counts: Counts, start: np.ndarray) -> TensorVariable:
    """Add `source`, the slot behind each detection, which starts as the nearest member.

    Tallied by slot, trap and occasion, the sources are encounter histories that add up to the
    counts. Poisson histories given their sum are multinomial, which is the distribution here.
    """
    trap = each_detection(counts)[0]
    pm.modelcontext(None).add_coord("detection", np.arange(len(trap)))
    nearest = KDTree(start).query(counts.traps.xy[trap])[1]
    shares = (rate / rate.sum(axis=0)).T[trap]
    return parts.start_at(pm.Categorical("source", shares, dims="detection"), nearest)
