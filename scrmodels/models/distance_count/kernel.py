"""The distance model's kernel: the scan of `moves`, tied to the model's variables."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from scrmodels.engine.graphs import substitute
from scrmodels.engine.kernels.moves import log_membership, pick
from scrmodels.engine.kernels.step import Kernel, State, Tables
from scrmodels.engine.numpy_mode import INTERPRETED, SIMPLIFIED
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.distance_count.chances import Design, make_chances, score_all
from scrmodels.models.distance_count.likelihood import Detections
from scrmodels.models.distance_count.moves import Ladder, run_moves
from scrmodels.parts.curves import Curve
from scrmodels.survey.split_counts import DistanceCounts

SWEEPS = 120
RUNGS = 64


class DistanceKernel(Kernel):
    """It reads `p` from the graph. A user's own parameters, of either sign, are left to PyMC."""

    latent = ("z", "s", "source")
    counted = "z"
    mode = SIMPLIFIED

    def __init__(
        self, counts: DistanceCounts, habitat: Habitat, curve: Curve, max_n: int, simultaneous: bool
    ) -> None:
        model, self.region = pm.modelcontext(None), habitat.region
        self.movable = ("sigma", "p0") if curve.name == "custom" else curve.parameters
        self.parameters = ("psi", "tau", *self.movable)
        known = [*(model[name] for name in self.movable), *model.free_RVs]
        reached = set(ancestors([model["p"]], blockers=known))
        self.held = tuple(v.name for v in known if v in reached and v.name not in self.movable)
        inputs = {model[name]: model[name].type() for name in (*self.movable, *self.held)}
        batch = {v: pt.dvector() for v in list(inputs.values())[: len(self.movable)]}
        self.p_by_rung = pytensor.function(
            [batch.get(variable, variable) for variable in inputs.values()],
            vectorize_graph(substitute([model["p"]], inputs)[0], batch),
            mode=INTERPRETED,
            on_unused_input="ignore",
        )
        self.max_n, self.moves = max_n, SWEEPS * max_n

        xy, found = counts.traps.xy, Detections.of(counts)
        axis = int(np.ptp(xy, axis=0).argmax())
        points = np.argsort(xy[:, axis], kind="stable")
        rank = np.argsort(points)[found.point]
        self.order = np.argsort(rank, kind="stable")
        self.design = Design(
            xy[points],
            axis,
            counts.breaks.copy(),
            counts.made[points, :, 0].astype(float),
            bool(simultaneous),
            rank[self.order],
            found.occasion[self.order],
            found.band[self.order],
            np.r_[0, counts.counts[points].sum(axis=2).cumsum()],
        )

    def initial_scales(self) -> np.ndarray:
        """For tau, and then each detection parameter."""
        return np.full(1 + len(self.movable), 0.2)

    def detection(self, state: State, name: str, values: np.ndarray) -> np.ndarray:
        """`p` by band (columns), for each of some `values` of one parameter."""
        columns = (values if n == name else np.full(len(values), state[n]) for n in self.movable)
        p = self.p_by_rung(*columns, *(state[name] for name in self.held))
        # What is no probability must be refused, as a detection that cannot happen is.
        return np.ascontiguousarray(np.where(p <= 1 + 1e-9, p, 0.0))

    def log_density(self, state: State) -> float:
        z, (p,) = state["z"], self.detection(state, "sigma", np.ravel(state["sigma"]))
        chances = make_chances(self.design.breaks, float(state["tau"]), p)
        scores = score_all(self.design, chances, state["s"], state["source"][self.order])
        return float(
            scores[z > 0].sum() + log_membership(float(state["psi"]), int(z.sum()), len(z))
        )

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        free = [name for name in self.movable if priors[name].free] or ["sigma"]
        source, tables = state["source"][self.order], (priors["psi"], priors["N"], priors["tau"])
        for _ in free:
            # The run starts on a random rung, so its end would have chosen this ladder as often.
            name, rung = free[pick(len(free), rng)], pick(RUNGS, rng)
            which = 1 + self.movable.index(name)
            gap = min(scales[which], 3.0) * rng.uniform(0.2, 0.4)
            values = state[name] * np.exp(gap * (np.arange(RUNGS) - rung))
            ladder = Ladder(which, gap, values, self.detection(state, name, values), priors[name])
            psi, tau, rung = run_moves(
                self.design,
                self.region,
                (state["z"], state["s"], source),
                (float(state["psi"]), float(state["tau"]), rung),
                ladder,
                tables,
                moves / self.max_n / len(free),
                scales,
                gain,
                rng,
            )
            state.update({"psi": np.array(psi), "tau": np.array(tau), name: np.array(values[rung])})
        state["source"][self.order] = source
