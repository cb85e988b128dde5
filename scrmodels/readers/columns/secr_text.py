"""secr's text format, in which columns are known by their position and # starts a comment."""

import re
from functools import partial

import numpy as np

from scrmodels.readers.columns.names import CAPTURES, EFFORT_WORDS, PLACE, TRAPS, Kind, match, plain
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.cells import Column, is_number
from scrmodels.readers.tables.files import SPACES
from scrmodels.readers.tables.sheets import Sheet, Start, is_comment
from scrmodels.readers.tables.table import COVARIATE

LEADING = {TRAPS: ["trap", "x", "y"], CAPTURES: ["session", "animal", "occasion", "trap"]}
# `write_secr` says this where it has put 1_, 2_, ... before the names of sessions.
NUMBERED_SESSIONS = "# Sessions are numbered to keep their order."


def find_start(sheet: Sheet, kind: Kind, comment: Start | None, reading: Reading) -> Start | None:
    """Where rows in secr's order start, unless a comment names their columns otherwise."""
    favoured = comment.delimiter if comment else SPACES
    for delimiter in sorted(sheet.delimiters, key=lambda d: (d != favoured, d != SPACES)):
        rows = [(n, row) for n, row in sheet.top(delimiter) if not is_comment(row)]
        for number, row in rows:
            if _is_secr_row(row, kind):
                if comment is None or _in_order(comment.headers, kind, reading):
                    return Start(
                        delimiter, number - 1, comment.headers if comment else [], True, True
                    )
                # One word for each cell makes it a header. Anything else is a remark.
                if comment.delimiter == delimiter and len(comment.headers) >= len(row):
                    return None
                if len(comment.headers) == len(row):
                    return Start(delimiter, number - 1, comment.headers, True)
                return Start(delimiter, number - 1, [], True, True)
            if any(map(is_number, row)) or len(row) == len(rows[-1][1]):
                break  # faulty data or unknown headers, which must not be passed over as a title
    return None


def follows_secr(headers: list[str], kind: Kind, reading: Reading) -> bool:
    """Whether the first headers are secr's, in its order."""
    roles = match(headers, kind, reading.columns)
    return kind in LEADING and all(n in roles.get(r, ()) for n, r in enumerate(LEADING[kind][:3]))


def _is_secr_row(row: list[str], kind: Kind) -> bool:
    if any(cell.endswith((",", ";")) for cell in row[:2]):
        return False
    if kind is TRAPS:
        return len(row) >= 3 and is_number(row[1]) and is_number(row[2].partition("#")[0].strip())
    return kind is CAPTURES and len(row) >= 4 and is_number(row[2])


def _in_order(headers: list[str], kind: Kind, reading: Reading) -> bool:
    """Whether a comment's first words leave each of secr's columns its meaning."""
    roles = {
        n: role for role, found in match(headers, kind, reading.columns).items() for n in found
    }
    if kind is TRAPS:
        return roles.get(1) in PLACE and roles.get(2) in PLACE
    allowed = [("session", "trap", None), ("animal",), ("occasion", None), ("trap", *PLACE)]
    return all(roles.get(n) in words for n, words in enumerate(allowed))


def without_comments(columns: list[Column], kind: Kind) -> list[Column]:
    """Between tabs or commas, a # in an id is part of it, unless it stands apart."""
    cut, kept = np.zeros(len(columns[0]), bool), []
    for n, column in enumerate(columns):
        mark = re.compile(r"\s*#.*" if n >= len(LEADING[kind]) else r"\s+#.*|^#(\s.*)?$", re.S)
        if cut.any() or any("#" in text for text in column.texts):
            cells = np.where(cut, "", column.each(partial(mark.sub, "")))
            cut |= column.each(mark.search, bool)
            column = Column(cells)
        kept.append(column)
    while not any(kept[-1].texts) and len(kept) > len(LEADING[kind]):
        kept.pop()
    return kept


def name_captures(sheet: Sheet, start: Start, columns: list[Column]) -> list[Column]:
    """Covariates that no comment names are V1, V2, ..., as in secr."""
    named = start.headers or LEADING[CAPTURES]
    if any(" ".join(row) == NUMBERED_SESSIONS for _, row in sheet.top(start.delimiter)):
        columns[0] = columns[0].mapped(lambda name: name.partition("_")[2])
    for n, column in enumerate(columns):
        column.rename(named[n] if n < len(named) else f"V{n + 1 - len(named)}")
        if n < 3:
            column.role = LEADING[CAPTURES][n]
        elif "count" in match([column.header], CAPTURES, None):  # each row is one detection
            column.role = COVARIATE
    return columns


def has_free_tail(start: Start, columns: list[Column]) -> bool:
    """Whether x and y are followed by usage and covariates that no header lines up with."""
    words = [header for header in start.headers[3:] if header]
    if start.secr:
        tails = ["".join(cells) for cells in zip(*(c.cells for c in columns[3:]), strict=True)]
        digits = all(re.fullmatch(r"[01][01, ]+", tail) for tail in tails)
        named = all(re.search(r"\d", word) for word in words) and len(words) > 1
        usage = all(re.fullmatch(EFFORT_WORDS, plain(word)) for word in words)
        if usage or "/" in "".join(words) or (digits and not named):
            return True
    if len(columns) > len(start.headers) and (start.secr or start.delimiter in (SPACES, None)):
        return True
    # oSCR's tdf has a whole column of slashes, under a header of its own.
    slashed = [c for c in columns[3:] if len(c) and all(text.startswith("/") for text in c.texts)]
    return bool(slashed) and (start.commented or list(slashed[0].texts) != ["/"])


def split_tail(start: Start, columns: list[Column]) -> list[Column]:
    """The columns trap, x, y, usage and the covariates after the slash."""
    for column, header in zip(columns, start.headers[:3] or LEADING[TRAPS], strict=False):
        column.rename(header)
    rows = zip(*(column.cells for column in columns[3:]), strict=True)
    tails = [" ".join(cells).partition("/") for cells in rows]
    usage = [" ".join(before.split()) for before, _, _ in tails]
    words = [after.split() for _, _, after in tails]
    width = max(map(len, words), default=0)
    names = re.sub(r".*/", "", " ".join(start.headers[3:])).split()
    if len(names) != width:
        names = [name for name in names if not re.fullmatch(EFFORT_WORDS, plain(name))]
    if len(names) != width or {"covariates", "usage"} & set(map(plain, names)):
        names = [f"V{n + 1}" for n in range(width)]
    added = [Column(usage, "usage", "usage")] if any(usage) else []
    for n, name in enumerate(names):
        added.append(Column([row[n] if n < len(row) else "" for row in words], name, COVARIATE))
    return [*columns[:3], *added]
