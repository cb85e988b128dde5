"""Finding where a table starts, among titles and comments, and what separates its cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from scrmodels.errors import DataError
from scrmodels.readers.cells import clean, is_number
from scrmodels.readers.names import CAPTURES, TRAPS, Kind, match
from scrmodels.readers.reading import Reading, listed
from scrmodels.readers.sheets import SPACES, Sheet, check_shape

ROWS_SEARCHED = 100
# Enough of a row to tell a header by.
CELLS_SEARCHED = 200


@dataclass
class Start:
    """`headers` is empty where the columns are known by position alone, as in secr's files."""

    delimiter: str | None
    rows_before_data: int
    headers: list[str]
    commented: bool = False


def find_header(sheet: Sheet, kind: Kind, reading: Reading) -> Start | None:
    """The row that is most like a header with all the columns needed, if there is one."""
    best: tuple[tuple[int, ...], Start] | None = None
    for delimiter in sheet.delimiters:
        rows = _top(sheet, delimiter)
        for place, (number, row) in enumerate(rows):
            commented = row[0].startswith("#")
            headers = _uncommented(row, delimiter) if commented else row
            roles = match(headers[:CELLS_SEARCHED], kind, reading.columns)
            if kind.unmet(roles):
                continue
            below = next((r for _, r in rows[place + 1 :] if not r[0].startswith("#")), headers)
            fits = len(below) >= 2 and sum(map(bool, headers)) >= 2
            merit = (fits, len(roles), delimiter != SPACES, not commented, sum(map(bool, headers)))
            if best is None or merit > best[0]:
                # A first column headed # holds row numbers, and is no comment.
                commented &= row[0] != "#" or delimiter == SPACES
                best = merit, Start(delimiter, number, headers, commented)
    return best[1] if best else None


def find_start(sheet: Sheet, kind: Kind, reading: Reading) -> Start:
    if start := find_header(sheet, kind, reading):
        return start
    for delimiter in sorted(sheet.delimiters, key=lambda d: d != SPACES):
        rows = [(n, row) for n, row in _top(sheet, delimiter) if not row[0].startswith("#")]
        for number, row in rows:
            if _is_secr_row(row, kind):
                return Start(delimiter, number - 1, [])
            if any(map(is_number, row)) or len(row) == len(rows[-1][1]):
                break  # faulty data or unknown headers, which must not be passed over as a title
    raise _no_header(sheet, kind, reading)


def lacking(name: str, headers: list[str], kind: Kind, reading: Reading) -> DataError:
    unmet = kind.unmet(roles := match(headers, kind, reading.columns))
    wanted = [role for need in unmet for role in need[0].split() if role not in roles]
    example = ", ".join(f"'{role}': '...'" for role in wanted)
    return DataError(
        f"{name} has no column for {' or '.join(wanted)}. Its columns are "
        f"{listed((repr(header[:40]) for header in headers), 20)}. Rename them, or pass "
        f"columns={{{example}}}."
    )


def _no_header(sheet: Sheet, kind: Kind, reading: Reading) -> DataError:
    def merit(row: list[str]) -> tuple[bool, int, int]:
        return len(row) > 1, len(match(row[:CELLS_SEARCHED], kind, reading.columns)), len(row)

    for delimiters in sheet.delimiters[:-1], sheet.delimiters:
        rows = [row for delimiter in delimiters for _, row in _top(sheet, delimiter)]
        if rows and (len(best := max(rows, key=merit)) > 1 or delimiters == sheet.delimiters):
            return lacking(sheet.name, best, kind, reading)
    return DataError(f"{sheet.name} is empty: it has no {kind.name}.")


def _top(sheet: Sheet, delimiter: str | None) -> list[tuple[int, list[str]]]:
    def filled() -> Iterator[tuple[int, list[str]]]:
        try:
            for number, row in enumerate(islice(sheet.rows(delimiter), 20 * ROWS_SEARCHED), 1):
                if any(cells := [clean(cell) for cell in row]):
                    yield number, cells
        except DataError:
            if delimiter is None:
                raise  # otherwise it is the wrong delimiter, or is met again in reading the rows

    rows = list(islice(filled(), ROWS_SEARCHED))
    if delimiter != SPACES:
        check_shape(1, max((len(row) for _, row in rows), default=0), sheet.name)
    return rows


def _uncommented(row: list[str], delimiter: str | None) -> list[str]:
    first = row[0].lstrip("# ")
    return row[1:] if delimiter == SPACES and not first else [first, *row[1:]]


def _is_secr_row(row: list[str], kind: Kind) -> bool:
    if any(cell.endswith((",", ";")) for cell in row[:2]):
        return False
    if kind == TRAPS:
        return len(row) >= 3 and is_number(row[1]) and is_number(row[2])
    return kind == CAPTURES and len(row) >= 4 and is_number(row[2])
