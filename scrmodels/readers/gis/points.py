"""Habitat given as the centres of its cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import POINTS, stated_unit
from scrmodels.readers.columns.roles import check_columns_found
from scrmodels.readers.columns.sources import Source, open_table
from scrmodels.readers.gis.coordinates import axes_of, on_plane, system_of, typed_coordinates
from scrmodels.readers.reading import Columns, Reading
from scrmodels.survey.notices import counted
from scrmodels.survey.projection import CrsLike, known_crs, scale


class Points(NamedTuple):
    xy: np.ndarray
    covariates: dict[str, np.ndarray]
    spacing: float | None
    unit: str | None
    crs: str | None
    account: list[str]


def read_points(
    source: Source | np.ndarray,
    unit: str | None,
    crs: CrsLike | None,
    columns: Columns | None,
    decimal: str | None,
    encoding: str | None,
) -> Points:
    reading = Reading(unit or "m", crs, columns, decimal=decimal, encoding=encoding)
    matrix = isinstance(source, np.ndarray) and source.ndim == 2
    table = open_table(pd.DataFrame(source) if matrix else source, POINTS, reading)
    check_columns_found(reading)
    axes = axes_of(table)
    if (system := system_of(table, axes)) and system.is_geographic:
        raise DataError(
            f"{table.name} is in longitude and latitude, where cells are not square. Give the "
            "centres in the traps' projection, or a raster to read_habitat."
        )
    unit = unit or stated_unit(table.header("x")) or ("m" if system or table.spacing else None)
    reading.unit = unit or "m"
    if "is_habitat" in table:
        inside = table.numbers("is_habitat", optional=True) == 1
        reading.note(f"{table.name}: left out {counted((~inside).sum(), 'cell')} of non-habitat.")
        table = table.select(inside)
    if not len(table):
        raise DataError(f"{table.name} has no cells of habitat.")
    xy = typed_coordinates(table, axes)
    table.fault(pd.DataFrame(xy).duplicated(), lambda _: "this cell is listed twice. Keep one row.")
    covariates = {name: table.values(name) for name in table.extras} | table.covariates
    reading.stop_if_faulty()
    if system is None:
        return Points(
            on_plane(xy, table, axes)[0], covariates, table.spacing, unit, None, reading.account()
        )
    # The cells stay in their own system, since in any other they would not be a grid.
    native = known_crs(table.crs) or scale(system, "m") != 1
    factor = scale(system, reading.unit) if native else 1
    reading.note(f"Coordinates: {reading.unit} in {system.name}.")
    return Points(
        xy * factor, covariates, table.spacing, unit, system.to_string(), reading.account()
    )
