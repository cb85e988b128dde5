"""Fits of `least_cost_scr`, and their maps."""

from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.compat import Fit
from scrmodels.inference.predictive import run_of
from scrmodels.parts.centres import place
from scrmodels.parts.description import Description
from scrmodels.results.stored import Stored
from scrmodels.simulate.design import Seed
from scrmodels.survey.traps import DENSITY_AREAS

SOURCES = (
    "Royle, J. A., Chandler, R. B., Gazenski, K. D. and Graves, T. A. (2013). Spatial "
    "capture-recapture models for jointly estimating population density and landscape "
    "connectivity. Ecology 94, 287-294.",
)
MEANINGS = {
    "cost_coef": "effect on the log of the cost of crossing a cell",
    "sigma": "distance scale of detection, where the covariates of cost are at their means",
}
# Centres drawn from each of the posterior's draws, for one animal and for the population.
OWN_CENTRES, ALL_CENTRES = 10, 200


@dataclass
class CostFamily(parts.MarkedFamily):
    landscape: parts.Landscape = field(kw_only=True)
    cost: TensorVariable = field(kw_only=True)

    def class_hazards(self, session: int, distance: np.ndarray) -> TensorVariable:
        """By (class, distance), at the session's commonest condition and before any response."""
        cases = self.marginal.cases
        open_traps = cases.study.surveys[session].effort > 0
        usual = np.bincount(cases.conditions.index[session][open_traps]).argmax()
        return self._hazard_at(cases.frame[cases.naive & (cases.condition == usual)], distance)

    def _as_shipped(self) -> Description:
        told = super()._as_shipped()
        told.name += " with least-cost distances"
        barriers = ", or crosses a barrier" if "barriers" in told.settings else ""
        told.say(
            "The distance d is the cost of the cheapest path from the centre to the detector. A "
            "step between neighbouring cells u and v costs its length times their mean cost c, "
            f"which is 1 in average habitat. No path leaves the habitat{barriers}.",
            r"d = \min_{\text{paths}} \sum_{\text{steps}} |u - v| \frac{c_u + c_v}{2}",
        )
        told.formula("cost", "The cost", r"\log c", "the cost of crossing a cell")
        return told


def landscape_map(
    model: pm.Model,
    idata: Fit,
    *,
    animal: str | None = None,
    session: object = None,
    draws: int = 100,
    random_seed: Seed = 0,
) -> xr.Dataset:
    """Maps of cost, connectivity and a home range, from a fit of `least_cost_scr`.

    Parameters
    ----------
    model, idata
        The model, with any edits, and its fit.
    animal
        A detected animal whose home range is wanted.
    session
        Which one, if there are several.
    draws, random_seed
        How many of the posterior's draws to average over, and the seed of their centres.

    Returns
    -------
    Dataset
        Layers on (y, x). `cost` and `cost_sd` are of crossing a cell. `connectivity` is weighted by
        density: the sum over all animals of the hazard there, as a share of that at the animal's
        centre. `home_range` is the share of the animal's use of space that is in each cell.

    Examples
    --------
    >>> model = scr.least_cost_scr(survey, habitat, cost="~ x")
    >>> scr.landscape_map(model, scr.sample(model))["connectivity"].plot()  # doctest: +SKIP
    """
    if not isinstance(family := parts.family_of(model), CostFamily):
        raise ValueError("Only least_cost_scr has a landscape to map.")
    if family.marginal.statement.of_distance is None:
        raise ValueError("This model's hazard depends on more than distance, so it has no map.")
    run = run_of(model, idata, np.random.default_rng(random_seed))
    position, near, marginal = Stored(idata).position(session), family.landscape, family.marginal
    study, layout, n_cells = near.study, marginal.layout, len(near.mesh)
    survey, here = study.surveys[position], near.cell_session == position
    if animal is not None and str(animal) not in survey.animals:
        raise ValueError(f"No animal {animal!r} was detected{study.variables.where(position)}.")
    label = f"{study.names[position]}/{animal}" if study.several else str(animal)
    own = layout.row_animal == (-1 if animal is None else study.animals.index(label))
    key = layout.row_class * n_cells + layout.row_point
    grid = parts.Profile.distances(near.resolution.scale)

    def use(weights: np.ndarray, n: int, cost: np.ndarray, hazard: np.ndarray) -> tuple:
        """For `n` centres, each one's relative hazard at the cells that it reaches."""
        group, cell = np.divmod(place(weights, n, run.rng), n_cells)
        pairs, height = near.from_cells(cell, cost), hazard / hazard[:, :1]
        values = np.zeros(len(pairs.cell))
        for k in np.unique(group):
            chosen = group[pairs.trap] == k
            values[chosen] = np.interp(pairs.distance[chosen], grid, height[k], right=0)
        return pairs.trap, pairs.cell, values

    nodes = [family.cost, family.class_hazards(position, grid), marginal.log_rows]
    nodes += [marginal.log_histories, marginal.expected - marginal.detected]
    found: dict[str, list[np.ndarray]] = {"cost": [], "connectivity": []}
    for cost, hazard, log_rows, log_histories, missed in run.evaluate(nodes, run.spread(draws)):
        weight = np.exp(log_rows - log_histories[layout.row_animal])
        everyone = (missed + np.bincount(key, weight, len(missed))) * np.resize(here, len(missed))
        n = max(ALL_CENTRES, int(everyone.sum()))
        _, cell, values = use(everyone, n, cost, hazard)
        found["cost"].append(cost)
        found["connectivity"].append(np.bincount(cell, values, n_cells) * everyone.sum() / n)
        if animal is not None:
            centre, cell, values = use(np.bincount(key, weight * own), OWN_CENTRES, cost, hazard)
            values *= near.mesh.area[cell]
            shares = values / np.bincount(centre, values)[centre] / OWN_CENTRES
            found.setdefault("home_range", []).append(np.bincount(cell, shares, n_cells))

    mesh, (area_name, area_unit) = near.meshes[position], DENSITY_AREAS[survey.unit]
    layers = {name: np.mean(values, axis=0)[here] for name, values in found.items()}
    layers |= {"cost_sd": np.std(found["cost"], axis=0)[here], "area": mesh.area / area_unit}
    notes = {"crs": survey.traps.crs or study.habitats[position].crs or "", "spacing": mesh.spacing}
    result = xr.Dataset({k: mesh.to_map(v).assign_attrs(notes) for k, v in layers.items()})
    result["area"].attrs["units"] = area_name
    for axis in "xy":
        result[axis].attrs |= {"units": survey.unit, "crs": notes["crs"]}
    return result.assign_attrs(notes)
