"""Fits as netCDF files, which ArviZ also opens."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scrmodels.compat import Fit, groups_of, make_fit
from scrmodels.errors import DataError
from scrmodels.files import atomic_path

FORMAT_VERSION = 1


def save(idata: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit. A file already at `path` is replaced only when the new one is complete."""
    groups = {name: _storable(group) for name, group in groups_of(idata).items()}
    root = xr.Dataset(attrs={"scrmodels_format": FORMAT_VERSION})
    encoding = {
        f"/{name}": {
            key: {"zlib": True, "complevel": 1}
            for key, variable in group.data_vars.items()
            if variable.dtype.kind in "biuf" and variable.size > 1000
        }
        for name, group in groups.items()
    }
    with atomic_path(path) as temporary:
        tree = xr.DataTree.from_dict({"/": root, **groups})
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `save` wrote, whole, and close the file."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no saved fit at {path}.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_timedelta=False) as tree:
            tree.load()
    except (OSError, ValueError, KeyError) as error:
        raise DataError(f"{path} is not a netCDF file, or is damaged: {error}") from error
    stored = tree.attrs.get("scrmodels_format")
    if stored is None:
        raise DataError(f"{path} was not written by scrmodels.save. Try arviz.from_netcdf.")
    if stored > FORMAT_VERSION:
        raise DataError(
            f"{path} has format {stored}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade scrmodels."
        )
    return make_fit(groups_of(tree))


def _storable(group: xr.Dataset) -> xr.Dataset:
    """A copy in which text and attributes have the types that netCDF can hold."""
    group = group.drop_encoding()
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind not in "biufUMm":
            text = variable.to_numpy().astype(object)
            text[text == None] = ""  # noqa: E711
            group[name] = (variable.dims, text.astype(str), variable.attrs)
    holders: list[Any] = [group, *group.variables.values()]
    for holder in holders:
        holder.attrs = {key: _attribute(value) for key, value in holder.attrs.items()}
    return group


def _attribute(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str | int | float | np.number | np.ndarray):
        return value
    return json.dumps(value, default=str)
