"""The chance that a potential territory is inhabited, as a logistic function of covariates."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.layers import Raster
from scrmodels.habitat.mesh import Mesh, make_mesh
from scrmodels.models.strauss.encounters import held, value_at
from scrmodels.parts.density import points_inside
from scrmodels.parts.effects import coefficients, effect_priors, linear
from scrmodels.parts.formulas import Design, Formula
from scrmodels.parts.priors import REAL, Default, Priors

USUAL_CELLS = 5_000
MOST_RASTER_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Thinning:
    """Covariates are constant within each cell of `mesh`, and centred on their habitat means."""

    design: Design
    mesh: Mesh
    covariates: np.ndarray  # [kind of cell, column]
    share: np.ndarray  # of the habitat, by kind of cell
    kind_at: np.ndarray  # [row, column]

    def default_priors(self) -> dict[str, Default]:
        intercept = Default(pm.Normal.dist(0.0, 1.5), REAL)
        return {"density_intercept": intercept, **effect_priors(self.design)}

    def members(
        self, priors: Priors, potential: TensorVariable, s: TensorVariable, n_detected: int
    ) -> tuple[TensorVariable, TensorVariable]:
        """Add the coefficients and z, the inhabited centres. Also returns the mean chance."""
        intercept, coefs = priors.make("density_intercept"), coefficients(self.design, priors)
        kind = value_at(self.kind_at, self.mesh.origin, self.mesh.spacing, s)
        everywhere = pt.sigmoid(intercept + linear(self.covariates, coefs))
        chance = pt.sigmoid(intercept + (held(self.covariates)[kind] * coefs).sum(axis=1))
        start = np.arange(len(pm.modelcontext(None).coords["individual"])) < n_detected
        z = pm.Bernoulli("z", potential * chance, dims="individual", initval=start.astype(int))
        return z, (held(self.share) * everywhere).sum()


def make_thinning(density: str, habitat: Habitat, spacing: float | None) -> Thinning | None:
    """None for a formula without covariates."""
    formula = Formula("density", density)
    formula.require(["x", "y", *habitat.layers])
    if not formula.variables:
        return None
    mesh = _mesh(habitat, formula.variables, spacing)
    frame = habitat.covariates_at(points_inside(habitat, mesh), formula.variables)
    frame.index = [f"x = {x:.7g}, y = {y:.7g}" for x, y in mesh.xy]
    design = Design(formula, frame, mesh.area)
    covariates, kind = np.unique(design.centred(frame), axis=0, return_inverse=True)
    share = np.bincount(kind.ravel(), mesh.area) / mesh.area.sum()
    kind_at = np.nan_to_num(mesh.to_map(kind.ravel()).to_numpy()).astype(int)
    return Thinning(design, mesh, covariates, share, kind_at)


def _mesh(habitat: Habitat, names: list[str], spacing: float | None) -> Mesh:
    """Unless `spacing` is given, cells nest in those of the finest raster, which is then exact."""
    if spacing is not None:
        return habitat.mesh(spacing)
    usual = np.sqrt(habitat.area / USUAL_CELLS)
    rasters = [r for name, r in habitat.layers.items() if name in names and isinstance(r, Raster)]
    if not rasters:
        return habitat.mesh(usual)
    finest = min(rasters, key=lambda raster: raster.x_edges[1] - raster.x_edges[0])
    size = finest.x_edges[1] - finest.x_edges[0]
    width = max(size / np.ceil(size / usual), np.sqrt(habitat.area / MOST_RASTER_CELLS))
    corner = np.array([finest.x_edges[0], finest.y_edges[0]])
    x, y = corner + width * np.floor((habitat.geometry.bounds[:2] - corner) / width)
    return make_mesh(habitat.geometry, width, (float(x), float(y)))
