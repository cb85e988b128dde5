"""NumPy and xarray arrays of traps, detections, counts and effort."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scrmodels.errors import DataError
from scrmodels.readers.cells import as_ids, column_as_text
from scrmodels.readers.layout import Layout
from scrmodels.readers.names import CAPTURES, SPELLINGS, TRAPS, match
from scrmodels.readers.reading import Reading, counted, listed, notify
from scrmodels.readers.table import Table
from scrmodels.survey.arrays import plain_values


def is_array(source: Any) -> bool:
    """An array, or nested lists of numbers; not a list with a source for each session."""
    if isinstance(source, np.ndarray | xr.DataArray):
        return True
    while isinstance(source, list | tuple) and len(source):
        source = source[0]
        if isinstance(source, int | float | np.number):
            return True
    return False


def trap_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, xr.Dataset):
        return source.to_dataframe()
    values = _floats(source, "traps")
    if values.ndim != 2 or values.shape[1] != 2:
        raise DataError(f"An array of traps has the columns x and y, not shape {values.shape}.")
    frame = pd.DataFrame(values, columns=["x", "y"])
    if isinstance(source, xr.DataArray):
        rows, columns = source.dims
        headers = list(column_as_text(source[columns].values))
        if not TRAPS.unmet(match(headers, TRAPS, None)):
            frame.columns = headers
        for name, coordinate in source.coords.items():
            if coordinate.dims == (rows,):
                frame["trap" if name == rows else name] = coordinate.values
    return frame


def labelled(
    source: Any, dims: tuple[str, ...], layout: Layout, what: str, reading: Reading
) -> xr.DataArray:
    """An array with these dims, the last being occasion, and with the layout's traps in order.

    The other coordinates along traps and occasions become the layout's covariates.
    """
    array = _with_dims(source, dims, len(layout.ids), what, reading)
    if "occasion" not in array.dims:
        array = array.expand_dims("occasion")
    array = array.transpose(*dims)
    if (
        array["occasion"].dtype.kind in "iufM"
        and (np.diff(array["occasion"]).astype(float) < 0).any()
    ):
        array = array.sortby("occasion")
    ids = layout.ids if layout.given_order is None else layout.given_order
    names = column_as_text(array["trap"].values) if "trap" in array.indexes else ids.to_numpy()
    found = layout.positions(as_ids(names))
    if array.sizes["trap"] != len(ids) or sorted(found) != list(range(len(ids))):
        unknown = f" These are not there: {listed(names[found < 0])}." if (found < 0).any() else ""
        raise DataError(
            f"The {what} have {counted(array.sizes['trap'], 'trap')}, which must be the "
            f"{len(ids)} in {layout.name}, once each.{unknown}"
        )
    if (np.diff(found) != 1).any():
        array = array.isel(trap=np.argsort(found))
    for name, coordinate in array.coords.items():
        if name not in (*dims, "x", "y") and coordinate.dims and "animal" not in coordinate.dims:
            template = xr.DataArray(np.zeros(array.shape[-2:], bool), dims=dims[-2:])
            matrix = coordinate.variable.set_dims(template.sizes).transpose(*dims[-2:])
            layout.by_occasion[str(name)] = plain_values(matrix.values)
    return array


def capture_table(
    source: Any, layout: Layout, detector: str, reading: Reading
) -> tuple[Table, int]:
    """The detections in an array by animal, trap and occasion, and its number of occasions."""
    array = labelled(source, ("animal", "trap", "occasion"), layout, "captures", reading)
    values, n_occasions = array.values, array.sizes["occasion"]
    unset = np.isnan(values).all(axis=0) if len(values) else np.zeros(values.shape[1:], bool)
    animal, trap, occasion = np.nonzero((values != 0) & ~unset)
    times = values[animal, trap, occasion].astype(float)
    if np.isnan(times).any():
        raise DataError(
            "The captures hold NaN for some animals and not for others. Use NaN only for a trap "
            "that was not set on an occasion, and 0 for an animal that was not detected."
        )
    if np.ndim(source) == 2 and detector != "count" and (np.abs(times) > 1).any():
        raise DataError(
            "The captures look summed over occasions. Give an array by animal, trap and occasion, "
            "or pass detector='count'."
        )
    if unset.any():
        layout.settle_occasions(n_occasions, 0, "The array of captures")
        layout.effort = np.where(unset, 0.0, layout.effort_matrix(n_occasions))
    if unseen := len(values) - len(np.unique(animal)):
        notify(f"Left out {counted(unseen, 'animal')} never detected. The models add their own.")
    ids = array["animal"].values if "animal" in array.indexes else np.arange(1, len(values) + 1)
    if not pd.Index(ids).is_unique:
        raise DataError("The captures list an animal twice. Give each row its own id.")
    columns = {
        "animal": ids[animal],
        "occasion": (occasion + 1) * np.sign(times),
        "trap": layout.ids[trap],
        "count": np.abs(times),
    }
    cells = {name: column_as_text(column) for name, column in columns.items()}
    others = array.drop_vars("animal", errors="ignore").coords
    cells |= animal_cells({n: c.values[animal] for n, c in others.items() if c.dims == ("animal",)})
    return Table("The captures", cells, reading), n_occasions


def animal_cells(covariates: Any) -> dict[str, np.ndarray]:
    """Columns that are known to be animals' covariates, whatever their names suggest."""
    cells = {}
    for name, values in covariates.items():
        key = f"{name}_" if name in SPELLINGS else str(name)
        cells["sex" if str(name).lower() == "sex" else key] = column_as_text(values)
    return cells


def _floats(source: Any, what: str) -> np.ndarray:
    try:
        if isinstance(source, np.ma.MaskedArray):
            return np.ma.filled(source.astype(float), np.nan)
        values = np.asarray(source)
        return values if values.dtype.kind in "biuf" else values.astype(float)
    except (ValueError, TypeError) as error:
        raise DataError(f"The {what} are not an array of numbers: {error}.") from error


def _with_dims(
    source: Any, dims: tuple[str, ...], n_traps: int, what: str, reading: Reading
) -> xr.DataArray:
    values = _floats(source, what)
    if values.ndim not in (len(dims), len(dims) - 1):
        raise DataError(f"The {what} need the axes {listed(dims)}, not shape {values.shape}.")
    if isinstance(source, xr.DataArray) and not str(source.dims[0]).startswith("dim_"):
        names = [str(dim) for dim in source.dims]
        singular = [name.removesuffix("s").replace("time", "occasion") for name in names]
        claims = match(singular, CAPTURES, None) | match(names, CAPTURES, reading.columns)
        claims["occasion"] = claims.get("occasion") or claims.get("date", [])
        roles = {names[claims[dim][0]]: dim for dim in dims if claims.get(dim)}
        if sorted(roles.values()) != sorted(dims[: values.ndim]):
            raise DataError(
                f"The {what} have the dims {listed(names)}. Rename them {listed(dims)}."
            )
        reading.columns_found |= set(roles.values())
        return source.copy(data=values).rename({a: b for a, b in roles.items() if a != b})
    if values.ndim == 3 and values.shape[2] == n_traps:
        if values.shape[1] == n_traps > 1:
            raise DataError(
                "The captures have as many occasions as traps, so their axes cannot be told apart. "
                f"Name them: xarray.DataArray(captures, dims={dims})."
            )
        values = values.swapaxes(1, 2)  # secr's order
    return xr.DataArray(values, dims=dims[: values.ndim])
