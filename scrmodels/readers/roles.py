"""Giving the columns of a table their roles."""

import re

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.headers import lacking
from scrmodels.readers.names import (
    SPELLINGS,
    TRAPS,
    Kind,
    chosen_names,
    is_unnamed,
    match,
    numbered,
    plain,
)
from scrmodels.readers.reading import Reading, listed, notify
from scrmodels.readers.table import Table

TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.I)
UNNAMED = "the first column"


def make_table(
    name: str,
    headers: list[str],
    columns: list[np.ndarray],
    rows: np.ndarray,
    kind: Kind,
    reading: Reading,
) -> Table:
    """Give columns their roles, and drop rows that are empty, repeated headers, or totals."""
    claims = match(headers, kind, reading.columns)
    chosen = chosen_names(reading.columns)
    stems = set(map(plain, numbered(headers)))
    reading.columns_found |= {
        role
        for role, wanted in chosen.items()
        if set(map(plain, wanted)) & ({plain(headers[n]) for n in claims.get(role, [])} | stems)
    }
    if kind == TRAPS and "trap" not in claims:
        # As in secr and oSCR, a first column of any name holds the ids.
        first = next((n for n, header in enumerate(headers) if not is_unnamed(header)), None)
        if first is not None and not any(first in found for found in claims.values()):
            claims["trap"] = [first]
    if kind.unmet(claims):
        raise lacking(name, headers, kind, reading)
    left_out = {plain(role) for role, wanted in chosen.items() if not wanted}
    roles = {n: role for role, found in claims.items() for n in found}
    positions: dict[str, int] = {}
    for n, header in enumerate(headers):
        if n not in roles and (is_unnamed(header) or not any(columns[n])):
            continue
        key = roles.get(n, f"{header}_" if header in SPELLINGS or header in claims else header)
        if plain(key) in left_out:
            continue
        if key in positions and not np.array_equal(columns[n], columns[positions[key]]):
            raise DataError(
                f"{name} has two columns for {key}: {headers[positions[key]]!r} and {header!r}. "
                f"Rename one, or choose with columns={{'{key}': '...'}}."
            )
        positions[key] = n
    filled, repeated = np.zeros(len(rows), bool), np.ones(len(rows), bool)
    for n in positions.values():
        filled |= columns[n] != ""
        repeated &= columns[n] == headers[n]
    keep = filled & ~repeated
    if keep.sum() > 1:
        last = np.flatnonzero(keep)[-1]
        if TOTAL.fullmatch(next(filter(None, (column[last] for column in columns)))):
            notify(f"{name}, row {rows[last]}: left out as a row of totals.")
            keep[last] = False
    cells = {key: columns[n][keep] for key, n in positions.items()}
    typed = {key: UNNAMED if is_unnamed(headers[n]) else headers[n] for key, n in positions.items()}
    return Table(name, cells, reading, rows[keep], typed)


def check_columns_found(reading: Reading) -> None:
    chosen = chosen_names(reading.columns)
    if absent := [name for name in chosen if chosen[name] and name not in reading.columns_found]:
        raise DataError(
            f"columns gives {listed(map(repr, chosen[name]))} for {name}, but no table that "
            f"needs it has such a column. Check the spelling."
            for name in absent
        )
