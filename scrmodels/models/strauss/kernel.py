"""The kernel of the Strauss model: what it moves, in what order, and on which data."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from scrmodels.engine.kernels.step import Kernel, State, Tables
from scrmodels.engine.kernels.tables import HELD
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.strauss import encounter_kernel as encounter
from scrmodels.models.strauss import kernel_density as strauss
from scrmodels.models.strauss.encounters import HALFNORMALS, Encounters
from scrmodels.models.strauss.histories import near_traps
from scrmodels.models.strauss.moves import RANGE, run_moves
from scrmodels.models.strauss.paths import LANES
from scrmodels.models.strauss.repulsion import Repulsion
from scrmodels.models.strauss.thinning import Thinning

CURVE_NODES = 2048
# Sweeps of the slots in a run, and between updates of the detection parameters. The pair counts
# that a and b depend on change slowly, so repulsion needs many more.
INDEPENDENT_SWEEPS = (12, 1)
REPULSIVE_SWEEPS = (48, 8)


class StraussKernel(Kernel):
    """Moves the centres, membership and parameters of the model being built.

    It moves a half-normal's parameters too. Any other curve is tabulated from its graph for each
    run, and PyMC samples its parameters. `start` holds the detected animals' starting centres.
    """

    counted = "z"

    def __init__(
        self,
        traps: np.ndarray,
        habitat: Habitat,
        encounters: Encounters,
        repulsion: Repulsion | None,
        thinning: Thinning | None,
        start: np.ndarray,
        sigma: float,
    ) -> None:
        names, curve = pm.modelcontext(None).named_vars, encounters.curve
        self.region, self.data = habitat.region, encounters.histories
        near = encounters.near
        if np.isinf(near.radius):
            near = near_traps(traps, self.data.patterns, habitat, near.radius, sigma)
        self.near = near._replace(
            x=near.x.astype(np.float32),
            y=near.y.astype(np.float32),
            effort=near.effort.astype(np.float32),
        )
        self.detector, self.tabulate = _detector(encounters, habitat)
        self.curve_names = curve.parameters

        whitened = "density_scaled" in names and "density_coef" in names
        coefs = "density_scaled" if whitened else "density_coef"
        self.order = ("sigma", curve.baseline, "presence", "psi", "a", "density_intercept", coefs)
        self.process = _process(repulsion, thinning, names.get(coefs))
        self.latent = tuple(name for name in ("z", "s", "potential", "b_index") if name in names)
        self.held = curve.parameters if self.tabulate else ()
        self.parameters = tuple(n for n in self.order if n in names and n not in self.held)

        detections = np.add.reduceat(self.data.times, self.data.start[: len(start)])
        self.guides = np.column_stack([start, sigma**2 / detections])
        self.n_theta = strauss.COEFFICIENTS + self.process.covariates.shape[1]
        n_slots = len(self.data.fate)
        padded = -(-n_slots // LANES) * LANES
        xs, ys, squares = (np.zeros(size, np.float32) for size in (padded, padded, 2 * padded + 1))
        pairs, theta = np.zeros(len(self.process.ranges), int), np.zeros(self.n_theta)
        self.work = strauss.Work(
            xs, ys, squares, pairs, np.zeros(n_slots), np.zeros(n_slots), theta
        )
        sweeps, cycle = REPULSIVE_SWEEPS if repulsion or thinning else INDEPENDENT_SWEEPS
        self.schedule = self._schedule(cycle)
        self.moves = len(self.schedule) * sweeps // cycle

    def _schedule(self, sweeps: int) -> np.ndarray:
        """Cheap updates come often, and those that visit every slot or pair seldom."""
        n_slots, n_ranges = len(self.data.fate), len(self.process.ranges)
        quarters = np.array_split(np.random.default_rng(0).permutation(n_slots), 4)
        thinning = range(strauss.INTERCEPT, self.n_theta) if "potential" in self.latent else ()
        schedule: list[int] = []
        for sweep in range(sweeps):
            for slots in quarters:
                schedule += [*slots, *[-1 - strauss.STRENGTH] * (n_ranges > 0)]
            schedule += [-1 - k for k in (strauss.PSI, *thinning)]
            schedule += [RANGE] * (n_ranges > 1 and sweep % 2 == 0)
        schedule += [-1 - k for k in (strauss.SIGMA, strauss.BASELINE, strauss.PRESENCE)]
        return np.array(schedule)

    def initial_scales(self) -> np.ndarray:
        return np.r_[np.full(self.n_theta, 0.2), self.guides.ravel()]

    def log_density(self, state: State) -> float:
        study = (self.data, self.near, self.detector_at(state), self.process, self.work)
        return strauss.assumed_density(*study, *self._unpack(state))

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        study = (self.data, self.near, self.detector_at(state), self.process, self.work)
        theta, b, potential, z, s = self._unpack(state)
        tables = tuple(priors.get(name, HELD) for name in self.order)
        tuning = (scales[: self.n_theta], scales[self.n_theta :].reshape(-1, 3), gain)
        plan = (tables, priors["N"].log_density[0], self.schedule, moves)
        b = run_moves(*study, self.region, theta, b, potential, z, s, *plan, *tuning, rng)
        values = [*theta[: strauss.COEFFICIENTS], theta[strauss.COEFFICIENTS :]]
        moved = {n: v for n, v, table in zip(self.order, values, tables, strict=True) if table.free}
        for name, value in (moved | {"b_index": b, "potential": potential, "z": z, "s": s}).items():
            if name in state:
                state[name] = np.asarray(value, state[name].dtype).reshape(state[name].shape)

    def detector_at(self, state: State) -> encounter.Detector:
        if self.tabulate is None:
            return self.detector
        with np.errstate(all="ignore"):
            log_hazard = self.tabulate(*(float(state[name]) for name in self.curve_names))
        return self.detector._replace(table=np.stack([np.exp(log_hazard), log_hazard]))

    def _unpack(self, state: State) -> tuple[Any, ...]:
        theta = np.zeros(self.n_theta)
        theta[strauss.PRESENCE] = 1.0
        for k, name in enumerate(self.order):
            if name in state:
                theta[k : k + 1 if k < strauss.COEFFICIENTS else None] = state[name]
        z = state["z"].astype(np.int64)
        potential = state.get("potential", z).astype(np.int64)
        return theta, int(state.get("b_index", 0)), potential, z, np.ascontiguousarray(state["s"])


def _detector(encounters: Encounters, habitat: Habitat) -> tuple[encounter.Detector, Any]:
    """Also a function from the parameters to the table, for a curve that needs one."""
    near, curve = encounters.near, encounters.curve
    kind = encounter.RATE if curve.baseline == "lam0" else encounter.PROBABILITY
    left, right, bottom, top = habitat.bounds
    span = np.hypot(
        np.ptp(np.r_[near.x.ravel(), 0, right - left]),
        np.ptp(np.r_[near.y.ravel(), 0, top - bottom]),
    )
    distances, tabulate = np.linspace(0, min(span, 2 * near.radius), CURVE_NODES), None
    if curve.name not in HALFNORMALS:
        inputs = {name: pt.dscalar(name) for name in curve.parameters}
        log_hazard = curve.log_hazard(pt.constant(distances), inputs)
        tabulate = pytensor.function(
            list(inputs.values()), log_hazard, mode=INTERPRETED, on_unused_input="ignore"
        )
        kind = encounter.TABULATED
    space = np.zeros(near.x.shape[1], np.float32), np.zeros(near.effort.shape[1])
    rule = encounter.RULE_CODES[encounters.rule]
    return encounter.Detector(rule, kind, float(distances[1]), np.zeros((2, 2)), *space), tabulate


def _process(repulsion: Repulsion | None, thinning: Thinning | None, coefs: Any) -> strauss.Process:
    pairwise: tuple[Any, ...] = (np.zeros(0), np.zeros(0), np.zeros((0, 0, 0, 0)), 1.0)
    cells: tuple[Any, ...] = (np.zeros((1, 0)), np.zeros((1, 1), int), 0.0, 0.0, 1.0)
    if repulsion is not None:
        table = repulsion.table
        pairwise = (table.ranges, np.log(repulsion.weights), table.knots(), table.max_a)
    if thinning is not None:
        covariates, mesh = thinning.covariates, thinning.mesh
        if coefs.name == "density_scaled":
            covariates = covariates @ thinning.design.whitening()
        elif coefs.ndim == 0:
            covariates = covariates.sum(axis=1, keepdims=True)
        cells = (np.ascontiguousarray(covariates), thinning.kind_at, *mesh.origin, mesh.spacing)
    return strauss.Process(*pairwise, *cells)
