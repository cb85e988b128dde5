"""Any source of rows as a `Table`: a path, an open file, or a DataFrame."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers import secr_text
from scrmodels.readers.body import check_rows_line_up, read_columns
from scrmodels.readers.cells import as_text, column_as_text
from scrmodels.readers.headers import Start, find_header, find_start
from scrmodels.readers.names import (
    CAPTURES,
    TRAPS,
    Kind,
    match,
    plain,
)
from scrmodels.readers.reading import Reading, listed
from scrmodels.readers.roles import make_table
from scrmodels.readers.sheets import (
    Sheet,
    check_shape,
    read_bytes,
    read_limited,
    sheets_in,
    split_path,
)
from scrmodels.readers.table import Table

R_SUFFIXES = (".rds", ".rda", ".rdata")


def open_table(source: Any, kind: Kind, reading: Reading, label: str | None = None) -> Table:
    label = label or f"The {kind.name}"
    if isinstance(source, pd.DataFrame):
        return from_frame(source, label, kind, reading)
    if hasattr(source, "read"):
        name = Path(str(getattr(source, "name", label))).name
        return from_bytes(read_limited(source, name), name, kind, reading)
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The {kind.name} must be a path, a DataFrame or an array, not {type(source).__name__}."
        )
    path, part = split_path(source)
    if path.suffix.lower() in R_SUFFIXES:
        return _from_r(path, part, kind, reading)
    return from_bytes(read_bytes(path), path.name, kind, reading, part)


def from_bytes(
    data: bytes, name: str, kind: Kind, reading: Reading, part: str | None = None
) -> Table:
    sheets = sheets_in(data, name, reading.encoding)
    if part is not None or len(sheets) != 1:
        starts = {sheet.title: find_header(sheet, kind, reading) for sheet in sheets}
        headers = {title: start.headers if start else [] for title, start in starts.items()}
        title = _choose(headers, part, name, kind, reading)
        sheets = [sheet for sheet in sheets if sheet.title == title]
    return _from_sheet(sheets[0], kind, reading)


def from_frame(frame: pd.DataFrame, name: str, kind: Kind, reading: Reading) -> Table:
    """Rows are numbered from 1. An index that says something is a column like any other."""
    check_shape(len(frame), len(frame.columns), name)
    headers = [as_text(header) for header in frame.columns]
    columns = [column_as_text(frame.iloc[:, n]) for n in range(len(headers))]
    for level, header in reversed(list(enumerate(frame.index.names))):
        ids = kind != CAPTURES and "trap" not in match(headers, kind, reading.columns)
        if header not in headers and (header or (ids and frame.index.dtype.kind not in "iu")):
            headers.insert(0, as_text(header))
            columns.insert(0, column_as_text(frame.index.get_level_values(level)))
    return make_table(name, headers, columns, np.arange(1, len(frame) + 1), kind, reading)


def _choose(
    parts: dict[str, list[str]], part: str | None, name: str, kind: Kind, reading: Reading
) -> str:
    """The sheet or object that was named, or else the only one with the right columns."""

    def sort_of(headers: list[str]) -> Kind | None:
        records = match(headers, CAPTURES, reading.columns)
        if not CAPTURES.unmet(records) and records.keys() & {"occasion", "date"}:
            return CAPTURES
        return None if TRAPS.unmet(match(headers, TRAPS, reading.columns)) else TRAPS

    if part is not None:
        found = [title for title in parts if title == part]
        found = found or [title for title in parts if plain(title) == plain(part)]
    else:
        found = [t for t in parts if not kind.unmet(match(parts[t], kind, reading.columns))]
        own = kind if kind in (TRAPS, CAPTURES) else None
        found = [title for title in found if sort_of(parts[title]) == own] or found
    if len(found) != 1:
        problem = f"{len(found) or 'no'} tables with the columns of {kind.name}"
        options = found or list(parts)
        raise DataError(
            f"{name} has {problem if part is None else f'no table {part!r}'}. Name one of "
            f"{listed(options, 20) or 'its tables'} after a #, as in "
            f"'{name}#{next(iter(options), 'name')}'."
        )
    return found[0]


def _from_r(path: Path, part: str | None, kind: Kind, reading: Reading) -> Table:
    from scrmodels.readers.rfile import read_r

    objects = read_r(path)
    for name, value in list(objects.items()):
        if value.is_list and not value.labels("class"):
            inner = zip(value.labels("names"), value.elements, strict=False)
            objects |= {f"{name}${key}": element for key, element in inner}
    frames = {name: v for name, v in objects.items() if "data.frame" in v.labels("class")}
    if not frames:
        raise DataError(f"{path.name} has no data frame. Read a capthist with read_capthist.")
    headers = {name: frame.labels("names") for name, frame in frames.items()}
    if part is None and len(frames) == 1:
        part = next(iter(frames))
    name = _choose(headers, part, path.name, kind, reading)
    return from_frame(frames[name].frame(), f"{path.name}, {name}", kind, reading)


def _from_sheet(sheet: Sheet, kind: Kind, reading: Reading) -> Table:
    start = find_start(sheet, kind, reading)
    rows, columns = read_columns(sheet, start)
    headers, secr = start.headers, secr_text.follows_secr(start, kind, reading)
    if _has_row_names(sheet, start, columns):
        headers, secr = ["", *headers], False
    elif secr and kind == TRAPS and secr_text.has_free_tail(start, columns):
        headers, columns = secr_text.split_tail(start, columns)
    elif secr and kind == CAPTURES and (start.commented or not headers):
        headers = secr_text.capture_headers(start, len(columns))
    if start.delimiter is not None:
        check_rows_line_up(sheet.name, start.delimiter, rows, columns, len(headers), reading)
    blank = np.full(len(rows), "", object)
    columns = (columns + [blank] * len(headers))[: len(headers)]
    table = make_table(sheet.name, headers, columns, rows, kind, reading)
    table.delimiter, table.from_secr = start.delimiter, secr
    return table


def _has_row_names(sheet: Sheet, start: Start, columns: list[np.ndarray]) -> bool:
    """R's write.table quotes its headers, and writes none for the names that start each row."""
    if not sheet.starts_quoted or len(columns) != len(start.headers) + 1:
        return False
    return all(columns[-1] != "") and pd.Index(columns[0]).is_unique
