"""Columns that share a role: one for each occasion, band or pass, or the two ends of a downtime."""

import re

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.columns import names
from scrmodels.readers.columns.names import Kind, counts_from_one, numbered, plain
from scrmodels.readers.tables.cells import BROKEN, Column, is_number
from scrmodels.readers.tables.dates import DAY, day_number, settle_order
from scrmodels.readers.tables.table import COVARIATE, Table
from scrmodels.survey.notices import listed

OCCASION_STEMS = "|x|o|occ|occasion|so|k"
STEMS = {
    "effort": f"{OCCASION_STEMS}|effort|usage|used|op|oper|operation|active",
    "count": f"{OCCASION_STEMS}|day|night|visit|week|count|counts|n|y|c|v|rep|survey",
    "band": names.PARTS["band"][1],
    "pass": names.PARTS["pass"][1],
}
# These may as well say when each occasion was. With each, the most effort that it can hold.
VAGUE_STEMS = {"day": 24, "night": 24, "week": 7, "visit": 24}
WORDS_OF_EFFORT = dict.fromkeys(["yes", "y", "t", "on", "open", "active", "working", "set"], "1")
WORDS_OF_EFFORT |= dict.fromkeys(["no", "n", "f", "off", "closed", "inactive"], "0")
DOWNTIME = re.compile(r"((?:problem|down|downtime|malfunction|gap)\d*)(from|start|to|end)(\d*)")
# R puts an X before a date, and camtrapR the hour at which its days start after it.
DATE_HEADER = re.compile(r"(?:X(?=\d))?(.*?)(?:[+.](\d\d?)h)?", re.S)
TOTALS = ("total", "totals", "sum", "mean", "max")


def mark_oscr_covariates(columns: list[Column]) -> None:
    """In oSCR's tdf, a column of slashes comes between the operation and the covariates."""
    slash = next((n for n, column in enumerate(columns) if _is_slash(column)), len(columns))
    for column in columns[slash + 1 :]:
        column.role = column.role or COVARIATE


def find_runs(table: Table, kind: Kind) -> None:
    role = kind.wide
    if "start" in kind.roles:
        _take(table, "downtime", _downtime(table))
    if role in ("band", "pass"):
        _take(table, role, next(iter(_stemmed(table, role)), []))
    elif role == "count" and not ("occasion" in table or "date" in table):
        _take(table, role, _by_occasion(table, role) or _any_counts(table))
    elif role == "effort" and "occasion" not in table:
        if kind is names.TRAPS:
            _drop_counts(table)
        _take(table, role, _effort(table))
    for key in [*table.runs.get("effort", []), *{"effort"} & table.cells.keys()]:
        table.cells[key].rewrite(lambda text: WORDS_OF_EFFORT.get(text.lower(), text))


def covariate_runs(keys: list[str], n_occasions: int) -> dict[str, list[str]]:
    """By name, the trap covariates that are one covariate on each occasion."""
    return {
        stem: run
        for stem, run in numbered(keys).items()
        # V1, V2, ... are what R calls any columns, and PC1 and PC2 are more likely two covariates.
        if stem not in ("", "V") and counts_from_one(run) and stem not in keys
        if (len(run) == n_occasions > 1 and (len(run) > 2 or run[0] != f"{stem}1"))
        or run == [f"{stem}.1"]  # oSCR's name for one that never changes
    }


def _take(table: Table, role: str, run: list[str]) -> None:
    while run and role != "downtime" and not any(table.cells[run[-1]].texts):
        run = run[:-1]  # a form's spare columns; an empty one before others is an idle occasion
    for key in run:
        table.cells[key].role = role if role == "downtime" else f"{role} by column"
    table.runs |= {role: run} if run else {}


def _free(table: Table) -> list[str]:
    return [key for key, column in table.cells.items() if not column.role]


def _is_slash(column: Column) -> bool:
    return list(column.texts) == ["/"]


def _downtime(table: Table) -> list[str]:
    """The start and the end of each downtime in turn."""
    pairs: dict[str, dict[bool, str]] = {}
    for key in table.extras:
        if found := DOWNTIME.fullmatch(plain(key)):
            pairs.setdefault(found[1] + found[3], {})[found[2] in ("from", "start")] = key
    for pair in pairs.values():
        if len(pair) != 2 and table.cells[key := next(iter(pair.values()))].given:
            raise DataError(
                f"{table.name} has {key} but not the other end of that downtime. Give both, as in "
                "Problem1_from and Problem1_to."
            )
    return [pair[start] for pair in pairs.values() if len(pair) == 2 for start in (True, False)]


def _stemmed(table: Table, role: str) -> list[list[str]]:
    """The runs whose stem the user chose, or else those whose stem stands for this role."""
    chosen = set(map(plain, names.chosen_names(table.reading.columns).get(role, [])))
    found = [run for stem, run in numbered(table.extras).items() if plain(stem) in chosen]
    return found or [
        run
        for stem, run in numbered(_free(table)).items()
        if re.fullmatch(STEMS[role], plain(stem)) and (len(run) > 1 or role in names.PARTS)
    ]


def _by_occasion(table: Table, role: str) -> list[str]:
    """The columns that stand for occasions, in order: headed by dates, or else by numbers."""
    if dates := _dated(table):
        return dates
    run, *others = _stemmed(table, role) or [[]]
    if others:
        raise DataError(
            f"{table.name} has several runs of columns that could be {role}: "
            f"{listed(one[0] for one in [run, *others])}. Give the stem of one: "
            f"columns={{'{role}': ...}}."
        )
    return _numbered_aloud(table, run)


def _numbered_aloud(table: Table, run: list[str]) -> list[str]:
    if not counts_from_one(run):
        table.reading.warn(f"{table.name}: columns {listed(run)} became occasions 1 to {len(run)}.")
    return run


def _dated(table: Table) -> list[str]:
    def dates(year: str) -> dict[str, str]:
        texts = {key: found[1] + year for key, found in parts.items() if found}
        valid = {
            k: [day_number(text, order) for order in ("dmy", "mdy")] for k, text in texts.items()
        }
        return {key: text for key, text in texts.items() if np.isfinite(valid[key]).any()}

    parts = {key: DATE_HEADER.fullmatch(key) for key in _free(table)}
    if len(full := dates("")) > 1:
        order = settle_order(full.values(), table.name, table.reading.date_order)
        hours = {key: int(found[2] or 0) for key, found in parts.items() if found}
        starts = {key: day_number(full[key], order) * DAY + hours[key] * 3600 for key in full}
        table.days = np.sort(list(starts.values()))
        return sorted(starts, key=starts.__getitem__)
    # Such as 1-Mar. The year starts after the longest gap between them.
    short = {k: day_number(t, "dmy") for k, t in dates(" 2000").items() if re.search("[A-Za-z]", t)}
    if len(short) < 2:
        return []
    days = np.sort(list(short.values()))
    first = days[np.diff(days, prepend=days[-1] - 366).argmax()]
    return sorted(short, key=lambda key: (short[key] - first) % 366)


def _any_counts(table: Table) -> list[str]:
    """In a wide table of counts whose headers say nothing."""
    if "count" in table:
        return []
    runs = list(numbered(table.extras).values())
    run = (
        runs[0]
        if len(runs) == 1
        else [k for k in table.extras if plain(k) not in TOTALS and table.cells[k].given]
    )
    if run:
        table.reading.warn(f"{table.name}: columns {listed(run)} became occasions 1 to {len(run)}.")
    return run


def _drop_counts(table: Table) -> None:
    """One table may serve as both traps and counts, and then these columns are only counts."""
    earlier = (column for _, columns in table.reading.tables for column in columns)
    counts = {column.header: column for column in earlier if column.role == "count by column"}
    keys = [key for key in _free(table) if key in counts and table.cells[key].same_as(counts[key])]
    for key in keys if len(keys) == len(counts) else ():
        table.cells.pop(key).use = "counts"


def _effort(table: Table) -> list[str]:
    free, cells = _free(table), table.cells
    if slashes := [key for key in free if _is_slash(cells[key])]:
        cells.pop(slashes[0])
        return [key for key in free if key not in slashes] or _by_occasion(table, "effort")
    if (run := _by_occasion(table, "effort")) or "usage" in table:
        return run
    only_effort = "x" not in table and "longitude" not in table
    refused = names.chosen_names(table.reading.columns).get("effort") == []
    numeric = [
        key
        for key in free
        if all(
            is_number(t) or BROKEN.fullmatch(t) or t.lower() in WORDS_OF_EFFORT
            for t in cells[key].given
        )
    ]
    for stem, run in numbered(free).items() if not refused else ():
        if len(run) < 2 or not set(run) <= set(numeric) or not cells[run[0]].given:
            continue
        values = np.array([cells[key].rough for key in run])
        largest = np.nanmax(values, initial=0)
        rising = largest > 1 and not (np.diff(values, axis=0) <= 0).any()
        fits = not isinstance(given := table.reading.occasions, int) or given == len(run)
        if only_effort and len(run) == len(free) and "effort" not in table:
            return _numbered_aloud(table, run)
        if (most := VAGUE_STEMS.get(plain(stem))) and largest <= most and not rising:
            return _numbered_aloud(table, run)
        if most or (len(stem) == 1 and largest == 1 and fits and "effort" not in table):
            raise _effort_or_covariates(table, run, f"pass columns={{'effort': {stem!r}}}")
    # Such as 1/3, 2/3, 3/3 or Mon, Tue, Wed. A run such as bait1, bait2, bait3 says what it is.
    hinted = re.compile(r"X?\d.*|(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?\b.*", re.I)
    unclear = [key for key in free if cells[key].binary and hinted.fullmatch(key)]
    if len(unclear) > 1 and not refused:
        raise _effort_or_covariates(table, unclear, "head them 1, 2, 3, ...")
    return []


def _effort_or_covariates(table: Table, run: list[str], remedy: str) -> DataError:
    example = ", ".join(table.cells[key].cells[0] for key in run[:4])
    return DataError(
        f"{table.name}: the columns {listed(run, 4)} (holding {example}) may be effort on each "
        f"occasion, or covariates. For effort, {remedy}. For covariates, pass "
        "columns={'effort': None}."
    )
