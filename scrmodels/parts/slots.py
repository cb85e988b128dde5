"""Data augmentation: `max_n` slots, each with a membership `z` and an activity centre `s`."""

from numbers import Integral

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import shapely
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import Tensor
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.region import Region
from scrmodels.limits import MAX_SLOT_TRAPS, MAX_SLOTS
from scrmodels.parts.starts import start_at
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids, rough_sigma
from scrmodels.survey.traps import DENSITY_AREAS


def check_max_n(max_n: int, at_least: int = 1) -> int:
    """Refuse a number of slots that is not whole, or too small.

    Parameters
    ----------
    max_n, at_least
        The number given, and the least that the data allow.

    Returns
    -------
    int
        `max_n`, as an int.

    Examples
    --------
    >>> scr.parts.check_max_n(150, at_least=survey.n_animals)
    """
    if not isinstance(max_n, Integral) or max_n < max(at_least, 1):
        raise ValueError(
            f"max_n must be a whole number, {max(at_least, 1)} or more for these data, not {max_n}."
        )
    return int(max_n)


def check_size(max_n: int, traps: int, remedy: str) -> None:
    """Refuse more slots or traps than a compiled step can hold.

    Parameters
    ----------
    max_n, traps, remedy
        The two numbers, and the advice with which the error ends.

    Examples
    --------
    >>> scr.parts.check_size(150, len(traps), "Use closed_scr.")
    """
    if max_n > MAX_SLOTS or max_n * traps > MAX_SLOT_TRAPS:
        raise DataError(
            f"max_n = {max_n:,} with {traps:,} traps is too large for this model, which takes a "
            f"max_n up to {MAX_SLOTS:,} and max_n x traps up to {MAX_SLOT_TRAPS:,}. {remedy}"
        )


def latent_centres(
    habitat: Habitat, psi: Tensor, max_n: int, start: np.ndarray, name: str = "z"
) -> tuple[TensorVariable, TensorVariable]:
    """Add z ~ Bernoulli(psi) (individual) and s ~ Uniform(habitat) (individual, axis).

    `s` has no transform, and its log density is minus infinity outside the habitat.

    Parameters
    ----------
    habitat, psi, max_n
        Where centres lie, the chance that a slot is a member, and the number of slots.
    start
        Chains start with a member at each of these points, in the first slots.
    name
        What to call z.

    Returns
    -------
    tuple
        z and s.

    Examples
    --------
    >>> with pm.Model():
    ...     z, s = scr.parts.latent_centres(habitat, pm.Uniform("psi"), 150, traps.xy[:5])
    """
    pm.modelcontext(None).add_coords({"individual": np.arange(max_n), "axis": ["x", "y"]})
    members = (np.arange(max_n) < len(start)).astype(int)
    spare = habitat.random_points(max_n - len(start), np.random.default_rng(0))
    z = start_at(pm.Bernoulli(name, psi, dims="individual"), members)
    return z, uniform_centres("s", habitat, np.vstack([start, spare]))


def uniform_centres(name: str, habitat: Habitat, start: np.ndarray) -> TensorVariable:
    """Add independent, uniform points with the dims (individual, axis), which start at `start`."""
    region, log_area = habitat.region, np.log(habitat.area)

    def draw(size: TensorVariable) -> TensorVariable:
        shares = np.diff(region.cumulative_share, prepend=0.0)
        tile = pm.Categorical.dist(shares, size=len(start))
        weights = pm.Dirichlet.dist(np.ones(3), size=len(start))
        return (weights[:, :, None] * pt.constant(region.triangles)[tile]).sum(axis=1)

    return pm.CustomDist(
        name,
        dist=draw,
        logp=lambda value: pt.switch(is_inside(region, value), -log_area, -np.inf),
        support_point=lambda *_: pt.constant(np.array(start, float)),
        signature=f"->({len(start)},2)",
        dims=("individual", "axis"),
    )


def is_inside(region: Region, points: TensorVariable) -> TensorVariable:
    """`habitat.region.inside` for an (n, 2) tensor."""
    x, y = points[:, :1], points[:, 1:]
    starts = pt.constant(region.band_start)
    position = (y - region.bottom) / region.band_height
    band = pt.clip(position, 0, len(region.band_start) - 2).astype("int64")
    edge = starts[band] + np.arange(np.diff(region.band_start).max())
    listed = pt.minimum(edge, len(region.edges) - 1)
    # Divided here: for upright edges, PyTensor 2 rewrites 0 / (y2 - y1) without end.
    x1, y1, x2, y2 = region.edges.T
    columns = (x1, y1, y2, (x2 - x1) / (y2 - y1))
    x1, y1, y2, slope = (pt.constant(column.copy())[listed] for column in columns)
    crosses = pt.neq(y1 > y, y2 > y) & (x1 + (y - y1) * slope < x)
    return pt.eq((crosses & (edge < starts[band + 1])).sum(axis=1) % 2, 1)


def nearest_inside(habitat: Habitat, points: np.ndarray) -> np.ndarray:
    """Starting centres: `points`, with any not well inside the habitat moved to just within it."""
    core = habitat.geometry.buffer(-1e-4 * habitat.area / habitat.geometry.length)
    paths = shapely.shortest_line(core, shapely.points(np.reshape(points, (-1, 2))))
    return shapely.get_coordinates(paths)[::2]


def starting_centres(survey: Survey, habitat: Habitat) -> np.ndarray:
    """Where chains can start the detected animals' centres.

    Parameters
    ----------
    survey, habitat
        One session, and where centres lie.

    Returns
    -------
    ndarray
        For each animal, the point of the habitat nearest the middle of its detections.

    Examples
    --------
    >>> scr.parts.starting_centres(survey, habitat)
    """
    return nearest_inside(habitat, centroids(survey))


def starting_sigma(survey: Survey, habitat: Habitat) -> float:
    """A rough sigma.

    Parameters
    ----------
    survey, habitat
        It comes from the recaptures, or from the habitat if the traps are at one place.

    Returns
    -------
    float
        A distance.

    Examples
    --------
    >>> scr.parts.starting_sigma(survey, habitat)
    """
    return float(np.nan_to_num(rough_sigma(survey), nan=np.sqrt(habitat.area) / 10))


def distances(centres: TensorVariable, xy: np.ndarray) -> TensorVariable:
    """Straight distances.

    Parameters
    ----------
    centres, xy
        A tensor of centres and an array of points, each with a row of x and y.

    Returns
    -------
    TensorVariable
        A tensor with a row for each centre, and a column for each point.

    Examples
    --------
    >>> scr.parts.distances(pm.Uniform.dist(0, 150, shape=(10, 2)), traps.xy)
    """
    return length(centres[:, :1] - xy[:, 0], centres[:, 1:] - xy[:, 1])


def length(across: TensorVariable, up: TensorVariable) -> TensorVariable:
    """With a gradient at 0 too: a centre often starts exactly on a trap."""
    return pt.sqrt(across**2 + up**2 + 1e-30)


def abundance(z: TensorVariable, psi: Tensor, max_n: int, habitat: Habitat, unit: str) -> None:
    """Add N, the number of members, and D, their expected density.

    Parameters
    ----------
    unit
        Of the coordinates. D is per hectare for "m", and per km² for "km".
    z, psi, max_n, habitat
        As in `latent_centres`.

    Examples
    --------
    >>> with pm.Model():
    ...     z, s = scr.parts.latent_centres(habitat, psi := pm.Uniform("psi"), 150, traps.xy[:5])
    ...     scr.parts.abundance(z, psi, 150, habitat, survey.unit)
    """
    pm.Deterministic("N", z.sum())
    pm.Deterministic("D", psi * (max_n * DENSITY_AREAS[unit][1] / habitat.area))
