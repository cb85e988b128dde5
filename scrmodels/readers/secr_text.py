"""secr's text format, in which columns are known by their position."""

import re

import numpy as np

from scrmodels.readers.headers import Start
from scrmodels.readers.names import CAPTURES, TRAPS, Kind, match, plain
from scrmodels.readers.reading import Reading
from scrmodels.readers.sheets import SPACES

LEADING = {TRAPS: ["trap", "x", "y"], CAPTURES: ["session", "animal", "occasion"]}


def follows_secr(start: Start, kind: Kind, reading: Reading) -> bool:
    """Whether the first columns are secr's, in its order."""
    if not start.headers:
        return True
    roles = match(start.headers, kind, reading.columns)
    return kind in LEADING and all(roles.get(role) == [n] for n, role in enumerate(LEADING[kind]))


def capture_headers(start: Start, width: int) -> list[str]:
    """Covariates that no header names are V1, V2, ..., as in secr."""
    named = start.headers or ["session", "animal", "occasion", "trap"]
    return named + [f"V{n + 1}" for n in range(width - len(named))]


def has_free_tail(start: Start, columns: list[np.ndarray]) -> bool:
    """Whether x and y are followed by usage and covariates that no header lines up with."""
    names = [header for header in start.headers[3:] if header]
    if not start.headers or (start.commented and {*map(plain, names)} <= {"usage", "effort"}):
        return True
    if start.commented and "/" in "".join(names):
        return True
    if len(columns) > len(start.headers) and (start.commented or start.delimiter in (SPACES, None)):
        return True
    # oSCR's tdf has a whole column of slashes, under a header of its own.
    slashed = [
        n for n in range(3, len(columns)) if all(cell.startswith("/") for cell in columns[n][:20])
    ]
    return bool(slashed) and (start.commented or any(columns[slashed[0]] != "/"))


def split_tail(start: Start, columns: list[np.ndarray]) -> tuple[list[str], list[np.ndarray]]:
    """The columns trap, x, y, usage and the covariates after the slash."""
    headers = start.headers[:3] or LEADING[TRAPS]
    tails = [" ".join(cells).partition("/") for cells in zip(*columns[3:], strict=True)]
    usage = [" ".join(before.split()) for before, _, _ in tails]
    words = [after.split() for _, _, after in tails]
    width = max(map(len, words), default=0)
    names = re.sub(r".*/", "", " ".join(start.headers[3:])).split()
    names = [name for name in names if plain(name) not in ("usage", "effort", "covariates")]
    if len(names) != width:
        names = [f"V{n + 1}" for n in range(width)]
    added = {"usage": usage} if any(usage) else {}
    added |= {name: [w[n] if n < len(w) else "" for w in words] for n, name in enumerate(names)}
    return [*headers, *added], [*columns[:3], *(np.array(v, object) for v in added.values())]
