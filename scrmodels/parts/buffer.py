"""Whether the habitat reaches far enough from the traps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from pytensor.tensor import TensorVariable
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import make_mesh
from scrmodels.parts.family import Family
from scrmodels.parts.run import Run
from scrmodels.survey.design import SurveyDesign
from scrmodels.survey.notices import rounded

# Density is overestimated by about the share of detectable animals that the habitat leaves out.
MAX_SHARE_OUTSIDE = 0.01
MAX_CELLS, CELLS_AT_ONCE = 20_000, 500
DRAWS_USED = 25


class Profile(NamedTuple):
    """A fitted detection curve, for the checks.

    Parameters
    ----------
    distance, hazard
        The hazard at each distance, from 0 to where it no longer matters.

    Examples
    --------
    >>> distance = np.linspace(0, 100, 200)
    >>> scr.parts.Profile(distance, 0.2 * np.exp(-distance / 15)).sigma
    """

    distance: np.ndarray
    hazard: np.ndarray

    @classmethod
    def fitted(cls, run: Run, family: Family, scale: float) -> "Profile | None":
        """The posterior median of the graph's hazard, averaged over its cases.

        Parameters
        ----------
        run, family, scale
            The fit, its family, and a rough sigma.

        Returns
        -------
        Profile or None
            A Profile, or None if more than distance decides the hazard.

        Examples
        --------
        >>> run = scr.parts.Run(model, {"posterior": idata.posterior}, np.random.default_rng(1))
        >>> scr.parts.Profile.fitted(run, scr.parts.family_of(model), scale=20).sigma
        """
        distance = cls.distances(scale)
        if (found := family.hazard(distance)) is None:
            return None
        return cls(distance, median_of(run, found.values).mean(axis=0))

    @staticmethod
    def distances(scale: float) -> np.ndarray:
        """A grid that suits any sigma from a tenth of `scale` to ten times it."""
        return 0.5 * scale * np.expm1(np.linspace(0, 5.5, 400))

    def beyond(self, distance: np.ndarray) -> np.ndarray:
        """The share of an animal's encounters that lie further from its centre."""
        rings = (self.distance * self.hazard)[::-1]
        tail = -cumulative_trapezoid(rings, self.distance[::-1], initial=0)[::-1]
        return np.interp(distance, self.distance, tail / tail[0])

    @property
    def sigma(self) -> float:
        """That of a half-normal with as many encounters within it."""
        return float(np.interp(-np.exp(-0.5), -self.beyond(self.distance), self.distance))


def median_of(run: Run, node: TensorVariable) -> np.ndarray:
    return np.median([value for (value,) in run.evaluate([node], run.spread(DRAWS_USED))], axis=0)


def buffer(
    design: SurveyDesign, habitat: Habitat, profile: Profile, where: str = ""
) -> Iterator[str]:
    """Warn if animals centred beyond the habitat matter.

    Unless the habitat knows its real edges, such as a coast, those nearer to the traps than the
    rest are taken for real ones, and every side of a rectangle for a buffer.
    """
    xy, effort = design.effort_by_place(1.5 * profile.sigma)
    sigma, tree = profile.sigma, KDTree(xy)
    outline = shapely.segmentize(habitat.geometry, max(sigma / 2, habitat.geometry.length / 1e5))
    edge = shapely.get_coordinates(outline)
    gap = tree.query(edge)[0]
    rectangle = habitat.area > (1 - 1e-9) * habitat.geometry.envelope.area
    width = gap.min() if rectangle else np.quantile(gap, 0.9)

    distance = np.linspace(0, width + 8 * sigma, 2000)
    hazard = np.interp(distance, *profile, right=0)
    if hazard[distance >= width].max() * effort.sum() < 1e-5:
        return
    step = distance[-1] / 4
    sites = shapely.points(np.unique(np.round(xy / step), axis=0) * step)
    reach = shapely.union_all(shapely.buffer(sites, distance[-1], quad_segs=4))
    mesh = make_mesh(reach, max(sigma / 3, np.sqrt(reach.area / MAX_CELLS)))
    within, land = habitat.contains(mesh.xy), habitat.could_hold(mesh.xy)
    beyond = ~within & (tree.query(mesh.xy)[0] > 0.99 * width if land is None else land)

    def detected(chosen: np.ndarray) -> Iterator[float]:
        """The area whose animals are detected, for some of the chosen cells at a time."""
        for cells in np.array_split(np.flatnonzero(chosen), chosen.sum() // CELLS_AT_ONCE + 1):
            points = KDTree(mesh.xy[cells])
            pairs = points.sparse_distance_matrix(tree, distance[-1], output_type="ndarray")
            # The distances are evenly spaced, which spares np.interp's search.
            rates = effort[pairs["j"]] * hazard[(pairs["v"] / distance[1] + 0.5).astype(int)]
            yield mesh.area[cells] @ -np.expm1(-np.bincount(pairs["i"], rates, len(cells)))

    total = outside = sum(detected(beyond))
    for part in detected(within):
        if outside <= MAX_SHARE_OUTSIDE * (total := total + part):
            return
    share = outside / total
    yield (
        f"The buffer is too small{where}: with sigma near {rounded(sigma)}, about {share:.0%} "
        "of the animals detected would have centres beyond it, which inflates density. Unless "
        "the habitat really ends there, which Habitat(..., closed=True) declares, widen buffer "
        f"to {rounded(max(4 * sigma, 1.5 * width))} or more."
    )
