"""The square windows of local evaluation (Milleret et al. 2019, section 2.2)."""

import warnings
from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr
from scipy.spatial import KDTree

from scrmodels.errors import DataError, DataWarning
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import polygonal
from scrmodels.limits import MAX_WINDOWS
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids

# Without max_n, the layers hold this many slots in the habitat for each animal detected.
SLOTS_PER_ANIMAL = 8


@dataclass(frozen=True, eq=False)
class Windows:
    """A window for each detected animal, then the tiles, each of which stands for `layers` slots.

    `shapes` is the habitat in each centre window, and `traps` the traps in each detector window.
    """

    middle: np.ndarray
    shapes: np.ndarray
    traps: list[np.ndarray]
    width: float
    extension: float
    n_detected: int
    layers: int

    @property
    def habitat_share(self) -> np.ndarray:
        return np.minimum(shapely.area(self.shapes) / self.width**2, 1)

    @property
    def slots(self) -> np.ndarray:
        return np.where(np.arange(len(self.middle)) < self.n_detected, 1, self.layers)

    def to_dataset(self) -> xr.Dataset:
        sizes = {key: getattr(self, key) for key in ("width", "extension", "n_detected", "layers")}
        variables = {"middle": (("window", "axis"), self.middle)}
        return xr.Dataset(
            variables | {"habitat_share": (("window",), self.habitat_share)}, attrs=sizes
        )


def make_windows(
    survey: Survey, habitat: Habitat, width: float, extension: float, max_n: int | None
) -> Windows:
    if not (0 < width < np.inf and 0 <= extension < np.inf):
        raise ValueError(
            "centre_window must be a positive width and detector_extension 0 or more, both in "
            f"{survey.unit}, not {width} and {extension}."
        )
    if habitat.area / width**2 > MAX_WINDOWS:
        raise DataError(
            f"centre_window={width:g} would need over {MAX_WINDOWS:,} windows to tile the habitat. "
            f"Give it in {survey.unit}, at about 5 times sigma."
        )
    tiles, n = habitat.mesh(width), survey.n_animals
    corners = tiles.origin + width * np.column_stack([tiles.column, tiles.row])
    middle = np.vstack([centroids(survey), corners + width / 2])
    squares = shapely.box(*(middle - width / 2).T, *(middle + width / 2).T)
    shapes = np.array([polygonal(s) for s in shapely.intersection(squares, habitat.geometry)])
    if len(empty := np.flatnonzero(shapely.area(shapes[:n]) == 0)):
        raise DataError(
            f"The centre window of animal {survey.animals[i]} holds no habitat. Widen "
            "centre_window or the habitat."
            for i in empty
        )
    reach = (width / 2 + extension) * (1 + 1e-12)
    found = KDTree(survey.traps.xy).query_ball_point(middle, reach, p=np.inf, return_sorted=True)
    traps = [np.array(near, int) for near in found]

    animal, trap = survey.records.animal, survey.records.trap
    outside = np.abs(survey.traps.xy[trap] - middle[animal]).max(axis=1) > reach
    for i, j in zip(animal[outside], trap[outside], strict=True):
        traps[i] = np.union1d(traps[i], [j])
    if outside.any():
        names = ", ".join(survey.animals[np.unique(animal[outside])[:10]])
        warnings.warn(
            f"{outside.sum()} detections lie outside their animals' detector windows ({names}). "
            "They are kept, by adding those detectors. Consider a wider detector_extension.",
            DataWarning,
            stacklevel=4,
        )
    wanted = (max_n - n) / len(tiles) if max_n else SLOTS_PER_ANIMAL * n * width**2 / habitat.area
    return Windows(middle, shapes, traps, float(width), float(extension), n, int(np.ceil(wanted)))
