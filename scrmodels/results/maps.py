"""Where the animals are: density surfaces, and abundance in any region."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from scrmodels.compat import Fit
from scrmodels.errors import DataError, DataWarning
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh
from scrmodels.habitat.tally import count_moments
from scrmodels.results.stored import Stored
from scrmodels.results.summary import describe
from scrmodels.survey.traps import DENSITY_AREAS

SURFACES = ("realised_mean", "realised_sd", "expected_mean", "expected_sd")
# Maps made by counting sampled centres have cells a sigma wide, within these numbers of cells.
COUNTED_CELLS = (600, 20_000)


def density_map(idata: Fit, *, session: Any = None) -> xr.Dataset:
    """The density of activity centres on a (y, x) grid, NaN outside the habitat.

    `realised_mean` and `realised_sd` describe this population's centres, and `area` is the habitat
    in each cell. `closed_scr` adds `expected_mean` and `expected_sd`, the fitted trend.
    """
    stored = Stored(idata)
    position = stored.position(session)
    habitat, traps = stored.habitat(position), stored.traps(position)
    area_name, area_unit = DENSITY_AREAS[traps.unit]
    if "density" in stored.groups:
        group = stored.groups["density"]
        cells = group.isel(cell=group["in_session"].to_numpy() == position, mesh=position)
        column, row, area = (cells[name].to_numpy() for name in ("column", "row", "area"))
        x, y = cells["origin"].to_numpy()
        spacing = float(group.attrs["spacing"])
        middle = (x, y) + (np.column_stack([column, row]) + 0.5) * spacing
        mesh = Mesh(middle, area * area_unit, column, row, (x, y), spacing)
        surfaces = {name: cells[name].to_numpy() for name in SURFACES}
    else:
        draws, draw, xy = centres_by_draw(stored, position)
        n_cells = np.clip(habitat.area / np.median(stored.draws("sigma")) ** 2, *COUNTED_CELLS)
        mesh = habitat.mesh(np.sqrt(habitat.area / n_cells))
        mean, sd = count_moments(draw, mesh.cell_at(xy), len(draws), len(mesh))
        surfaces = {"realised_mean": mean, "realised_sd": sd}
        surfaces = {name: count * area_unit / mesh.area for name, count in surfaces.items()}
    notes = {"crs": traps.crs or habitat.crs or "", "spacing": mesh.spacing}
    layers = {
        name: mesh.to_map(values).assign_attrs(notes, units=f"animals per {area_name}")
        for name, values in surfaces.items()
    }
    layers["area"] = mesh.to_map(mesh.area / area_unit).assign_attrs(notes, units=area_name)
    result = xr.Dataset(layers, attrs=notes)
    for axis in "xy":
        result[axis].attrs["units"] = traps.unit
    return result


def abundance(
    idata: Fit, region: Habitat | shapely.Geometry, *, session: Any = None, interval: float = 0.95
) -> pd.DataFrame:
    """The number of animals centred in `region`, and their density there, with intervals.

    Both are for the part of the region that lies in the fitted habitat.
    """
    stored = Stored(idata)
    position = stored.position(session)
    habitat, traps = stored.habitat(position), stored.traps(position)
    region = region if isinstance(region, Habitat) else Habitat(region)
    region.check_frame(traps)
    covered = region.geometry.intersection(habitat.geometry).area
    if not covered:
        raise DataError("The region lies outside the habitat. Check its unit and coordinates.")
    if covered < 0.99 * region.area:
        warnings.warn(
            f"{1 - covered / region.area:.0%} of the region is outside the fitted habitat. N and "
            "density are for the rest; to count animals there too, fit a larger habitat.",
            DataWarning,
            stacklevel=2,
        )
    draws, draw, xy = centres_by_draw(stored, position)
    counts = np.bincount(draw[region.contains(xy)], minlength=stored.n_draws)[draws]
    rows = {"N": counts, "density": counts * DENSITY_AREAS[traps.unit][1] / covered}
    table = {name: describe(values, interval) for name, values in rows.items()}
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("parameter")


def centres_by_draw(stored: Stored, position: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The draws for which the whole population has centres; each centre's draw; the centres."""
    if "undetected" not in stored.groups:
        if not {"s", "z"} <= set(stored.posterior):
            raise ValueError(f"This {stored.builder} fit holds no activity centres (s and z).")
        draw, slot = np.nonzero(stored.draws("z"))
        return np.arange(stored.n_draws), draw, stored.draws("s")[draw, slot]
    unseen = {name: value.to_numpy() for name, value in stored.groups["undetected"].items()}
    draws, here = unseen["placed_draws"], unseen["in_session"] == position
    if len(draws) < 2:
        raise ValueError("This population is too large for its centres to have been kept.")
    seen = stored.draws("centre")[draws][:, unseen["detected_session"] == position]
    draw = np.r_[np.repeat(draws, seen.shape[1]), unseen["in_draw"][here]]
    return draws, draw, np.vstack([seen.reshape(-1, 2), unseen["position"][here]])
