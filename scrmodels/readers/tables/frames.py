"""DataFrames, and R's tables of every sort, as columns of text."""

import re
from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import shapely

from scrmodels.errors import DataError
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.cells import Column, as_text
from scrmodels.readers.tables.dates import NO_ZONE
from scrmodels.readers.tables.files import check_shape
from scrmodels.readers.tables.rfile import RValue
from scrmodels.readers.tables.table import Table
from scrmodels.survey.arrays import plain_values
from scrmodels.survey.detector_types import SEARCHES

POINT_DETECTORS = {"single", "multi", "proximity", "count", "signal"}
SECONDS = {"minute": 60, "hour": 3600, "day": 86_400}


def frame_table(frame: pd.DataFrame, name: str, reading: Reading) -> Table:
    """Rows are numbered from 1. An index that says something is a column, and points are two."""
    check_shape(len(frame), len(frame.columns), name)
    table = Table(name, [], reading, np.arange(1, len(frame) + 1), crs=frame.attrs.get("crs"))
    for level, header in enumerate(frame.index.names):
        if header not in frame.columns and (header or frame.index.dtype.kind not in "iu"):
            table.columns.append(Column.of(frame.index.get_level_values(level), as_text(header)))
    for header, values in frame.items():
        if not isinstance(next(iter(values.dropna()), None), shapely.Geometry):
            table.columns.append(Column.of(values, as_text(header)))
            continue
        shapes = values.to_numpy(object)
        single = (shapely.get_dimensions(shapes) < 1) & (shapely.get_num_geometries(shapes) < 2)
        if reading.dimension and not single.all():
            table.shapes, other = shapes, shapely.get_dimensions(shapes) != reading.dimension
            table.fault(other, lambda _: f"the geometry is not that of a {reading.detector}.")
        else:
            table.fault(
                ~single, lambda _: "the geometry is not one point. Give each place a point."
            )
        reading.stop_if_faulty()
        places = shapely.bounds(shapes)[:, :2].T
        table.columns += [
            Column.of(v, f"{a} of {header}", a) for a, v in zip("xy", places, strict=True)
        ]
        table.crs = table.crs or getattr(values.array, "crs", None)
    return table


def r_tables(objects: dict[str, RValue], depth: int = 3) -> Iterator[tuple[str, RValue]]:
    """The data frames and matrices among R's objects, and inside their lists."""
    for name, value in objects.items():
        if value.is_a("data.frame", "SpatialPointsDataFrame"):
            yield name, value
        elif value.is_list and depth and (value.is_a("list", "ssDF") or not value.labels("class")):
            keys = [f"${key}" for key in value.labels("names")]
            keys = keys or [f"[[{n + 1}]]" for n in range(len(value.elements))]
            inner = {name + key: one for key, one in zip(keys, value.elements, strict=False)}
            yield from r_tables(inner, depth - 1)
        elif len(value.labels("dim")) == 2 and not value.is_list and not value.is_a("capthist"):
            yield name, value


def r_headers(value: RValue) -> list[str]:
    if value.is_a("sf", "SpatialPointsDataFrame"):
        return ["x", "y", *value.attributes.get("data", value).labels("names")]
    return value.labels("names") if value.is_list else value.dimnames(1)


def r_table(value: RValue, name: str, reading: Reading) -> Table:
    """With the usage and covariates that secr keeps beside its traps and masks."""
    given = value.attributes
    table = frame_table(r_frame(value, name), name, reading)
    if not value.is_a("traps", "mask") and "detector" not in given:
        return table
    for kind in ["linearmask"] if value.is_a("linearmask") else value.labels("detector"):
        if kind not in {*POINT_DETECTORS, *SEARCHES}:
            raise DataError(f"{name}: the type {kind!r} is not modelled.")
        if SEARCHES.get(kind, 0) != reading.dimension:
            raise DataError(f"{name} has {kind} detectors. Pass detector={kind!r}.")
    # A shape has a row for each vertex, but only one of usage and covariates.
    owner = np.arange(len(table))
    if reading.dimension and "polyID" in given:
        owner = pd.Index(given["polyID"].labels("levels")).get_indexer(value.labels("polyID"))
    n_traps = int(owner.max(initial=-1)) + 1
    if "markocc" in given and (given["markocc"].array() < 1).any():
        raise DataError(f"{name} has sighting occasions. Mark-resight is not modelled.")
    if value.is_a("mask"):
        table.spacing = float(given["spacing"].array()[0]) if "spacing" in given else None
    else:
        places = [column for column in table.columns if column.header]
        ids = value.labels("polyID") if reading.dimension else _row_names(value)
        table.columns = [Column.of(ids or table.rows, "row names", "trap"), *places]
    if "usage" in given:
        table.usage = given["usage"].array().astype(float).reshape(n_traps, -1)[owner]
    covariates = r_covariates(value, n_traps, name).iloc[owner]
    table.covariates = {str(key): plain_values(values) for key, values in covariates.items()}
    if varying := given.get("timevaryingcov"):  # for each name, the covariate of each occasion
        for stem, run in zip(varying.labels("names"), varying.elements, strict=False):
            keys = [
                c if isinstance(c, str) else covariates.columns[int(c) - 1] for c in run.array()
            ]
            table.covariates[stem] = np.column_stack([table.covariates[key] for key in keys])
    return table


def r_covariates(owner: RValue, rows: int, name: str) -> pd.DataFrame:
    given = owner.attributes.get("covariates")
    frame = r_frame(given, name) if given is not None and given.elements else pd.DataFrame()
    if len(frame) not in (0, rows):
        raise DataError(f"{name} has {rows} rows, but covariates for {len(frame)}.")
    return frame if len(frame) else pd.DataFrame(index=range(rows))


def r_frame(value: RValue, name: str) -> pd.DataFrame:
    """A data frame or matrix, with any row names as a text index."""
    if value.is_a("SpatialPointsDataFrame"):
        frame = r_frame(value.attributes["data"], name)
        frame["geometry"] = shapely.points(value.attributes["coords"].array()[:, :2])
        frame.attrs["crs"] = value.attributes["proj4string"].labels("projargs")[0] or None
        return frame
    if not value.is_list:
        return pd.DataFrame(value.array(), value.dimnames(0) or None, value.dimnames(1) or None)
    columns: list[pd.Series] = []
    crs = None
    for header, column in zip(value.labels("names"), value.elements, strict=True):
        columns += _r_columns(header, column)
        check_shape(len(columns[0]) if columns else 0, len(columns), name)
        if system := column.attributes.get("crs"):  # its well-known text, or else older forms
            crs = next(filter(None, (as_text(e.array()[0]) for e in system.elements[::-1])), None)
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    if len(rows := _row_names(value)) == len(frame):
        frame.index = pd.Index(rows, dtype=object)
    frame.attrs["crs"] = crs
    return frame


def _row_names(value: RValue) -> list[str]:
    rows = value.labels("row.names")
    return rows if all(rows[:1]) else []  # NA is R's shorthand for 1 to n


def _r_columns(header: str, column: RValue) -> list[pd.Series]:
    """One column of a data frame, which is several if it holds a matrix or another frame."""
    if column.is_a("data.frame") or column.array().ndim == 2:
        inner = r_frame(column, header).reset_index(drop=True)
        suffixes = [f".{key}" for key in r_headers(column) or range(1, inner.shape[1] + 1)]
        names = [header + suffix for suffix in suffixes] if len(suffixes) > 1 else [header]
        return [inner.iloc[:, n].rename(key) for n, key in enumerate(names)]
    return [pd.Series(_r_values(column), name=header)]


def _r_values(column: RValue) -> np.ndarray | pd.Index | list[object]:
    values, zone = column.array(), next(iter(column.labels("tzone")), "")
    if column.is_a("sfc"):
        if not all(shape.is_a("POINT", "MULTIPOINT") for shape in column.elements):
            raise DataError("The sf object holds lines or polygons. Give each place a point.")
        return [shapely.MultiPoint(np.atleast_2d(one.array())[:, :2]) for one in column.elements]
    if column.is_a("POSIXlt"):
        second, minute, hour, day, month, year = (e.array() for e in column.elements[:6])
        parts = pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day})
        times = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
        times += pd.to_timedelta(hour * 3600 + minute * 60 + second, unit="s")
        if zone not in available_timezones():
            return times
        summer = np.broadcast_to(column["isdst"].array() > 0, len(times))
        return times.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    if column.is_list:
        return [", ".join(map(as_text, np.ravel(cell.array()))) for cell in column.elements]
    if column.is_a("Period"):
        values = values + sum(column.attributes[k].array() * s for k, s in SECONDS.items())
    if column.is_a("hms", "ITime", "Period") or column.labels("units") == ["secs"]:
        return pd.to_timedelta(values, unit="s")
    with suppress(OverflowError, ValueError):  # then the numbers are refused as dates, by row
        if column.is_a("Date", "dates"):
            return pd.to_datetime(values, unit="D").round("s")
        if column.is_a("POSIXct"):
            return _on_the_clock(pd.to_datetime(values, unit="s").round("ms"), zone)
    return values


def _on_the_clock(utc: pd.DatetimeIndex, zone: str) -> pd.Index:
    """Instants as R shows them. It takes a zone that it does not know, such as PST, for UTC."""
    if not zone:
        return utc.strftime(f"%Y-%m-%d %H:%M:%S{NO_ZONE}")
    if zone in available_timezones():
        return utc.tz_localize("UTC").tz_convert(zone)
    hours_west = re.fullmatch(r"[A-Za-z]{3,}([+-]?\d\d?)", zone)
    return utc - pd.Timedelta(hours=int(hours_west[1]) if hours_west else 0)
