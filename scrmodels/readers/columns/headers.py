"""Finding where a table starts, among titles and comments, and what separates its cells."""

import re

from scrmodels.errors import DataError
from scrmodels.readers.columns import names, secr_text
from scrmodels.readers.columns.names import Kind, match
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.cells import is_missing, is_number
from scrmodels.readers.tables.files import SPACES
from scrmodels.readers.tables.sheets import Sheet, Start, is_comment

# Enough of a row to tell a header by.
CELLS_SEARCHED = 200
PROSE = re.compile(r"\b(and|are|is|in|of|the|for|from|with|were|coordinates)\b")


def find_header(sheet: Sheet, kind: Kind, reading: Reading) -> Start | None:
    """The row that is most like a header with all the columns needed, if there is one."""
    best: tuple[tuple[int, ...], Start] | None = None
    split = set()  # the rows that are headers at another delimiter, so that their spaces are text
    for delimiter in sheet.delimiters:
        rows = sheet.top(delimiter)
        for place, (number, row) in enumerate(rows):
            commented = is_comment(row)
            headers = _uncommented(row, delimiter) if commented else row
            roles = match(headers[:CELLS_SEARCHED], kind, reading.columns)
            prose = commented and delimiter == SPACES and PROSE.search(" ".join(headers))
            if kind.unmet(roles) or prose or (delimiter == SPACES and number in split):
                continue
            below = next((r for _, r in rows[place + 1 :] if not is_comment(r)), headers)
            width = len(set(headers) - {""})
            fits = len(below) >= 2 and width >= 2
            split |= {number} if fits else set()
            merit = (fits, len(roles), delimiter != SPACES, not commented, width)
            if best is None or merit > best[0]:
                # A first column headed # holds row numbers, and is no comment.
                commented &= row[0] != "#" or delimiter == SPACES
                best = merit, Start(delimiter, number, headers, commented)
    return best[1] if best else None


def find_start(sheet: Sheet, kind: Kind, reading: Reading) -> Start:
    header = find_header(sheet, kind, reading)
    if header and not header.commented:
        return header
    start = secr_text.find_start(sheet, kind, header, reading) or header or _matrix(sheet, kind)
    if start is None:
        raise _no_header(sheet, kind, reading)
    return start


def _matrix(sheet: Sheet, kind: Kind) -> Start | None:
    """A bare matrix of numbers, perhaps with the occasions above it or the traps beside it."""
    if kind not in (names.EFFORT, names.COUNTS, names.POINTS):
        return None
    for delimiter in sheet.delimiters:
        rows = [(n, row) for n, row in sheet.top(delimiter) if not is_comment(row)]
        if not rows or (len(rows[0][1]) < 2 and delimiter != sheet.delimiters[-1]):
            continue
        number, first = rows[0]
        cells = [cell for _, row in rows[1:] for cell in row[len(row) > 1 :]]
        if not all(is_number(cell) or is_missing(cell) for cell in cells):
            continue
        counting = first == [str(n + 1) for n in range(len(first))] and len(first) > 1
        headed = counting or names.SHAPE.fullmatch(names.plain(first[0]))
        if headed or not all(is_number(c) or is_missing(c) for c in first[len(first) > 1 :]):
            return Start(delimiter, number, first)
        return Start(delimiter, number - 1, [])
    return None


def _no_header(sheet: Sheet, kind: Kind, reading: Reading) -> DataError:
    def merit(row: list[str]) -> tuple[bool, int, int]:
        return len(row) > 1, len(match(row[:CELLS_SEARCHED], kind, reading.columns)), len(row)

    for delimiters in sheet.delimiters[:-1], sheet.delimiters:
        rows = [row for delimiter in delimiters for _, row in sheet.top(delimiter)]
        if rows and (len(best := max(rows, key=merit)) > 1 or delimiters == sheet.delimiters):
            roles = match(best, kind, reading.columns)
            return names.lacking(sheet.name, best, roles if kind.unmet(roles) else {}, kind)
    return DataError(f"{sheet.name} is empty: it has no {kind.name}.")


def _uncommented(row: list[str], delimiter: str | None) -> list[str]:
    first = row[0].lstrip("# ")
    return row[1:] if delimiter == SPACES and not first else [first, *row[1:]]
