"""The likelihood of capture histories given latent centres, with presence summed out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_STRAUSS_N
from scrmodels.models.strauss.histories import (
    Histories,
    NearTraps,
    make_histories,
    near_traps,
    primary_periods,
)
from scrmodels.parts.curves import (
    TINY,
    Detection,
    Parameters,
    detection_function,
    log_detected,
)
from scrmodels.parts.slots import check_max_n, length
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids, detection_totals, rough_sigma

# Up to this many pairs of a slot and a trap, every trap is used and nothing is truncated.
DENSE_PAIRS = 250_000
MAX_SLOTS = 20_000
HALFNORMALS = ("halfnormal", "hazard_halfnormal", "cloglog")


@dataclass(frozen=True, eq=False)
class Encounters:
    """`rule` is the detector type, or "odds" for multi-catch traps as Reich and Gardner have them.

    There the curve is the odds of each trap against no capture, where otherwise it is a hazard.
    """

    rule: str
    curve: Detection
    periods: list[str]
    histories: Histories
    near: NearTraps

    def log_likelihood(
        self, z: TensorVariable, s: TensorVariable, parameters: Parameters, presence: Any
    ) -> TensorVariable:
        """Of each slot's history, less counts' factorials. One period has no `presence`."""
        data = self.histories
        total = self._total_hazard(s, parameters)
        log_miss = -pt.log1p(total) if self.rule == "odds" else -total
        by_period = (held(data.at_risk[data.fate]) * log_miss[:, None, :]).sum(axis=2)
        if presence is not None:
            there = pt.log(presence) + by_period
            by_period = pt.switch(held(data.seen), there, pt.logaddexp(pt.log1p(-presence), there))

        # Each detection is a correction to the history in which every occasion was a miss.
        slot = held(np.repeat(np.arange(len(data.fate)), np.diff(data.start)))
        distance = length(s[slot, 0] - held(data.xy[:, 0]), s[slot, 1] - held(data.xy[:, 1]))
        log_hit = self.curve.log_hazard(distance, parameters) + held(np.log(data.effort))
        if self.rule == "proximity":
            log_hit = log_detected(log_hit) + pt.exp(log_hit)
        elif self.rule == "multi":
            competing = pt.maximum(total[slot, held(data.pattern)], TINY)
            log_hit += log_detected(pt.log(competing)) - pt.log(competing) + competing
        history = pt.inc_subtensor(by_period.sum(axis=1)[slot], held(data.times) * log_hit)
        absent = held(np.where(data.seen.any(axis=1), -np.inf, 0.0))
        return pt.switch(z, history, absent)

    def _total_hazard(self, s: TensorVariable, parameters: Parameters) -> TensorVariable:
        """Over the traps, by [slot, pattern of effort]."""
        near = self.near
        x, y, effort = held(near.x + near.left), held(near.y + near.bottom), held(near.effort)
        if np.isfinite(near.radius):
            which = value_at(near.list_at, (near.left, near.bottom), near.width, s)
            x, y, effort = x[which], y[which], effort[which]
        distance = length(s[:, :1] - x, s[:, 1:] - y)
        hazard = self.curve.hazard(distance, parameters)
        if np.isfinite(near.radius):
            hazard = pt.switch(distance < held(near.radius), hazard, 0.0)
        return (hazard[:, None, :] * effort).sum(axis=2)


def make_encounters(
    survey: Survey,
    habitat: Habitat,
    max_n: int,
    detection: str | Callable[..., Any] | None,
    periods: str | None,
    radius: float | None,
) -> Encounters:
    odds = detection is None and survey.detector == "multi"
    curve = detection_function("hazard_halfnormal" if odds else detection, survey.detector)
    period, names = primary_periods(survey, periods)
    histories = make_histories(survey, period, max_n)
    offsets = survey.traps.xy[survey.records.trap] - centroids(survey)[survey.records.animal]
    widest = np.hypot(*offsets.T).max()
    if radius is None:
        # The rough sigma is that of a half-normal, and tends to fall short.
        reach = (7 if curve.name in HALFNORMALS else 12) * starting_sigma(survey, habitat)
        small = max_n * len(survey.traps) <= DENSE_PAIRS
        radius = np.inf if small else max(reach, 2 * widest)
    elif not radius > widest:
        raise DataError(
            f"radius = {radius} is too short: an animal was detected {widest:.3g} from the middle "
            "of its detections."
        )
    near = near_traps(survey.traps.xy, histories.patterns, habitat, radius, radius / 2)
    rule = "odds" if odds else survey.detector
    return Encounters(rule, curve, names, histories, near)


def check_study(survey: Survey, habitat: Habitat) -> None:
    if not isinstance(survey, Survey):
        raise DataError(
            f"This model takes one Survey of marked animals, not {type(survey).__name__}. Hold "
            "primary periods as its occasion covariate `period`."
        )
    if not survey.n_animals:
        raise DataError("No animal was detected, so there is nothing to fit.")
    habitat.check_fits(survey.traps)


def slot_count(survey: Survey, habitat: Habitat, max_n: int | None, room: float) -> int:
    """`max_n`, or `room` times Chao's estimate of N scaled from the trapped area to the habitat."""
    if max_n is not None:
        if check_max_n(max_n, survey.n_animals + 1) > MAX_SLOTS:
            raise ValueError(f"max_n = {max_n:,} is past the limit of {MAX_SLOTS:,}.")
        return int(max_n)
    totals = detection_totals(survey)
    once, twice = np.sum(totals == 1), np.sum(totals == 2)
    exposed = survey.n_animals + once * (once - 1) / (2 * (twice + 1))
    points = habitat.random_points(4000, np.random.default_rng(0))
    gaps = KDTree(survey.traps.xy).query(points)[0]
    trapped = max(np.mean(gaps < 2 * starting_sigma(survey, habitat)), 0.01)
    bound = room * exposed / trapped * (1 + 2 / np.sqrt(survey.n_animals))
    # Round figures let similar studies share a cached table.
    return max(min(50 * int(np.ceil(bound / 50)), MAX_STRAUSS_N), survey.n_animals + 50)


def starting_sigma(survey: Survey, habitat: Habitat) -> float:
    return float(np.nan_to_num(rough_sigma(survey), nan=np.sqrt(habitat.area) / 10))


def held(values: Any) -> TensorVariable:
    """Data in a shared variable, so that code compiled for one study serves the next."""
    array = np.array(values, order="C")
    return pytensor.shared(array, shape=tuple(1 if size == 1 else None for size in array.shape))


def value_at(
    grid: np.ndarray, origin: tuple[float, float], width: float, points: TensorVariable
) -> TensorVariable:
    """`grid[row, column]` at each point, for squares counted from `origin`."""
    position = (points - held(origin)) / held(width)
    index = pt.clip(position, 0, held(np.array(grid.shape[::-1]) - 1)).astype("int64")
    return held(grid)[index[:, 1], index[:, 0]]
