"""The compiled kernel of the distance model."""

import numpy as np

from scrmodels.engine.kernels.jit import lean
from scrmodels.engine.kernels.moves import accept, adapt, log_membership, pick
from scrmodels.engine.kernels.step import Kernel, State, Tables
from scrmodels.engine.kernels.tables import log_prior
from scrmodels.engine.numpy_mode import SIMPLIFIED
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.region import Region, inside, uniform_point
from scrmodels.models.distance_count.chances import (
    CURVES,
    Chances,
    Design,
    Ledger,
    animal_score,
    average_detection,
    make_ledger,
    score_all,
    tabulate_discs,
)
from scrmodels.models.distance_count.likelihood import Detections, band_quadrature
from scrmodels.models.distance_count.sources import change_sources, find_pairs
from scrmodels.survey.split_counts import DistanceCounts

# A full run is this many rounds, each of one kind of move and about one move for each slot.
ROUNDS = 24
LEAST_ROUND = 20


class DistanceKernel(Kernel):
    """It moves a named curve's parameters. Those of a user's function are left to PyMC."""

    latent = ("z", "s", "source")
    counted = "z"
    mode = SIMPLIFIED

    def __init__(
        self, counts: DistanceCounts, habitat: Habitat, curve: str, max_n: int, simultaneous: bool
    ) -> None:
        if curve == "custom":
            self.parameters, self.held = ("psi", "tau"), ("p",)
        else:
            extras = ("shape",) if curve == "hazard_rate" else ()
            self.parameters = ("psi", "tau", "sigma", "p0", *extras)
        self.curve, self.region = CURVES.index(curve), habitat.region
        self.quadrature = band_quadrature(counts.breaks)
        self.round = max_n + LEAST_ROUND
        self.moves = ROUNDS * self.round

        xy, found = counts.traps.xy, Detections.of(counts)
        axis = int(np.ptp(xy, axis=0).argmax())
        points = np.argsort(xy[:, axis], kind="stable")
        rank = np.argsort(points)[found.point]
        self.order = np.argsort(rank, kind="stable")
        self.design = Design(
            xy[points],
            axis,
            counts.breaks.copy(),
            counts.made[points, :, 0].astype(np.int64),
            bool(simultaneous),
            rank[self.order],
            found.occasion[self.order],
            found.band[self.order],
            np.r_[0, counts.counts[points].sum(axis=2).cumsum()],
        )

    def initial_scales(self) -> np.ndarray:
        return np.full(len(self.parameters), 0.2)

    def _detection(self, state: State) -> np.ndarray:
        if self.held:
            return state["p"].astype(float)
        values = (float(state.get(name, 0.0)) for name in ("sigma", "p0", "shape"))
        return average_detection(self.curve, *values, *self.quadrature)

    def _chances(self, state: State) -> Chances:
        tau = float(state["tau"])
        return Chances(tau, tabulate_discs(self.design.breaks, tau), self._detection(state))

    def log_density(self, state: State) -> float:
        z = state["z"]
        ledger = make_ledger(self.design, state["source"][self.order], len(z))
        scores = score_all(self.design, self._chances(state), ledger, z, state["s"])
        return float(scores.sum() + log_membership(float(state["psi"]), int(z.sum()), len(z)))

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        design, z, source = self.design, state["z"], state["source"][self.order]
        chances = self._chances(state)
        rounds = -(-moves // self.round)
        size = moves // rounds
        for kind in rng.random(rounds):
            s = state["s"]
            if kind < 0.25:
                pairs, psi = find_pairs(design, chances, s, source), float(state["psi"])
                work = np.bincount(source, minlength=len(z)), np.empty_like(source)
                tables = priors["psi"], priors["N"]
                psi = change_sources(design, pairs, z, source, *work, psi, *tables, 2 * size, rng)
                state["psi"] = np.array(psi)
                continue
            ledger = make_ledger(design, source, len(z))
            if kind < 0.6:
                scores = score_all(design, chances, ledger, z, s)
                _shift_centres(design, chances, ledger, self.region, z, s, scores, 3 * size, rng)
            else:
                chances = self._update_scales(state, chances, ledger, priors, scales, gain, rng)
        state["source"][self.order] = source

    def _update_scales(
        self,
        state: State,
        chances: Chances,
        ledger: Ledger,
        priors: Tables,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> Chances:
        """Random walks on the logs of tau and of the detection parameters."""
        free = [name for name in self.parameters[1:] if priors[name].free]
        score = score_all(self.design, chances, ledger, state["z"], state["s"]).sum()
        for _ in range(2 * len(free)):
            name = free[int(rng.random() * len(free))]
            which, old = self.parameters.index(name), float(state[name])
            step = float(np.clip(scales[which] * rng.standard_normal(), -10, 10))
            new = old * np.exp(step)
            log_ratio = step + log_prior(priors[name], new, 0) - log_prior(priors[name], old, 0)
            accepted, s = False, state["s"]
            if name == "tau" and rng.random() < 0.8:
                s = s.copy()
                log_ratio += _stretch_centres(self.design, ledger, self.region, s, old, new)
            if log_ratio > -np.inf:
                if name == "tau":
                    trial = Chances(new, tabulate_discs(self.design.breaks, new), chances.p)
                else:
                    trial = chances._replace(p=self._detection(state | {name: np.array(new)}))
                proposed = score_all(self.design, trial, ledger, state["z"], s).sum()
                if accepted := -rng.standard_exponential() < log_ratio + proposed - score:
                    state[name], state["s"], chances, score = np.array(new), s, trial, proposed
            adapt(scales, which, bool(accepted), gain)
        return chances


@lean
def _stretch_centres(
    design: Design, ledger: Ledger, region: Region, s: np.ndarray, old: float, new: float
) -> float:
    """Carry counted animals' centres to or from their points in step with a change of tau.

    Held still, they would let tau move much less. Returns the log Jacobian.
    """
    log_jacobian = 0.0
    for i in range(len(s)):
        t, n, x, y, square = ledger.head[i], 0, 0.0, 0.0, 0.0
        while t >= 0:
            j, band = design.point[t], design.band[t]
            x, y = x + design.xy[j, 0], y + design.xy[j, 1]
            square += (design.breaks[band] ** 2 + design.breaks[band + 1] ** 2) / 2
            t, n = ledger.following[t], n + 1
        if n:
            factor = np.sqrt((square / n + 2 * new**2) / (square / n + 2 * old**2))
            s[i, 0] = x / n + factor * (s[i, 0] - x / n)
            s[i, 1] = y / n + factor * (s[i, 1] - y / n)
            if not inside(region, s[i, 0], s[i, 1]):
                return -np.inf
            log_jacobian += 2 * np.log(factor)
    return log_jacobian


@lean
def _shift_centres(
    design: Design,
    chances: Chances,
    ledger: Ledger,
    region: Region,
    z: np.ndarray,
    s: np.ndarray,
    scores: np.ndarray,
    moves: int,
    rng: np.random.Generator,
) -> None:
    """Members step by anything from a fraction of tau to a circle's width. Other slots jump."""
    shortest = np.log(0.3 * min(chances.tau, design.breaks[-1]))
    longest = np.log(design.breaks[-1] + chances.tau)
    for _ in range(moves):
        i = pick(len(z), rng)
        if not z[i]:
            s[i, 0], s[i, 1] = uniform_point(region, rng)
            continue
        step = np.exp(shortest + (longest - shortest) * rng.random())
        x, y = s[i, 0] + step * rng.standard_normal(), s[i, 1] + step * rng.standard_normal()
        if inside(region, x, y):
            score = animal_score(design, chances, ledger, i, x, y)
            if accept(score - scores[i], rng):
                s[i, 0], s[i, 1], scores[i] = x, y, score
