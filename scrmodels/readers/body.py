"""The rows under a table's header, as columns of clean text."""

import csv
from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from scrmodels.readers.cells import clean, each_distinct
from scrmodels.readers.headers import Start
from scrmodels.readers.reading import Reading, counted, notify
from scrmodels.readers.sheets import SPACES, Sheet, check_shape

BATCH = 20_000
# Files of this many lines are worth trying with pandas, which is quicker but less forgiving.
LONG_FILE = 20_000


def read_columns(sheet: Sheet, start: Start) -> tuple[np.ndarray, list[np.ndarray]]:
    """Row numbers and columns, without comments and empty rows."""
    regular = _all_at_once(sheet, start) if sheet.n_lines >= LONG_FILE else None
    rows, columns = regular or _row_by_row(sheet, start)
    filled = np.zeros(len(rows), bool)
    for column in columns:
        filled |= column != ""
    while len(columns) > len(start.headers) and not any(columns[-1]):
        columns.pop()
    return (rows, columns) if filled.all() else (rows[filled], [c[filled] for c in columns])


def _all_at_once(sheet: Sheet, start: Start) -> tuple[np.ndarray, list[np.ndarray]] | None:
    """None if there are comments among the rows, or a row is wider than the first."""
    assert sheet.lines is not None and start.delimiter is not None
    lines, spaces = sheet.lines(), start.delimiter == SPACES
    above = lines if spaces else csv.reader(lines, delimiter=start.delimiter, skipinitialspace=True)
    for _ in islice(above, start.rows_before_data):
        pass
    first = next(islice(sheet.rows(start.delimiter), start.rows_before_data, None), [])
    check_shape(sheet.n_lines - start.rows_before_data, len(first), sheet.name)
    try:
        frame = pd.read_csv(
            lines,
            sep=r"\s+" if spaces else start.delimiter,
            quoting=csv.QUOTE_NONE if spaces else csv.QUOTE_MINIMAL,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,  # in pieces, a wide row at the start of one would be cut short
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    columns = []
    for n in list(frame):
        codes, texts = pd.factorize(frame.pop(n).to_numpy())
        if (spaces or n == 0) and any("#" in text or '"' in text for text in texts):
            return None
        columns.append(np.array([clean(text) for text in texts], object)[codes])
    return np.arange(len(frame)) + start.rows_before_data + 1, columns


def _data_rows(sheet: Sheet, start: Start) -> Iterator[tuple[int, list[str]]]:
    strict = start.commented or not start.headers or start.delimiter == SPACES
    marked = kept = 0
    for number, row in islice(
        enumerate(sheet.rows(start.delimiter), 1), start.rows_before_data, None
    ):
        if not any(row):
            continue
        if row[0].startswith("#"):
            if strict or row[0].startswith("# ") or not any(row[1:]):
                continue
            marked += 1
        kept += 1
        yield number, row
    if 0 < marked < kept:
        notify(
            f"{sheet.name} has {counted(marked, 'row')} starting with #, read as data. To make a "
            "row a comment, put a space after the #."
        )


def _row_by_row(sheet: Sheet, start: Start) -> tuple[np.ndarray, list[np.ndarray]]:
    """In batches, so that equal cells share one string."""
    source = _data_rows(sheet, start)
    numbers: list[np.ndarray] = []
    batches: list[list[np.ndarray]] = []
    total = width = 0
    while batch := list(islice(source, min(BATCH, 100 * BATCH // max(len(start.headers), 1)))):
        where, rows = zip(*batch, strict=True)
        total, width = total + len(rows), max(width, *map(len, rows))
        check_shape(total, width, sheet.name)
        numbers.append(np.array(where))
        cells = zip_longest(*rows, fillvalue="")
        batches.append([each_distinct(np.array(column, object), clean) for column in cells])
    if not batches:
        return np.zeros(0, int), []
    columns = [
        np.concatenate([b[n] if n < len(b) else np.full(len(b[0]), "", object) for b in batches])
        for n in range(width)
    ]
    return np.concatenate(numbers), columns


def check_rows_line_up(
    name: str,
    delimiter: str,
    rows: np.ndarray,
    columns: list[np.ndarray],
    width: int,
    reading: Reading,
) -> None:
    def holds_rows(cell: str) -> bool:
        return any(line.count(delimiter) >= width - 1 for line in cell.splitlines()[1:])

    spilt, swallowed = np.zeros((2, len(rows)), bool)
    for position, column in enumerate(columns):
        if position >= width:
            spilt |= column != ""
        if "\n" in "".join(column):
            swallowed |= each_distinct(column, holds_rows, bool)
    reading.faults += [
        f"{name}, row {row}: there are more cells than the {width} headers. Put quotation marks "
        f"round any value with {delimiter!r} in it, or add the missing header."
        for row in rows[spilt]
    ] + [
        f"{name}, row {row}: a quotation mark is never closed, and hides the rows after it."
        for row in rows[swallowed]
    ]
    reading.stop_if_faulty()
