"""The kernel of the Strauss model: that of marked animals, with repulsion and thinning added."""

import numpy as np
import pymc as pm

from scrmodels import parts
from scrmodels.engine.kernels.marked import MarkedKernel
from scrmodels.engine.kernels.marked_moves import DETECTION_MOVES, PSI_MOVE
from scrmodels.engine.kernels.moves import log_membership
from scrmodels.engine.kernels.step import State, Tables
from scrmodels.engine.kernels.tables import HELD
from scrmodels.models.strauss.moves import (
    RANGE,
    STRENGTH,
    THINNING,
    Pattern,
    Process,
    log_pattern,
    run_moves,
)
from scrmodels.models.strauss.paths import FAR, LANES
from scrmodels.models.strauss.repulsion import Repulsion

# Sweeps of the slots in a run, and between updates of the detection parameters. The pair counts
# that a and b depend on change slowly, so repulsion needs many.
SWEEPS, CYCLE = 48, 8


class StraussKernel(parts.Kernel):
    """`design` is that of the chance of being `inhabited`."""

    counted = "z"

    def __init__(
        self,
        marked: MarkedKernel,
        repulsion: Repulsion | None,
        inhabited: parts.Surface | None,
        design: parts.Design,
    ) -> None:
        names = pm.modelcontext(None).named_vars
        self.marked, self.held, self.mode = marked, marked.held, marked.mode
        coefs = "density_scaled" if "density_scaled" in names else "density_coef"
        self.order = ("a", "density_intercept", coefs)
        self.latent = tuple(name for name in ("z", "s", "potential", "b_index") if name in names)
        self.parameters = (*marked.parameters, *(name for name in self.order if name in names))

        grid, covariates = marked.study.near.grid, np.zeros((1, 0))
        if inhabited is not None:
            grid, covariates = inhabited.patches.grid, design.centred(inhabited.patches.frame)
            if coefs == "density_scaled":
                covariates = covariates @ design.whitening()
            elif not names[coefs].ndim:
                covariates = covariates.sum(axis=1, keepdims=True)
        self.process = Process(
            np.zeros(0),
            np.zeros(0),
            np.zeros((0,) * 4),
            1.0,
            grid,
            np.ascontiguousarray(covariates),
        )
        if repulsion is not None:
            table, weights = repulsion.table, np.log(repulsion.weights)
            self.process = Process(
                table.ranges, weights, table.knots(), table.max_a, *self.process[-2:]
            )
        self.n_effects = 1 + covariates.shape[1]
        self.schedule = self._schedule()
        self.moves = len(self.schedule) * SWEEPS // CYCLE

    def _schedule(self) -> np.ndarray:
        """Cheap updates come often, and those that visit every slot or pair seldom."""
        slots = np.random.default_rng(0).permutation(len(self.marked.study.data.fate))
        n_ranges, thins = len(self.process.ranges), "potential" in self.latent
        schedule: list[int] = []
        for sweep in range(CYCLE):
            for quarter in np.array_split(slots, 4):
                schedule += [*quarter, *[STRENGTH] * (n_ranges > 0)]
            schedule += [PSI_MOVE, *(THINNING - k for k in range(self.n_effects * thins))]
            schedule += [RANGE] * (n_ranges > 1 and sweep % 2 == 0)
        return np.array(schedule + DETECTION_MOVES)

    def initial_scales(self) -> np.ndarray:
        return np.r_[np.full(self.n_effects, 0.2), self.marked.initial_scales()]

    def log_density(self, state: State) -> float:
        pattern, z = self._pattern(state), state["z"].astype(np.int64)
        total = log_pattern(self.process, pattern, z, np.ascontiguousarray(state["s"]))
        total += log_membership(float(state["psi"]), int(pattern.potential.sum()), len(z))
        return total + self.marked.log_likelihood(state)

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        ours, theirs = np.split(scales, [self.n_effects])
        chain, pattern = self.marked.chain(state, priors, theirs, gain), self._pattern(state)
        tables = tuple(priors.get(name, HELD) for name in self.order)
        model = self.marked.study_at(state), chain, self.process, pattern, tables
        a, b = run_moves(*model, ours, self.schedule, moves, rng)
        self.marked.keep(chain, state)
        values = (a, pattern.effects[0], pattern.effects[1:], b, pattern.potential)
        for name, value in zip((*self.order, "b_index", "potential"), values, strict=True):
            if name in state:
                state[name] = np.asarray(value, state[name].dtype).reshape(state[name].shape)

    def _pattern(self, state: State) -> Pattern:
        a, intercept, coefs = (state.get(name, 0.0) for name in self.order)
        effects = np.r_[intercept, np.broadcast_to(coefs, self.n_effects - 1)].astype(float)
        potential = state.get("potential", state["z"]).astype(np.int64)
        corner = self.process.patch.left, self.process.patch.bottom
        packed = np.full((2, -(-len(potential) // LANES) * LANES), FAR, np.float32)
        packed[:, np.flatnonzero(potential)] = (state["s"][potential == 1] - corner).T
        squares = np.zeros(2 * packed.shape[1] + 1, np.float32)
        pairs, b = np.zeros(len(self.process.ranges), int), int(state.get("b_index", 0))
        return Pattern(float(a), b, effects, potential, packed[0], packed[1], squares, pairs)
