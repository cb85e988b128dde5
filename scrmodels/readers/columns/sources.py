"""Any source of rows as a `Table` with its roles: a path, an open file, or a DataFrame."""

import gzip
import io
import os
import zlib
from pathlib import Path
from typing import IO, TypeAlias, cast

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.columns import secr_text
from scrmodels.readers.columns.headers import find_header, find_start
from scrmodels.readers.columns.names import CAPTURES, POINTS, TRAPS, Kind, match, plain
from scrmodels.readers.columns.roles import with_roles
from scrmodels.readers.gis.files import read_features
from scrmodels.readers.gis.gpx import read_tracks
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables import files
from scrmodels.readers.tables.cells import Column
from scrmodels.readers.tables.frames import frame_table, r_headers, r_table, r_tables
from scrmodels.readers.tables.rfile import r_damage_named, read_r
from scrmodels.readers.tables.sheets import Sheet, Start, read_columns, text_sheet
from scrmodels.readers.tables.table import Table
from scrmodels.survey.notices import listed

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str] | pd.DataFrame
R_SUFFIXES = (".rds", ".rda", ".rdata")
GIS_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def open_table(source: object, kind: Kind, reading: Reading, label: str | None = None) -> Table:
    label = label or f"The {kind.name}"
    if isinstance(source, pd.DataFrame):
        return from_frame(source, label, kind, reading)
    if hasattr(source, "read"):
        name = Path(str(getattr(source, "name", label))).name
        return from_bytes(files.read_limited(cast(IO[bytes], source), name), name, kind, reading)
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The {kind.name} must be a path, a DataFrame or an array, not {type(source).__name__}."
        )
    path, part = files.split_path(source)
    if path.suffix.lower() in R_SUFFIXES:
        return _from_r(path, part, kind, reading)
    if path.suffix.lower() in GIS_SUFFIXES:
        shape = ("Point", "LineString", "Polygon")[reading.dimension if kind is TRAPS else 0]
        return from_frame(read_features(path, part, shape, reading), path.name, kind, reading)
    if path.suffix.lower() == ".gpx":
        if kind is not TRAPS or not reading.dimension:
            raise DataError(f"{path.name} can only give the traps of transects or polygons.")
        return from_frame(read_tracks(path), path.name, kind, reading)
    return from_bytes(files.read_bytes(path), path.name, kind, reading, part)


def from_bytes(
    data: bytes, name: str, kind: Kind, reading: Reading, part: str | None = None
) -> Table:
    """What a file holds is told from its first bytes, since files are often misnamed."""
    if data.startswith(files.GZIP):
        try:
            data = files.read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)), name)
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"{name} is damaged ({error}). Copy it again.") from error
    if data.startswith((files.ZIP, files.OLD_EXCEL)):
        from scrmodels.readers.tables.workbooks import workbook_sheets

        pages = workbook_sheets(data, name)
        sheets = {page.title: page for page in pages if part is not None or not page.hidden}
    else:
        sheets = {"": text_sheet(data, name, reading)}
    if part is not None or len(sheets) != 1:
        starts = {title: find_header(sheet, kind, reading) for title, sheet in sheets.items()}
        headers = {title: start.headers if start else [] for title, start in starts.items()}
        return _from_sheet(sheets[_choose(headers, part, name, kind, reading)], kind, reading)
    return _from_sheet(next(iter(sheets.values())), kind, reading)


def from_frame(frame: pd.DataFrame, name: str, kind: Kind, reading: Reading) -> Table:
    return _named(frame_table(frame, name, reading), kind)


def _named(table: Table, kind: Kind) -> Table:
    """The columns of a bare matrix are x and y, or else occasions."""
    bare = [column for column in table.columns if column.header]
    if [column.header for column in bare] == [str(n) for n in range(len(bare))]:
        places = kind in (TRAPS, POINTS) and len(bare) == 2
        for n, column in enumerate(bare):
            column.rename("xy"[n] if places else kind.wide if len(bare) == 1 else str(n + 1))
    return with_roles(table, kind)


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
        found = [title for title in found if sort_of(parts[title]) is own] or found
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
    with r_damage_named(path.name):
        found = dict(r_tables(read_r(path)))
        if not found:
            raise DataError(f"{path.name} has no data frame. Read a capthist with read_capthist.")
        if part is None and kind in (TRAPS, POINTS):  # secr's traps and masks have the same columns
            other = "mask" if kind is TRAPS else "traps"
            found = {name: v for name, v in found.items() if not v.is_a(other)} or found
        if part is None and len(found) == 1:
            part = next(iter(found))
        name = _choose({n: r_headers(v) for n, v in found.items()}, part, path.name, kind, reading)
        table = r_table(found[name], f"{path.name}, {name}", reading)
    return _named(table, kind)


def _from_sheet(sheet: Sheet, kind: Kind, reading: Reading) -> Table:
    start = find_start(sheet, kind, reading)
    rows, columns = read_columns(sheet, start, reading)
    headers = start.headers
    secr = start.secr or secr_text.follows_secr(headers, kind, reading)
    if start.secr and start.delimiter not in (None, files.SPACES):
        columns = secr_text.without_comments(columns, kind)
    table = Table(sheet.name, columns, reading, rows, start.delimiter, secr)
    if _has_row_names(sheet, start, columns):
        headers, table.from_secr = ["", *headers], False
    elif secr and kind is TRAPS and secr_text.has_free_tail(start, columns):
        table.columns = secr_text.split_tail(start, columns)
    elif start.secr and kind is CAPTURES:
        table.columns = secr_text.name_captures(sheet, start, columns)
    elif not headers:  # a bare matrix, perhaps after the traps' ids
        ids = len(columns) > 1 + (kind is POINTS) and (
            columns[0].counts_rows or not columns[0].numeric
        )
        ids &= columns[0].distinct and not columns[0].binary
        headers = [""] * ids + [str(n) for n in range(len(columns) - ids)]
    if any(column.header for column in table.columns):
        headers = [column.header for column in table.columns]
    _check_rows_line_up(table, len(headers))
    for column, header in zip(table.columns, headers, strict=False):
        column.rename(header)
    if start.secr:
        reading.note(f"{sheet.name}: columns were read by position, as secr does.")
    elif start.rows_before_data > 1:
        reading.note(f"{sheet.name}: the rows above row {start.rows_before_data} were skipped.")
    return with_roles(table, kind) if start.headers else _named(table, kind)


def _has_row_names(sheet: Sheet, start: Start, columns: list[Column]) -> bool:
    """R's write.table quotes its headers, and writes none for the names that start each row."""
    if not sheet.starts_quoted or not start.headers or len(columns) != len(start.headers) + 1:
        return False
    return all(columns[-1].texts) and columns[0].distinct


def _check_rows_line_up(table: Table, width: int) -> None:
    def holds_rows(cell: str) -> bool:
        return any(line.count(delimiter) >= width - 1 for line in cell.splitlines()[1:])

    if (delimiter := table.delimiter or "") == "":
        return
    spilt, swallowed = np.zeros((2, len(table)), bool)
    for position, column in enumerate(table.columns):
        if position >= width:
            spilt |= column.cells != ""
        if "\n" in "".join(column.texts):
            swallowed |= column.each(holds_rows, bool)
    table.fault(
        spilt,
        lambda _: (
            f"there are more cells than the {width} headers. Put quotation marks round any value "
            f"with {delimiter!r} in it, or add the missing header."
        ),
    )
    table.fault(swallowed, lambda _: "a quotation mark is never closed, and hides later rows.")
    table.reading.stop_if_faulty()
