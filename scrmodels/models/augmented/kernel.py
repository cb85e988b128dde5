"""The kernel of `augmented_scr`: births, deaths and shifts of centres, and the parameters."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from scrmodels.engine.kernels.curves import Curve, CurveTables, dot, fill_heights, log_height_at
from scrmodels.engine.kernels.moves import accept, adapt, log_membership, pick, update_psi
from scrmodels.engine.kernels.slots import log_birth, members_first, redraw_spare, stride
from scrmodels.engine.kernels.step import Kernel, State, Tables
from scrmodels.engine.kernels.tables import HELD, PriorTable, log_prior
from scrmodels.engine.numpy_mode import SIMPLIFIED
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.region import Region, inside, uniform_point
from scrmodels.parts.curves import Detection
from scrmodels.parts.slot_histories import effort_patterns, exposures
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import rough_sigma

MOVES_PER_SLOT = 15
# In a full run. Each costs as much as a move of every member.
PARAMETER_MOVES = 30


class Study(NamedTuple):
    """Slot i's records are `first[i]` to `first[i + 1]`. `traps` is (2, n)."""

    traps: np.ndarray
    exposure: np.ndarray
    fate: np.ndarray
    first: np.ndarray
    trap: np.ndarray
    times: np.ndarray
    pattern: np.ndarray
    patterns: np.ndarray
    detected: int
    binary: bool
    competing: bool
    probability: bool


class AugmentedKernel(Kernel):
    counted = "z"
    mode = SIMPLIFIED

    def __init__(self, survey: Survey, habitat: Habitat, detection: Detection, max_n: int) -> None:
        self.curves = CurveTables(detection, rough_sigma(survey))
        self.names = ("psi", "sigma", detection.baseline)
        self.parameters, self.held = ("psi", *self.curves.movable), self.curves.held
        self.moves, self.region = MOVES_PER_SLOT * max(max_n, 20), habitat.region
        animal, occasion, trap, times = survey.records
        patterns, pattern = effort_patterns(survey)
        self.study = Study(
            survey.traps.xy.T.copy(),
            *exposures(survey, max_n),
            first=np.searchsorted(animal, np.arange(max_n + 1)),
            trap=trap.copy(),
            times=times.astype(float),
            pattern=pattern[occasion],
            patterns=patterns,
            detected=survey.n_animals,
            binary=survey.detector != "count",
            competing=survey.detector == "multi",
            probability=detection.baseline == "p0",
        )

    def initial_scales(self) -> np.ndarray:
        return np.array([0.1, 0.2])

    def log_density(self, state: State) -> float:
        psi, sigma, baseline = (float(state[name]) for name in self.names)
        members, curve = np.flatnonzero(state["z"]), self.curves(state)
        each = log_members(self.study, curve, state["s"], members, sigma, baseline)[0]
        return log_membership(psi, len(members), len(state["z"])) + each.sum()

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: Generator,
    ) -> None:
        theta = np.array([state[name] for name in self.names], float)
        tables = tuple(priors.get(name, HELD) for name in (*self.names, "N"))
        model = self.study, self.region, self.curves(state), tables
        run_moves(*model, state["z"], state["s"], theta, moves, scales, gain, rng)
        state.update(zip(self.names, map(np.array, theta), strict=True))


@njit(cache=True, error_model="numpy")
def log_history(
    study: Study,
    curve: Curve,
    i: int,
    x: float,
    y: float,
    sigma: float,
    top: float,
    row: np.ndarray,
) -> float:
    """`slot_histories.log_histories` for slot i, less constants. `top` is the baseline."""
    traps, patterns = study.traps, study.patterns
    fill_heights(row, curve.height, traps, x, y, sigma)
    if study.probability:
        for j in range(len(row)):
            p = top * row[j]
            row[j] *= 1 + p * (0.5 + p / 3) if p < 0.03 else -np.log1p(-min(p, 1 - 1e-12)) / p
    result = -top * dot(study.exposure[study.fate[i]], row)
    total, known = 0.0, -1
    for record in range(study.first[i], study.first[i + 1]):
        j, pattern = study.trap[record], study.pattern[record]
        dx, dy = traps[0, j] - x, traps[1, j] - y
        log_height = log_height_at(curve.log_height, dx * dx + dy * dy, sigma)
        # Far off, the row has a floor and the table of logs has none.
        log_hazard = np.log(top * row[j]) if log_height > -5 else np.log(top) + log_height
        result += study.times[record] * log_hazard
        if study.binary:
            if not study.competing:
                total = top * row[j] * patterns[pattern, j]
            elif pattern != known:
                total, known = top * dot(patterns[pattern], row), pattern
            result += total / 2 if total < 0.01 else total + np.log(-np.expm1(-total) / total)
    return result


@njit(cache=True)
def log_members(
    study: Study, curve: Curve, s: np.ndarray, members: np.ndarray, sigma: float, baseline: float
) -> tuple[np.ndarray, float]:
    """Each slot's `log_history`, 0 for those not among `members`, and their sum."""
    each, row, total = np.zeros(len(s)), np.empty(study.traps.shape[1]), 0.0
    for i in members:
        each[i] = log_history(study, curve, i, s[i, 0], s[i, 1], sigma, baseline, row)
        total += each[i]  # type: ignore[assignment]
    return each, total


@njit(cache=True, error_model="numpy")
def run_moves(
    study: Study,
    region: Region,
    curve: Curve,
    priors: tuple[PriorTable, PriorTable, PriorTable, PriorTable],
    z: np.ndarray,
    s: np.ndarray,
    theta: np.ndarray,
    moves: int,
    scales: np.ndarray,
    gain: float,
    rng: Generator,
) -> None:
    """A random scan, in place. `theta` is psi, sigma and the baseline; `priors` adds N's."""
    slots, seen = len(z), study.detected
    psi, sigma, baseline = theta[0], theta[1], theta[2]
    on_unseen = priors[3].log_density[0, seen:]
    order, n = members_first(z)
    each, total = log_members(study, curve, s, order[:n], sigma, baseline)
    row = np.empty(study.traps.shape[1])
    # As for counts, births or deaths go on until one is refused.
    growing = rng.random() < 0.5

    for _ in range(moves):
        turn = rng.random()
        if turn < min(0.05, PARAMETER_MOVES / (MOVES_PER_SLOT * slots)):
            which, wider, higher = pick(2, rng), 0.0, 0.0
            change = stride(scales[which], rng) * rng.standard_normal()
            if which == 1 and priors[2].free:
                higher = change
            elif priors[1].free:
                # A wider range with a lower baseline gives about as many detections.
                wider, higher = change, -2 * change * rng.random() * priors[2].free
            else:
                continue
            new_sigma, new_baseline = sigma * np.exp(wider), baseline * np.exp(higher)
            log_ratio = log_prior(priors[1], new_sigma, 0) - log_prior(priors[1], sigma, 0)
            log_ratio += log_prior(priors[2], new_baseline, 0) - log_prior(priors[2], baseline, 0)
            new_each, new_total = log_members(study, curve, s, order[:n], new_sigma, new_baseline)
            accepted = accept(log_ratio + wider + higher + new_total - total, rng)
            adapt(scales, which, accepted, gain)
            if accepted:
                each, total, sigma, baseline = new_each, new_total, new_sigma, new_baseline

        elif turn < 0.1:
            psi = update_psi(psi, n, slots, priors[0], rng)
            redraw_spare(region, s, order[n:], 1, rng)

        elif turn < 0.55:
            i = order[pick(seen if turn < 0.4 else n, rng)]
            records = study.first[i + 1] - study.first[i]
            step = sigma * stride(1.5 / np.sqrt(max(records, 1)), rng)
            x, y = s[i, 0] + step * rng.standard_normal(), s[i, 1] + step * rng.standard_normal()
            if inside(region, x, y):
                proposed = log_history(study, curve, i, x, y, sigma, baseline, row)
                if accept(proposed - each[i], rng):
                    total += proposed - each[i]
                    each[i], s[i, 0], s[i, 1] = proposed, x, y

        elif n == (slots if growing else seen):
            growing = not growing

        else:
            place = n + pick(slots - n, rng) if growing else seen + pick(n - seen, rng)
            i, fewer = order[place], n - (not growing)
            x, y = uniform_point(region, rng)
            proposed = log_history(study, curve, i, x, y, sigma, baseline, row) if growing else 0.0
            birth = log_birth(psi, fewer - seen, slots - seen, on_unseen)
            if accept(proposed - each[i] + (birth if growing else -birth), rng):
                total += proposed - each[i]
                each[i], s[i, 0], s[i, 1] = proposed, x, y
                order[place], order[fewer] = order[fewer], order[place]
                z[i], n = growing, fewer + growing
            else:
                growing = not growing
    theta[0], theta[1], theta[2] = psi, sigma, baseline
