"""The kernel for slots of marked animals: centres, membership and the parameters of detection."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import substitute
from scrmodels.engine.kernels import encounters
from scrmodels.engine.kernels.curves import CurveTables
from scrmodels.engine.kernels.histories import PADDING, Histories, Sites, site_lists
from scrmodels.engine.kernels.marked_moves import DETECTION_MOVES, PSI_MOVE, Chain, run_moves
from scrmodels.engine.kernels.moves import log_membership
from scrmodels.engine.kernels.step import Kernel, State, Tables
from scrmodels.engine.kernels.tables import HELD
from scrmodels.engine.kernels.target import PointFunction, named_parents
from scrmodels.engine.numpy_mode import INTERPRETED, SIMPLIFIED
from scrmodels.engine.patches import Grid
from scrmodels.habitat.region import Region

# Of the slots in a run, with the parameters moved after each.
SWEEPS = 12
MOST_TURNS = 5


class MarkedKernel(Kernel):
    """`tables` holds nodes of the graph for `Study`'s `chances`, `boost` and `log_relative`.

    It may lack any. They are evaluated for each run, and PyMC samples what they depend on. `start`
    holds the detected animals' starting centres.
    """

    counted = "z"
    mode = SIMPLIFIED

    def __init__(
        self,
        data: Histories,
        sites: Sites,
        radius: float,
        rule: int,
        curves: CurveTables,
        tables: Mapping[str, TensorVariable],
        region: Region,
        patch: Grid | None,
        start: np.ndarray,
    ) -> None:
        model, sigma = pm.modelcontext(None), curves.typical["sigma"]
        parents = named_parents(tables.values())
        inputs = {parent: parent.type(name=parent.name) for parent in parents}
        nodes = substitute(tables.values(), inputs)
        self.table_names, self.curves = list(tables), curves
        self.tables = PointFunction(nodes, list(inputs.values()), mode=INTERPRETED)
        self.defaults = curves.typical | {"presence": 1.0}
        self.order = ("sigma", curves.baseline, "presence", "psi")
        self.held = (*curves.held, *(parent.name for parent in parents))
        has_presence = data.seen.shape[1] > 1 and "presence" in model.named_vars
        movable = (*curves.movable, *["presence"] * has_presence, "psi")
        self.parameters = tuple(name for name in movable if name not in self.held)

        width = radius / 2 if np.isfinite(radius) else sigma
        grid, self.listed, gap = site_lists(sites.xy, radius, width, len(data.patterns))
        x, y = (sites.xy - (grid.left, grid.bottom)).T[:, self.listed]
        effort = (data.patterns[:, self.listed] * (self.listed != PADDING)).swapaxes(0, 1)
        single = (a.astype(np.float32, order="C") for a in (x, y, effort, x[:, :0]))
        self.study = encounters.Study(
            data,
            encounters.Near(float(radius), grid, gap, *single),
            region,
            sites.xy,
            rule,
            chances=np.zeros((0, 0)),
            kind=np.unique(data.detections, return_inverse=True)[1] + 1,
            probability=curves.baseline == "p0",
            halfnormal=curves.is_halfnormal(),
            curve=curves(dict.fromkeys(curves.held, 1.0)),
            boost=np.zeros(0),
            most_boost=0.0,
            patch=patch or grid,
            log_relative=np.zeros(0),
            hazards=np.zeros(x.shape[1], np.float32),
            totals=np.zeros(len(data.patterns)),
        )
        detections = np.add.reduceat(data.detections * data.repeats, data.start[: len(start)])
        self.guides = np.column_stack([start, sigma**2 / detections])
        # The more slots are undetected, the more slowly N wanders, so the more turns they get.
        turns = int(np.clip(len(data.fate) / len(start) / 2, 1, MOST_TURNS))
        undetected = np.tile(np.r_[len(start) : len(data.fate), PSI_MOVE], turns)
        self.schedule = np.r_[: len(start), undetected, DETECTION_MOVES]
        self.moves = SWEEPS * len(self.schedule)

    def initial_scales(self) -> np.ndarray:
        return np.r_[np.full(len(self.order), 0.2), self.guides.ravel()]

    def log_density(self, state: State) -> float:
        members, slots = int(state["z"].sum()), len(state["z"])
        return self.log_likelihood(state) + log_membership(float(state["psi"]), members, slots)

    def log_likelihood(self, state: State) -> float:
        study, out = self.study_at(state), np.empty(len(state["z"]))
        return encounters.log_histories(study, *self._arrays(state), out)

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        chain = self.chain(state, priors, scales, gain)
        run_moves(self.study_at(state), chain, self.schedule, moves, rng)
        self.keep(chain, state)

    def study_at(self, state: State) -> encounters.Study:
        values = map(np.array, self.tables(state)) if self.table_names else ()
        tables = dict(zip(self.table_names, values, strict=True))
        study = self.study._replace(curve=self.curves(state), **tables)  # type: ignore[arg-type]
        if not len(study.boost):
            return study
        near = study.near._replace(boost=study.boost.astype(np.float32)[self.listed])
        return study._replace(near=near, most_boost=float(study.boost.max()))

    def chain(self, state: State, priors: Tables, scales: np.ndarray, gain: float) -> Chain:
        """Its scales are views of `scales`. `keep` puts the rest back in a state."""
        theta, z, s = self._arrays(state)
        space = np.empty(len(z)), np.empty(len(theta)), np.empty(len(z))
        tables = tuple(priors.get(name, HELD) for name in self.order)
        tuning = scales[: len(theta)], scales[len(theta) :].reshape(-1, 3), gain
        return Chain(theta, z, s, *space, tables, priors["N"].log_density[0], *tuning)  # type: ignore[arg-type]

    def keep(self, chain: Chain, state: State) -> None:
        moved = zip(self.order, chain.theta, strict=True)
        state.update({name: np.array(value) for name, value in moved if name in self.parameters})
        state.update(z=chain.z, s=chain.s)

    def _arrays(self, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        theta = np.array([(self.defaults | state)[name] for name in self.order], float)
        return theta, state["z"].astype(np.int64), np.ascontiguousarray(state["s"])
