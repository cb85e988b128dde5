"""Expected density over each session's habitat, log-linear in its covariates."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import shapely
from pytensor.tensor import TensorVariable

from scrmodels.engine.sparse import Runs, shared
from scrmodels.engine.study import MarkedStudy, distinct_rows
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh
from scrmodels.parts.effects import coefficients, effect_priors, linear
from scrmodels.parts.formulas import Design, Formula
from scrmodels.parts.priors import PROBABILITY, Default, Priors

POOLING = re.compile(r"\(\s*1\s*\|\s*session\s*\)")
# Covariates are read on cells up to four times finer than the mesh, while there are this few.
MAX_COVARIATE_CELLS = 20_000


@dataclass(frozen=True)
class DensityVariables:
    """Mean density over all the habitats, the formula's coefficients, and sessions' departures."""

    mean: TensorVariable
    coefs: TensorVariable
    session_effects: TensorVariable | None


class DensitySurface:
    """The habitats cut into patches, within each of which the formula's variables are constant.

    Pass the `design` of an earlier surface to get the same model on another mesh.
    """

    def __init__(
        self, study: MarkedStudy, density: str, spacing: float, design: Design | None = None
    ) -> None:
        self.study, self.text = study, density
        self.pooled = isinstance(density, str) and bool(POOLING.search(density))
        formula = Formula("density", POOLING.sub("1", density) if self.pooled else density)
        sessions = study.session_values()
        if self.pooled and (len(sessions) < 2 or "session" in formula.variables):
            raise DataError(
                "(1|session) needs two or more sessions, and cannot be told apart from a fixed "
                "effect of session."
            )
        spatial = {"x", "y"}.union(*(habitat.layers for habitat in study.habitats))
        formula.require({*spatial, *sessions})
        if twice := spatial & set(sessions) & set(formula.variables):
            raise DataError(f"{twice.pop()!r} is both a habitat and a session covariate.")
        names = [name for name in formula.variables if name in spatial]
        cells = study.areas.sum() * study.area_unit / spacing**2
        self.level = int(np.clip(np.log2(MAX_COVARIATE_CELLS / cells) / 2, 0, 2)) if names else 0

        shapes = {id(habitat): habitat for habitat in study.habitats}
        meshes = {key: habitat.mesh(spacing) for key, habitat in shapes.items()}
        self.meshes = [meshes[id(habitat)] for habitat in study.habitats]
        if self.level:
            meshes = {key: habitat.mesh(spacing / 2**self.level) for key, habitat in shapes.items()}
        self._cells = [meshes[id(habitat)] for habitat in study.habitats]
        frames, self._patch = [], []
        areas: list[np.ndarray] = []
        for session, (habitat, mesh) in enumerate(zip(study.habitats, self._cells, strict=True)):
            xy = points_inside(habitat, mesh) if names else mesh.xy
            values = habitat.covariates_at(xy, names).reindex(columns=names)
            first, patch = distinct_rows(values)
            labels = [f"x = {x:.7g}, y = {y:.7g}{study.where(session)}" for x, y in xy[first]]
            frames.append(values.iloc[first].set_axis(labels).assign(**sessions.iloc[session]))
            self._patch.append(patch + sum(map(len, areas)))
            areas.append(np.bincount(patch, mesh.area) / study.area_unit)
        frame = pd.concat(frames)
        self._area = np.concatenate(areas)
        self._session = np.repeat(np.arange(len(areas)), list(map(len, areas)))
        self.design = design or Design(formula, frame, self._area)
        self._matrix = self.design.centred(frame, clip=True)

    def __len__(self) -> int:
        return len(self._area)

    def default_priors(self, max_n: int | None) -> dict[str, Default]:
        defaults = effect_priors(self.design)
        if self.pooled:
            defaults["density_session_sd"] = Default(pm.HalfNormal.dist(1.0))
        if max_n is not None:
            return defaults | {"psi": Default(pm.Uniform.dist(0, 1), PROBABILITY)}
        rough = 2 * self.study.n_animals / self.study.areas.sum()
        return defaults | {"D": Default(pm.LogNormal.dist(np.log(rough), 2.5))}

    def variables(self, mean: TensorVariable, priors: Priors) -> DensityVariables:
        """Add the effects on density to the current model, and `D` for each session."""
        effects = None
        if self.pooled:
            departures = pm.Normal("density_session_scaled", dims="session")
            effects = priors.make("density_session_sd") * departures
        variables = DensityVariables(mean, coefficients(self.design, priors), effects)
        if self.design.columns:
            intercept = pt.log(mean) - self._relative(variables)[1]
            intercept -= linear(self.design.mean, variables.coefs)
            pm.Deterministic(
                "density_intercept",
                intercept if effects is None else intercept + effects,
                dims=None if effects is None else "session",
            )
        if self.study.several:
            share = self._area / self.study.areas[self._session]
            average = Runs.of_entries(self._session, np.arange(len(self)), share)
            density = pt.exp(self.log_density(variables))
            pm.Deterministic("D", average.times(density, len(self.meshes)), dims="session")
        return variables

    def log_density(self, variables: DensityVariables) -> TensorVariable:
        """The log of expected density in each patch."""
        values = pt.log(variables.mean) + shared(np.zeros(len(self)))
        if self.design.columns:
            relative, log_mean = self._relative(variables)
            values += relative - log_mean
        if variables.session_effects is not None:
            values += variables.session_effects[shared(self._session)]
        return values

    def patches_of(self, session: int, level: int, mesh: Mesh) -> tuple[np.ndarray, ...]:
        """Cell, patch and the patch's share of the cell, for a mesh `level` halvings finer."""
        cells, patch = self._cells[session], self._patch[session]
        if level >= self.level:
            holder = cells.cell_at(mesh.xy)
            return np.arange(len(mesh)), patch[holder], np.ones(len(mesh))
        holder = mesh.cell_at(cells.xy)
        # A sliver of a cell may hold no finer cell of its own.
        bare = np.setdiff1d(np.arange(len(mesh)), holder)
        cell = np.r_[holder, bare]
        patch = np.r_[patch, patch[cells.cell_at(mesh.xy[bare])]]
        area = np.r_[cells.area, np.ones(len(bare))]
        return cell, patch, area / np.bincount(cell, area)[cell]

    def _relative(self, variables: DensityVariables) -> tuple[TensorVariable, TensorVariable]:
        relative = linear(self._matrix, variables.coefs)
        return relative, pt.logsumexp(relative + shared(np.log(self._area / self._area.sum())))


def points_inside(habitat: Habitat, mesh: Mesh) -> np.ndarray:
    """Each cell's centroid, or another point of it where the centroid falls outside the habitat."""
    xy = mesh.xy.copy()
    outside = ~shapely.contains_xy(habitat.geometry, *xy.T)
    pieces = shapely.intersection(mesh.boxes()[outside], habitat.geometry)
    xy[outside] = shapely.get_coordinates(shapely.point_on_surface(pieces))
    return xy
