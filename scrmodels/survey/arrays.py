"""Array and table helpers shared by the data classes."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from scrmodels.errors import DataError
from scrmodels.limits import MAX_OCCASIONS, MAX_TRAP_OCCASIONS

Covariates: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | None


def frozen(values: ArrayLike, dtype: DTypeLike | None = None) -> np.ndarray:
    """A read-only copy."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def text_index(ids: Iterable[object], name: str) -> pd.Index:
    return pd.Index(
        list(map(str, ids.tolist() if isinstance(ids, pd.Index) else ids)), name=name, dtype=object
    )


def covariate_table(given: Covariates, index: pd.Index) -> pd.DataFrame:
    """Covariates with a row for each entry of `index`: numbers as floats, the rest as text.

    A table whose index holds the ids is matched by id, and one with a default index by position.
    """
    table = pd.DataFrame(given)
    if not len(table.columns):
        return pd.DataFrame(index=index)
    if index.name in table.columns:
        table = table.set_index(index.name)
    by_position = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
    if by_position:
        if len(table) != len(index):
            raise DataError(f"The {index.name} covariates have {len(table)} rows for {len(index)}.")
    else:
        rows = text_index(table.index, "id")
        if rows.has_duplicates:
            raise DataError(f"The covariates list {index.name} {rows[rows.duplicated()][0]} twice.")
        position = rows.get_indexer(text_index(index, "id"))
        if (position < 0).any():
            raise DataError(
                f"The covariates have no row for {index.name} {index[position < 0][0]}."
            )
        table = table.iloc[position]
    columns = {str(name): plain_values(table[name]) for name in table.columns}
    return pd.DataFrame({name: pd.Series(v, index, v.dtype) for name, v in columns.items()})


def plain_values(values: ArrayLike | pd.Series) -> np.ndarray:
    """Floats with NaN for missing, or text objects with None for missing."""
    if isinstance(values, pd.Series):
        numeric = pd.api.types.is_numeric_dtype(values.dtype)
        values = values.to_numpy(float, na_value=np.nan) if numeric else values.to_numpy(object)
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return array.astype(float)
    text = array.astype(str).astype(object)
    text[pd.isna(array)] = None
    return text


def occasion_index(n_occasions: float, n_traps: int) -> pd.Index:
    """Occasions 1 to `n_occasions`, if that is within the limits."""
    if n_occasions != int(n_occasions) or not 1 <= n_occasions <= MAX_OCCASIONS:
        raise DataError(
            f"There must be a whole number of occasions from 1 to {MAX_OCCASIONS:,}, not "
            f"{n_occasions}. Number occasions 1, 2, 3, ... rather than by date."
        )
    if n_occasions * n_traps > MAX_TRAP_OCCASIONS:
        raise DataError(
            f"{n_traps:,} traps on {n_occasions:,} occasions is past the limit of "
            f"{MAX_TRAP_OCCASIONS:,} trap-occasions. Use longer occasions."
        )
    return pd.RangeIndex(1, int(n_occasions) + 1, name="occasion")


def effort_matrix(effort: ArrayLike | None, traps: pd.Index, n_occasions: int) -> np.ndarray:
    """Effort as a read-only (trap, occasion) view of a number, a value a trap, or a matrix."""
    values = frozen(1.0 if effort is None else effort, float)
    shape = (len(traps), n_occasions)
    if values.shape not in ((), shape[:1], shape):
        raise DataError(
            f"Effort has shape {values.shape}. Give one value a trap, or a matrix of "
            f"{shape[0]} traps by {shape[1]} occasions."
        )
    matrix = np.broadcast_to(values[:, None] if values.ndim == 1 else values, shape)
    bad = np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))
    if len(bad):
        raise DataError(
            f"Effort at trap {traps[j]} on occasion {k + 1} is {matrix[j, k]}. Use 0 for a closed "
            "trap and a positive number otherwise."
            for j, k in bad
        )
    return matrix


def trap_occasion_matrices(
    covariates: Mapping[str, ArrayLike] | None, shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    matrices = {name: frozen(plain_values(values)) for name, values in (covariates or {}).items()}
    for name, matrix in matrices.items():
        if matrix.shape != shape:
            raise DataError(
                f"Covariate {name} has shape {matrix.shape}, but there are {shape[0]} traps and "
                f"{shape[1]} occasions."
            )
    return matrices


def pack_columns(
    columns: pd.DataFrame | Mapping[str, ArrayLike], prefix: str, dims: tuple[str, ...]
) -> dict[str, xr.Variable]:
    """Named columns as netCDF variables. Users' names go in attributes, where any text is legal."""
    packed: dict[str, xr.Variable] = {}
    for number, (name, column) in enumerate(columns.items()):
        values = np.asarray(column)
        if values.dtype == object:
            values = np.where(pd.isna(values), "", values)
        packed[f"{prefix}_{number}"] = xr.Variable(dims, values, {"column": name})
    return packed


def unpack_columns(dataset: xr.Dataset, prefix: str) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    while (key := f"{prefix}_{len(columns)}") in dataset:
        values = dataset[key].to_numpy()
        if values.dtype.kind != "f":
            values = values.astype(object)
            values[values == ""] = None
        columns[dataset[key].attrs["column"]] = values
    return columns
