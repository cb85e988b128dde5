"""Where the animals are: density surfaces, and abundance in any region."""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from scrmodels.compat import Fit
from scrmodels.engine.patches import Patches
from scrmodels.errors import DataError, DataWarning
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh, polygonal
from scrmodels.habitat.tally import count_moments
from scrmodels.parts.design import Design
from scrmodels.results.centres import centres_by_draw, is_whole
from scrmodels.results.predict import parameter_draws
from scrmodels.results.stored import Stored
from scrmodels.results.summary import describe
from scrmodels.results.units import HECTARES, area_named, in_unit
from scrmodels.simulate.design import Seed
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.traps import DENSITY_AREAS

SURFACES = ("realised_mean", "realised_sd", "expected_mean", "expected_sd")
# Maps made by counting sampled centres have cells a sigma wide, within these numbers of cells.
COUNTED_CELLS = (600, 20_000)
PATCHES_AT_ONCE = 2000


def density_map(idata: Fit, *, session: object = None, per: str | None = None) -> xr.Dataset:
    """The density of activity centres on a (y, x) grid, NaN outside the habitat.

    Parameters
    ----------
    idata
        A fit with a habitat.
    session
        Which one, if there are several.
    per
        The unit of area, as in `summary`: "ha", "km2" or "100km2".

    Returns
    -------
    Dataset
        `realised_mean` and `realised_sd` for this population's centres, and the `area` of habitat
        in each cell, in the same unit. `closed_scr` adds `expected_mean` and `expected_sd`, the
        fitted trend.

    Examples
    --------
    >>> layers = scr.density_map(idata, per="km2")
    >>> float((layers["realised_mean"] * layers["area"]).sum())  # the mean of N
    """
    stored = Stored(idata)
    position = stored.position(session)
    habitat, traps = stored.habitat(position), stored.traps(position)
    area_name, area_unit = DENSITY_AREAS[traps.unit]
    if (group := stored.groups.get("density")) is None:
        scale = np.median(stored.draws("sigma")) if "sigma" in stored.posterior else traps.spacing
        n_cells = np.clip(habitat.area / scale**2, *COUNTED_CELLS)
        mesh = habitat.mesh(np.sqrt(habitat.area / n_cells))
        surfaces = _counted(stored, position, mesh, area_unit)
    else:
        cells = group.isel(cell=group["in_session"].to_numpy() == position, mesh=position)
        column, row, area = (cells[name].to_numpy() for name in ("column", "row", "area"))
        x, y = cells["origin"].to_numpy()
        spacing = float(group.attrs["spacing"])
        middle = (x, y) + (np.column_stack([column, row]) + 0.5) * spacing
        mesh = Mesh(middle, area * area_unit, column, row, (x, y), spacing)
        surfaces = {name: cells[name].to_numpy() for name in SURFACES if name in cells}
        if not is_whole(stored):
            # The stored layers are averages over draws that are no longer here.
            trend = _trend(stored, position, mesh) if "expected_mean" in cells else {}
            surfaces = _counted(stored, position, mesh, area_unit) | trend
    notes = {"crs": traps.crs or habitat.crs or "", "spacing": mesh.spacing}
    layers = {
        name: mesh.to_map(values).assign_attrs(notes, units=f"{stored.counted} per {area_name}")
        for name, values in surfaces.items()
    }
    layers["area"] = mesh.to_map(mesh.area / area_unit).assign_attrs(notes, units=area_name)
    result = xr.Dataset(layers, attrs=notes)
    for axis in "xy":
        result[axis].attrs |= {"units": traps.unit, "crs": notes["crs"]}
    return in_unit(result, per)


def abundance(
    idata: Fit,
    region: Habitat | shapely.Geometry,
    *,
    session: object = None,
    interval: float = 0.95,
    extrapolate: bool = False,
    random_seed: Seed = 0,
    per: str | None = None,
) -> pd.DataFrame:
    """The number of animals centred in `region`, and their density there.

    Parameters
    ----------
    idata, session
        A fit with a habitat, and the session if it has several.
    region
        A polygon, or a `Habitat` with its own covariates.
    interval
        The share of the posterior between `lower` and `upper`.
    extrapolate
        Whether to count the part of the region that is outside the fitted habitat. All of that
        part is taken to be habitat, with the density that the fitted formula gives it.
    random_seed
        For the number of animals in that part.
    per
        The area that `density` is per, as in `summary`: "ha", "km2" or "100km2".

    Returns
    -------
    DataFrame
        Rows for `N` and `density`. With `extrapolate`, also `N_expected`, the mean under the fitted
        trend; `N_extrapolated`, the part of N outside the habitat; and `share_extrapolated`.

    Examples
    --------
    >>> core = scr.Habitat.around(traps, buffer=traps.spacing / 2)
    >>> scr.abundance(idata, core, per="km2")
    """
    stored = Stored(idata)
    position = stored.position(session)
    habitat, traps = stored.habitat(position), stored.traps(position)
    region = region if isinstance(region, Habitat) else Habitat(region)
    region.check_frame(traps)
    covered = region.geometry.intersection(habitat.geometry).area
    if not (covered or extrapolate):
        raise DataError("The region lies outside the habitat. Check its unit and coordinates.")
    if covered < 0.99 * region.area and not extrapolate:
        warnings.warn(
            f"{1 - covered / region.area:.0%} of the region is outside the fitted habitat. N and "
            "density are for the rest; to count animals there too, pass extrapolate=True.",
            DataWarning,
            stacklevel=2,
        )
    draws, draw, xy = centres_by_draw(stored, position)
    counts = np.bincount(draw[region.contains(xy)], minlength=stored.n_draws)[draws]
    (area_name, area_unit), more = DENSITY_AREAS[traps.unit], {}
    ratio = 1.0 if per is None else HECTARES[area_named(per)] / HECTARES[area_name]
    if extrapolate:
        layers = habitat.layers | region.layers
        parts = region.geometry.intersection(habitat.geometry), region.geometry - habitat.geometry
        inside, outside = (
            _expected_in(stored, position, polygonal(part), layers)[draws] / area_unit
            for part in parts
        )
        beyond = np.random.default_rng(random_seed).poisson(outside)
        counts, covered = counts + beyond, region.area
        more = {"N_expected": inside + outside, "N_extrapolated": beyond}
        more["share_extrapolated"] = outside / (inside + outside)
    rows = {"N": counts, "density": counts * area_unit / covered * ratio, **more}
    table = {name: describe(values, interval) for name, values in rows.items()}
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("parameter")


def _counted(stored: Stored, position: int, mesh: Mesh, area_unit: float) -> dict[str, np.ndarray]:
    draws, draw, xy = centres_by_draw(stored, position)
    moments = count_moments(draw, mesh.cell_at(xy), len(draws), len(mesh))
    return {
        name: count * area_unit / mesh.area for name, count in zip(SURFACES, moments, strict=False)
    }


def _trend(stored: Stored, position: int, mesh: Mesh) -> dict[str, np.ndarray]:
    """Empty if the model's density cannot be predicted."""
    with suppress(ValueError):
        patches = Patches([stored.habitat(position)], [mesh], _spatial(stored))
        parts = [
            (part.mean(axis=0), part.std(axis=0)) for part in _densities(stored, position, patches)
        ]
        return dict(zip(SURFACES[2:], np.hstack(parts)[:, patches.of_cell[0]], strict=True))
    return {}


def _expected_in(
    stored: Stored, position: int, shape: shapely.Geometry, layers: dict
) -> np.ndarray:
    """By draw, density times area in squared coordinate units."""
    if not shape.area > 0:
        return np.zeros(stored.n_draws)
    patches = Patches.over(Habitat(shape, covariates=layers), _spatial(stored), None)
    fitted = _design(stored).frame.select_dtypes("number") if patches.names else pd.DataFrame()
    for name in set(patches.names) & set(fitted):
        low, high = fitted[name].min(), fitted[name].max()
        novel = (patches.frame[name] - (low + high) / 2).abs() > 0.55 * (high - low)
        if share := patches.share[novel].sum():
            warnings.warn(
                f"In {share:.0%} of the part extrapolated to, {name} lies outside the range that "
                f"was fitted, {low:.4g} to {high:.4g}. N there rests on the form of the formula.",
                DataWarning,
                stacklevel=4,
            )
    areas = np.split(patches.area, range(PATCHES_AT_ONCE, len(patches), PATCHES_AT_ONCE))
    return np.sum(
        [part @ a for part, a in zip(_densities(stored, position, patches), areas, strict=True)],
        axis=0,
    )


def _densities(stored: Stored, position: int, patches: Patches) -> Iterator[np.ndarray]:
    """By (draw, patch), for some patches at a time."""
    frame = patches.frame.assign(**_session_values(stored, position))
    for start in range(0, len(frame), PATCHES_AT_ONCE):
        yield parameter_draws(stored, "D", frame.iloc[start : start + PATCHES_AT_ONCE])


def _session_values(stored: Stored, position: int = 0) -> dict:
    if not (stored.sessions and isinstance(sessions := stored.survey(), Sessions)):
        return {}
    return sessions.covariates.iloc[position].to_dict() | {"session": stored.sessions[position]}


def _design(stored: Stored) -> Design:
    return Design.from_dataset("density", stored.groups["density_design"])


def _spatial(stored: Stored) -> list[str]:
    """The habitat's variables in the formula for density."""
    names = _design(stored).formula.variables if "density_design" in stored.groups else []
    return [name for name in names if name not in _session_values(stored)]
