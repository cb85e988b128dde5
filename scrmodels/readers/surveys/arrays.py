"""NumPy and xarray arrays of traps, detections, counts and effort."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import CAPTURES, SPELLINGS, TRAPS, match
from scrmodels.readers.reading import Reading
from scrmodels.readers.surveys.layout import Layout
from scrmodels.readers.tables.cells import Column, as_text
from scrmodels.readers.tables.table import COVARIATE, Table
from scrmodels.survey.arrays import plain_values
from scrmodels.survey.detector_types import REPEATING
from scrmodels.survey.notices import counted, listed


def is_array(source: object) -> bool:
    """An array, or nested lists of numbers; not a list with a source for each session."""
    if isinstance(source, np.ndarray | xr.DataArray):
        return True
    while isinstance(source, list | tuple) and len(source):
        source = source[0]
        if isinstance(source, int | float | np.number):
            return True
    return False


def trap_frame(source: object) -> pd.DataFrame:
    if isinstance(source, xr.Dataset):
        return source.to_dataframe()
    values = _floats(source, "traps")
    if values.ndim != 2 or values.shape[1] != 2:
        raise DataError(f"An array of traps has the columns x and y, not shape {values.shape}.")
    frame = pd.DataFrame(values, columns=["x", "y"])
    if isinstance(source, xr.DataArray):
        rows, columns = source.dims
        headers = [as_text(label) for label in source[columns].values]
        if not TRAPS.unmet(match(headers, TRAPS, None)):
            frame.columns = headers
        for name, coordinate in source.coords.items():
            if coordinate.dims == (rows,):
                frame["trap" if name == rows else name] = coordinate.values
    return frame


def labelled(source: object, dims: tuple[str, ...], layout: Layout, what: str) -> xr.DataArray:
    """An array with these dims, the last being occasion, and with the layout's traps in order.

    The other coordinates along traps and occasions become the layout's covariates.
    """
    array = _with_dims(source, dims, len(layout.ids), what, layout.reading)
    if layout.reading.species is not None and what != "values of effort":
        raise DataError(f"The {what} are an array, which has no species. Leave out species=.")
    if "occasion" not in array.dims:
        array = array.expand_dims("occasion")
    array = array.transpose(*dims)
    if (
        array["occasion"].dtype.kind in "iufM"
        and (np.diff(array["occasion"]).astype(float) < 0).any()
    ):
        array = array.sortby("occasion")
    ids, named = layout.ids[layout.given_order], "trap" in array.indexes
    names = Column.of(array["trap"].values).ids.cells if named else ids.to_numpy()
    found = layout.positions(names)
    how = "matched by their labels" if named else f"in the order of {layout.name}"
    layout.reading.note(f"The {what}: an array by {listed(dims)}, with traps {how}.")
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


def capture_table(source: object, layout: Layout, detector: str) -> tuple[Table, int]:
    """The detections in an array by animal, trap and occasion, and its number of occasions."""
    if layout.traps.dimension or detector == "signal":
        raise DataError(f"An array has no room for what {detector} detectors record. Give a table.")
    array = labelled(source, ("animal", "trap", "occasion"), layout, "captures")
    values, n_occasions = array.values, array.sizes["occasion"]
    unset = np.isnan(values).all(axis=0) if len(values) else np.zeros(values.shape[1:], bool)
    animal, trap, occasion = np.nonzero((values != 0) & ~unset)
    times = values[animal, trap, occasion].astype(float)
    if np.isnan(times).any():
        raise DataError(
            "The captures hold NaN for some animals and not for others. Use NaN only for a trap "
            "that was not set on an occasion, and 0 for an animal that was not detected."
        )
    if np.ndim(np.asarray(source)) == 2 and detector not in REPEATING and (np.abs(times) > 1).any():
        raise DataError(
            "The captures look summed over occasions. Give an array by animal, trap and occasion, "
            "or pass detector='count'."
        )
    if unset.any():
        layout.settle_occasions(n_occasions, 0, "The array of captures")
        layout.effort = np.where(unset, 0.0, layout.effort_matrix(n_occasions))
    ids = array["animal"].values if "animal" in array.indexes else np.arange(1, len(values) + 1)
    others = array.drop_vars("animal", errors="ignore").coords
    covariates = {str(n): c.values for n, c in others.items() if c.dims == ("animal",)}
    cells = animal, occasion, layout.ids[trap], times
    return history_table("The captures", ids, cells, covariates, layout.reading), n_occasions


def history_table(
    name: str,
    ids: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    covariates: Mapping[str, np.ndarray],
    reading: Reading,
) -> Table:
    """From the animal, occasion, trap id and value of an array's cells. Negative is a death."""
    animal, occasion, trap, times = cells
    if unseen := len(ids) - len(np.unique(animal)):
        reading.warn(f"{name}: left out {counted(unseen, 'animal')} never detected.")
    if not pd.Index(ids).is_unique:
        raise DataError(f"{name} list an animal twice. Give each row its own id.")
    signed = (occasion + 1) * np.sign(times)
    roles = {"animal": ids[animal], "occasion": signed, "trap": trap, "count": np.abs(times)}
    table = Table.of(name, roles, reading)
    for header, values in covariates.items():  # covariates, whatever their names suggest
        sex = header.lower() == "sex"
        key = "sex" if sex else f"{header}_" if header in SPELLINGS else header
        table.cells[key] = Column.of(values[animal], header, "sex" if sex else COVARIATE)
    return table


def _floats(source: object, what: str) -> np.ndarray:
    try:
        if isinstance(source, np.ma.MaskedArray):
            return np.ma.filled(source.astype(float), np.nan)
        values = np.asarray(source)
        return values if values.dtype.kind in "biuf" else values.astype(float)
    except (ValueError, TypeError) as error:
        raise DataError(f"The {what} are not an array of numbers: {error}.") from error


def _with_dims(
    source: object, dims: tuple[str, ...], n_traps: int, what: str, reading: Reading
) -> xr.DataArray:
    values = _floats(source, what)
    if values.ndim not in (len(dims), len(dims) - 1):
        raise DataError(f"The {what} need the axes {listed(dims)}, not shape {values.shape}.")
    if isinstance(source, xr.DataArray) and not str(source.dims[0]).startswith("dim_"):
        names = [str(dim) for dim in source.dims]
        singular = [name.removesuffix("s").replace("time", "occasion") for name in names]
        claims = match(singular, CAPTURES, None) | match(names, CAPTURES, reading.columns)
        claims["occasion"] = claims.get("occasion") or claims.get("date", {})
        roles = {names[min(claims[d], key=claims[d].__getitem__)]: d for d in dims if claims.get(d)}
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
