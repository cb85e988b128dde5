"""Effort written beside each trap: a number, a usage string, or a column for each occasion."""

import re
from collections import Counter

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.tables.cells import BROKEN, SHORTENED, as_number
from scrmodels.readers.tables.table import Table
from scrmodels.survey.notices import counted


def effort_by_row(table: Table) -> np.ndarray | None:
    """By row, or by row and occasion, if the table has any."""
    if table.usage is not None:
        return table.usage[table.selected]
    if run := table.runs.get("effort"):
        return np.column_stack([effort_values(table, name) for name in run])
    name = "usage" if "usage" in table else "effort"
    if name not in table:
        return None
    if table.refuse_like(name, SHORTENED, BROKEN).any():
        table.reading.stop_if_faulty()
    cells = table[name]
    if name == "usage":
        return _usage(table, name)
    if len(set(map(len, cells))) == 1 and re.fullmatch("[01]*", "".join(cells)):
        if len(cells[0]) > 3 or any(len(cell) > 1 and cell[0] == "0" for cell in cells):
            return _usage(table, name)
        if len(cells[0]) > 1:
            table.reading.warn(
                f"{table.name}: effort such as {cells[0]} was read as a number. If each digit is "
                "an occasion, head the column 'usage'."
            )
    return effort_values(table, name, optional=False)


def effort_values(table: Table, name: str, *, optional: bool = True) -> np.ndarray:
    """An empty cell is a trap that was not set."""
    values = table.numbers(name, optional=optional)
    table.refuse(name, values < 0, "is negative. Effort is 0 for a closed trap, or else positive.")
    return np.where(values > 0, values, 0.0)


def _usage(table: Table, name: str) -> np.ndarray:
    """secr's usage: a 0 or 1 for each occasion, or numbers with spaces between them."""
    digits = [list(re.sub(r"[\s,]", "", cell)) for cell in table[name]]
    # With spaces between the values, a comma inside one is its decimal mark.
    spaced = [re.split(r",?\s+" if " " in cell else ",", cell) for cell in table[name]]
    rows = digits if _is_digits(table, name, digits, spaced) else spaced
    width = Counter(map(len, rows)).most_common(1)[0][0]
    codes = {word: as_number(word.replace(",", ".")) for row in rows for word in set(row)}
    table.refuse(
        name,
        np.array([len(row) != width for row in rows]),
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


def _is_digits(table: Table, name: str, digits: list[list[str]], spaced: list[list[str]]) -> bool:
    """Whether each digit is an occasion. secr asks the user, with binary.usage."""
    words = {word for row in spaced for word in row}
    given = table.reading.occasions if isinstance(table.reading.occasions, int) else None
    binary = all(re.fullmatch("[01]*", word) for word in words)
    n_digits, n_words = len(digits[0]), max(map(len, spaced))
    even = len(set(map(len, digits))) == 1
    if n_words == 1:
        if binary or not even or n_digits == 1 or given == 1 or not all(map(str.isdigit, words)):
            return binary
    elif not binary or not all(re.fullmatch("0|1[01]{0,2}|1[01]0+", word) for word in words):
        return binary
    elif not even or n_digits == n_words:
        return False
    elif given == n_digits:
        return True
    raise DataError(
        f"{table.name}: usage such as {table[name][0]!r} could be effort or a digit for each "
        f"occasion, which makes {counted(n_words, 'occasion')} or {n_digits}. Write effort with a "
        "decimal point, or each occasion as 0 or 1 without spaces."
    )
