"""Fits as netCDF files, which ArviZ also opens."""

import json
import os
from pathlib import Path

import numpy as np
import xarray as xr

from scrmodels.compat import Fit, groups_of, make_fit
from scrmodels.errors import DataError
from scrmodels.files import atomic_path

FORMAT_VERSION = 2


def save(idata: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit as netCDF, with any groups and attributes that you added.

    Parameters
    ----------
    idata
        A fit. Attributes that netCDF cannot hold, such as a dict or a list, are written as JSON.
    path
        The file. One that is already there is replaced only when the new one is complete. If it
        cannot be replaced, the error says where the new one is.

    Returns
    -------
    None
        The fit is in the file.

    Examples
    --------
    >>> scr.save(idata, "fit.nc")
    """
    groups = {name: _storable(group) for name, group in _all_groups(idata).items()}
    groups["/"].attrs["scrmodels_format"] = FORMAT_VERSION
    tree = xr.DataTree.from_dict(groups)
    with atomic_path(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `save` wrote.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Fit
        All that the file holds now, in memory. The file is closed.

    Examples
    --------
    >>> scr.save(idata, "fit.nc")
    >>> scr.summary(scr.load("fit.nc"))
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no saved fit at {path}.")
    # Given a path, xarray would reuse any handle that is open on it, even to a file since replaced.
    with file.open("rb") as stream:
        try:
            with xr.open_datatree(stream, engine="h5netcdf", decode_timedelta=False) as tree:
                groups = {name: g.load().drop_encoding() for name, g in _all_groups(tree).items()}
        except (OSError, ValueError, KeyError) as error:
            raise DataError(f"{path} is not a netCDF file, or is damaged: {error}") from error
    stored = groups["/"].attrs.get("scrmodels_format")
    if stored is None:
        raise DataError(f"{path} was not written by scrmodels.save. Try arviz.from_netcdf.")
    if stored > FORMAT_VERSION:
        raise DataError(
            f"{path} has format {stored}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade scrmodels."
        )
    return _whole_fit(groups)


def _all_groups(fit: Fit) -> dict[str, xr.Dataset]:
    """The groups at every depth, by path. The root is "/"."""
    if not isinstance(fit, xr.DataTree):
        return groups_of(fit) | {"/": xr.Dataset(attrs=fit.attrs)}
    below = {node.relative_to(fit): node.to_dataset(inherit=False) for node in fit.descendants}
    return below | {"/": fit.to_dataset()}


def _whole_fit(groups: dict[str, xr.Dataset]) -> Fit:
    """The inverse of `_all_groups`."""
    root = groups.pop("/")
    fit = make_fit(groups)
    if isinstance(fit, xr.DataTree):
        fit.dataset = root
        return fit
    # ArviZ 0 has no place for variables in the root, and leaves out groups of attributes alone.
    fit.attrs = root.attrs
    for name, group in (groups | ({"root": root} if root.variables else {})).items():
        if name not in fit.groups():
            setattr(fit, name, group)
            fit._groups.append(name)
    return fit


def _storable(group: xr.Dataset) -> xr.Dataset:
    """A copy in which text and attributes have the types that netCDF can hold."""
    group = group.drop_encoding()
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind not in "biufUMm":
            text = variable.to_numpy().astype(object)
            text[text == None] = ""  # noqa: E711
            group[name] = (variable.dims, text.astype(str), variable.attrs)
        elif variable.dtype.kind in "biuf" and variable.size > 1000:
            variable.encoding = {"zlib": True, "complevel": 1}
    holders: list[xr.Dataset | xr.Variable] = [group, *group.variables.values()]
    for holder in holders:
        holder.attrs = {key: _attribute(value) for key, value in holder.attrs.items()}
    return group


def _attribute(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int | float | np.number | np.ndarray):
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and array.ndim <= 1:
            return value
        value = array.tolist()
    return json.dumps(value, default=str)
