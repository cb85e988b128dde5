"""The spatial count model's kernel: the moves of `moves`, tied to the model's variables."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from scrmodels.engine.columns import label
from scrmodels.engine.kernels.curves import CurveTables
from scrmodels.engine.kernels.moves import log_membership
from scrmodels.engine.kernels.step import Kernel, State, Tables
from scrmodels.engine.kernels.tables import HELD
from scrmodels.engine.numpy_mode import SIMPLIFIED
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.spatial_count import kernel_density as compiled
from scrmodels.models.spatial_count.moves import Priors, run_moves
from scrmodels.models.spatial_count.study import Nodes, each_detection
from scrmodels.parts.curves import Curve
from scrmodels.parts.design import Design
from scrmodels.survey.counts import Counts

MOVES_PER_SLOT = 40


class Effect(NamedTuple):
    """The model's variable behind a formula, the map from it to coefficients, and good moves."""

    name: str | None
    to_coefficients: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, design: Design) -> "Effect":
        model, size = pm.modelcontext(None), len(design.columns)
        if not size:
            return cls(None, np.zeros((0, 0)), np.zeros((0, 0)))
        whitening = np.ascontiguousarray(design.whitening())
        if (name := f"{design.formula.name}_scaled") in model.named_vars:
            return cls(name, whitening, np.eye(size))
        if model[name := f"{design.formula.name}_coef"].ndim == 0:
            return cls(name, np.ones((size, 1)), np.abs(whitening).min(keepdims=True, initial=1))
        return cls(name, np.eye(size), whitening)

    def values(self, state: State) -> np.ndarray:
        """A view, through which moves reach the state."""
        return state[self.name].reshape(-1) if self.name else np.zeros(0)


class CountKernel(Kernel):
    counted = "z"
    mode = SIMPLIFIED

    def __init__(
        self, counts: Counts, habitat: Habitat, curve: Curve, nodes: Nodes, max_n: int
    ) -> None:
        self.curves = CurveTables(curve, counts.traps.spacing)
        self.effects = Effect.of(nodes.baseline), Effect.of(nodes.density)
        names = tuple(effect.name for effect in self.effects if effect.name)
        self.parameters = ("psi", *self.curves.movable, *names)
        self.moves, self.region = MOVES_PER_SLOT * max(max_n, 20), habitat.region
        patches = nodes.surface.patches
        matrix = nodes.density.centred(patches.frame) @ self.effects[1].to_coefficients
        self.surface = compiled.Surface(patches.grid, matrix, patches.share)

        totals = counts.counts.sum(axis=1)
        order = np.argsort(-totals, kind="stable")
        position = np.argsort(order)
        changes = np.diff(totals[order], append=0) != 0
        # Short groups keep their products within the range of a float.
        changes[47::48] = True
        ends = 1 + np.flatnonzero(changes & (totals[order] > 0))
        self.columns = position[each_detection(counts)[0]]
        trap, occasion = np.nonzero(counts.effort)
        rows = np.column_stack([trap, nodes.conditions.index[0][trap, occasion]])
        cases, case = np.unique(rows, axis=0, return_inverse=True)
        frame = nodes.conditions.frame.iloc[cases[:, 1]]
        # Random effects are left to NUTS. These are each case's places in them.
        self.levels = {
            f"baseline_{group}_effect": pd.Index(levels).get_indexer(frame[group].map(label))
            for group, levels in nodes.baseline.levels.items()
        }
        self.held = (*self.curves.held, *self.levels)
        self.study = compiled.Study(
            np.ascontiguousarray(counts.traps.xy[order].T),
            ends.astype(np.uint32),
            totals[order][ends - 1].astype(float),
            float(totals.sum()),
            position[cases[:, 0]],
            np.bincount(case.ravel(), counts.effort[trap, occasion]),
            np.bincount(case.ravel(), counts.counts[trap, occasion]),
            nodes.baseline.centred(frame) @ self.effects[0].to_coefficients,
        )

    def initial_scales(self) -> np.ndarray:
        return np.array([0.5, 0.2, 0.2, 0.3])

    def study_at(self, state: State) -> compiled.Study:
        """With the random effects as part of each case's effort."""
        offset = sum(state[name][level] for name, level in self.levels.items())
        return self.study._replace(case_effort=self.study.case_effort * np.exp(offset))

    def heights(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Each slot's curve height at each trap, 0 unless it is a member, and their sums."""
        rows = np.zeros((len(state["z"]), self.study.traps.shape[1]))
        members, height = np.flatnonzero(state["z"]), self.curves(state).height
        sigma = float(state["sigma"])
        return rows, compiled.fill_members(
            rows, height, self.study.traps, state["s"], members, sigma
        )

    def log_density(self, state: State) -> float:
        members, rates = np.flatnonzero(state["z"]), state["lam0"] * self.heights(state)[1]
        exposure, linear = compiled.exposures(self.study_at(state), self.effects[0].values(state))
        density = compiled.log_densities(self.surface, self.effects[1].values(state))
        return (
            log_membership(float(state["psi"]), len(members), len(state["z"]))
            + compiled.log_placement(self.surface, density, state["s"], members)
            + compiled.sum_logs(self.study.group_end, self.study.group_count, rates)
            + linear
            - exposure @ rates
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
        names = ("psi", "sigma", "lam0")
        theta = np.array([state[name] for name in names], float)
        tables = (*names, "N", *(effect.name or "" for effect in self.effects))
        rate, density = self.effects
        run_moves(
            self.study_at(state),
            self.region,
            self.surface,
            self.curves(state).height,
            Priors(*(priors.get(name, HELD) for name in tables)),
            state["z"],
            state["s"],
            theta,
            (rate.values(state), density.values(state)),
            (rate.directions, density.directions),
            moves,
            scales,
            gain,
            rng,
        )
        state.update(zip(names, map(np.array, theta), strict=True))


class HistoryKernel(CountKernel):
    """The same moves when the model keeps `source`, the slot behind each detection.

    Each slot gets an exponential clock for each detection, and the source is the slot whose clock,
    run at its encounter rate, rings first. The clocks are independent of z and s, so those move as
    if the sources were summed out, and a short run changes few sources.
    """

    latent = ("z", "s", "source")

    def log_density(self, state: State) -> float:
        rows, total = self.heights(state)
        with np.errstate(divide="ignore"):
            shares = np.log(rows[state["source"], self.columns] / total[self.columns])
        return super().log_density(state) + shares.sum()

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        rates = self.heights(state)[0][:, self.columns]
        detections = np.arange(len(self.columns))
        clocks = rng.standard_exponential(rates.shape)
        clocks[state["source"], detections] = 0
        clocks += rates * rng.standard_exponential(len(detections)) / rates.sum(axis=0)
        fresh = rng.random(len(detections)) < max(moves / self.moves, 1 / len(detections))
        clocks[:, fresh] = rng.standard_exponential((len(rates), fresh.sum()))
        super().run(state, priors, moves, scales, gain, rng)
        state["source"] = (self.heights(state)[0][:, self.columns] / clocks).argmax(axis=0)
