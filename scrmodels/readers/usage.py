"""Effort written in the table of traps: usage strings, or a column for each occasion."""

import re
from collections import Counter

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.cells import as_number
from scrmodels.readers.dates import day_number, settle_order
from scrmodels.readers.names import chosen_names, number_of, numbered, plain
from scrmodels.readers.reading import listed, notify
from scrmodels.readers.table import Table

OCCASION_STEMS = "|x|o|occ|occasion|so|k|day|night|visit|week"
EFFORT_STEMS = re.compile(f"{OCCASION_STEMS}|effort|usage|used|op|oper|operation|active")


def occasion_columns(table: Table, role: str, stems: re.Pattern[str]) -> list[str]:
    """The columns that stand for occasions, in order: headed by numbers, or else by dates."""
    chosen = set(map(plain, chosen_names(table.reading.columns).get(role, [])))
    runs = numbered(table.extras)
    found = [run for stem, run in runs.items() if plain(stem) in chosen] or [
        run for stem, run in runs.items() if stems.fullmatch(plain(stem)) and len(run) > 1
    ]
    if len(found) > 1:
        raise DataError(
            f"{table.name} has several runs of columns that could be {role}: "
            f"{listed(run[0] for run in found)}. Give the stem of one: columns={{'{role}': ...}}."
        )
    dates = [n for n in table.extras if any(day_number(n, o) > -np.inf for o in ("dmy", "mdy"))]
    if len(dates) > 1:
        order = settle_order(dates, table.name, table.reading.date_order)
        return sorted(dates, key=lambda name: day_number(name, order))
    for run in found:
        if [number_of(name) for name in run] != list(range(1, len(run) + 1)):
            notify(f"{table.name}: columns {listed(run)} became occasions 1 to {len(run)}.")
    return found[0] if found else []


def effort_in_columns(table: Table) -> tuple[np.ndarray | None, list[str]]:
    """Effort by row, or by row and occasion, if the table has any; and the columns it came from."""
    extras = table.extras
    slashes = [name for name in extras if len(table) and all(table[name] == "/")]
    if slashes:  # oSCR's tdf: operation, a column of slashes, and then covariates
        names = extras[: extras.index(slashes[0])]
    else:
        names = occasion_columns(table, "effort", EFFORT_STEMS)
    if names:
        return np.column_stack([effort_values(table, name) for name in names]), names + slashes
    if "usage" in table:
        return _usage(table, "usage"), slashes
    if "effort" not in table:
        return None, slashes
    cells = table["effort"]
    if len(set(map(len, cells))) == 1 and re.fullmatch("[01]*", "".join(cells)):
        if len(cells[0]) > 3 or any(len(cell) > 1 and cell[0] == "0" for cell in cells):
            return _usage(table, "effort"), slashes
        if len(cells[0]) > 1:
            notify(
                f"{table.name}: effort such as {cells[0]} was read as a number. If each digit is "
                "an occasion, head the column 'usage'."
            )
    return effort_values(table, "effort", optional=False), slashes


def effort_values(table: Table, name: str, *, optional: bool = True) -> np.ndarray:
    """An empty cell is a trap that was not set."""
    values = table.numbers(name, optional=optional)
    table.refuse(name, values < 0, "is negative. Effort is 0 for a closed trap, or else positive.")
    return np.where(values > 0, values, 0.0)


def _usage(table: Table, name: str) -> np.ndarray:
    """secr's usage: a 0 or 1 for each occasion, or numbers with spaces between them."""
    cells = table[name]
    digits = [re.sub(r"[\s,]", "", cell) for cell in cells]
    # With spaces between the values, a comma inside one is its decimal mark.
    spaced = [re.split(r",?\s+" if " " in cell else ",", cell) for cell in cells]
    binary = re.fullmatch("[01]*", "".join(digits)) is not None
    words = {word for row in spaced for word in row}
    if binary and max(map(len, spaced)) > 1 and max(map(len, words)) > 1:
        binary = any(len(word) > 3 or re.match("0.", word) for word in words)
        if not binary and len(set(map(len, digits))) == 1:
            raise DataError(
                f"{table.name}: usage such as {cells[0]!r} could be effort or a digit for each "
                "occasion. Write effort with a decimal point, or digits without spaces."
            )
    rows = [list(row) for row in digits] if binary else spaced
    width = Counter(map(len, rows)).most_common(1)[0][0]
    codes = {word: as_number(word.replace(",", ".")) for row in rows for word in set(row)}
    ragged = np.array([len(row) != width for row in rows])
    table.refuse(
        name,
        ragged,
        f"does not have {width} occasions, as other rows do. A spreadsheet may have dropped its "
        "leading zeros: store it as text.",
    )
    values = np.array(
        [[codes[w] for w in row] if len(row) == width else [0] * width for row in rows]
    )
    table.refuse(
        name,
        ~(values >= 0).all(axis=1),
        "is not a number, 0 or more, for each occasion. Covariates go after a /.",
    )
    return values.astype(float)
