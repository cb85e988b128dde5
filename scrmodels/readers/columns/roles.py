"""Giving the columns of a table their roles, by their headers and their values together."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.columns import names
from scrmodels.readers.columns.names import CHOSEN, FIXED, ROW_NAMES, VAGUE, Kind, is_unnamed, plain
from scrmodels.readers.columns.runs import find_runs, mark_oscr_covariates
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.cells import Column, natural_key
from scrmodels.readers.tables.dates import day_number, split_moment
from scrmodels.readers.tables.table import COVARIATE, Table
from scrmodels.survey.notices import counted, listed

Claim = tuple[int, Column]
TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.I)
UNIT_WORD = re.compile(r"\(\D*\)|\[\D*\]|k?m|k?g|cm|deg|°|%|-")
ROW_NUMBERS = "ignored as row names"


def with_roles(table: Table, kind: Kind) -> Table:
    """Each column has one role or none. Where two readings are credible, the error shows both."""
    table, reading = _without_idle_rows(table), table.reading
    columns, chosen = table.columns, names.chosen_names(reading.columns)
    reading.tables.append((f"{table.name}, {counted(len(table), 'row')}", columns))
    mark_oscr_covariates(columns)
    claims = _claims(table, kind)
    if kind is names.TRAPS:
        _first_column_as_ids(columns, claims)
    winners = {role: _winner(role, claims, table) for role in claims}
    _fill_cells(table, winners, kind)
    keys = {column: key for key, column in table.cells.items()}
    for role, claim in claims.items():
        table.rivals[role] = [keys[c] for _, c in claim if c in keys and not c.role and c.given]
    find_runs(table, kind)
    table.cells = {k: c for k, c in table.cells.items() if c.role or any(c.texts) or k in chosen}
    bare = kind.wide in table.runs and len(table.runs[kind.wide]) == len(table.cells)
    if kind.unmet(table.cells) and not (bare and kind is not names.TRAPS):
        raise names.lacking(table.name, [c.header for c in columns], table.cells, kind)
    headers = [column.header for column in columns]
    known = {*map(plain, headers), *map(plain, names.numbered(headers))}
    for role, wanted in chosen.items():
        if (role in table or role in table.runs) and not known.isdisjoint(map(plain, wanted)):
            reading.columns_found.add(role)
    if kind.guesses:
        _check_zones(table)
    if kind.guesses and "species" not in kind.roles:  # records wait until their species is chosen
        point_out_lookalikes(table, kind)
    return table


def check_columns_found(reading: Reading) -> None:
    chosen = names.chosen_names(reading.columns)
    if absent := [name for name in chosen if chosen[name] and name not in reading.columns_found]:
        raise DataError(
            f"columns gives {listed(map(repr, chosen[name]))} for {name}, but no table that "
            f"needs it has such a column. Check the spelling."
            for name in absent
        )


def numbers_rows(table: Table) -> bool:
    """Whether the traps have no ids but the numbers of their rows."""
    ids = table.cells.get("trap")
    return ids is None or (_headed_as_rows(ids) and ids.counts_rows)


def trap_link(records: Table, traps: Table) -> tuple[str, str]:
    """The column of the records, and that of the traps, by which the two are joined.

    A table of traps may name both stations and cameras, and the records may use either.
    """
    ours, theirs = records.cells, traps.cells
    if "trap" not in theirs:
        return "trap", "trap"

    def share(pair: tuple[str, str]) -> float:
        return float(np.mean([t in known[pair[1]] for t in ours[pair[0]].ids.given or [""]]))

    usual, first = ("trap", "trap"), names.stem(ours["trap"].header)
    others = [key for key in traps.extras if first and names.stem(key) == first]
    known = {k: set(theirs[k].ids.given) for k in ["trap", *traps.rivals.get("trap", []), *others]}
    pairs = [(a, b) for a in ["trap", *records.rivals.get("trap", [])] for b in known]
    alike = [
        (a, b)
        for a, b in pairs
        if names.stem(ours[a].header) == names.stem(theirs[b].header)
        # A site that holds several traps names none of them, unless the records leave no choice.
        and share((a, b)) > (0 if len(known[b]) >= len(known["trap"]) else 1 - 1e-9)
    ]
    ranks = [
        min(
            names.match([c["trap"].header], names.TRAPS, records.reading.columns)
            .get("trap", {0: 0})
            .values()
        )
        for c in (ours, theirs)
    ]
    if alike and (alike[0][0] == "trap" or max(ranks) >= VAGUE):
        return alike[0]
    fitting = [pair for pair in pairs if share(pair) == 1]
    rivals = [
        theirs[b] for a, b in fitting if a == "trap" and not theirs[b].same_as(theirs["trap"])
    ]
    if usual in fitting and ranks[1] >= VAGUE and rivals:
        raise _two_readings(traps, "trap", theirs["trap"], rivals[0])
    return usual if share(usual) and ranks[1] < VAGUE else next(iter(fitting), usual)


def _without_idle_rows(table: Table) -> Table:
    """Drop the rows that are empty, repeat the headers, or hold totals."""
    if not table.columns:
        raise DataError(f"{table.name} is empty.")
    named = [column for column in table.columns if not is_unnamed(column.header)] or table.columns
    filled, repeated = np.zeros(len(table), bool), np.ones(len(table), bool)
    for column in named:
        filled |= (column.texts != "")[column.codes]
        repeated &= np.isin(column.texts, ["", column.header])[column.codes]
    first = table.columns[0]
    if is_unnamed(first.header) and names.numbered(c.header for c in named):
        filled |= first.cells != ""  # a trap of a matrix, never set
    # Under the headers 1, 2, 3, a row that reads the same is data.
    repeated &= filled & any(not column.header.isdigit() for column in named)
    keep = filled & ~repeated
    if repeated.any():
        table.reading.note(f"{table.name}: left out {counted(repeated.sum(), 'repeated header')}.")
    if keep.sum() > 1:
        top = int(keep.argmax())
        words = [column.texts[column.codes[top]] for column in table.columns]
        if not all(words) and all(UNIT_WORD.fullmatch(word) for word in words if word):
            table.reading.warn(f"{table.where(top)}: left out as a row of units.")
            keep[top] = False
            for column, word in zip(table.columns, words, strict=True):  # km must not pass for m
                unit = names.stated_unit(f"_{word.strip('()[]')}")
                column.rename(f"{column.header} (km)" if unit == "km" else column.header)
        last = int(np.flatnonzero(keep)[-1])
        if TOTAL.fullmatch(next(filter(None, (c.texts[c.codes[last]] for c in table.columns)))):
            table.reading.warn(f"{table.where(last)}: left out as a row of totals.")
            keep[last] = False
    if not keep.all() and table.rows is not None:
        table = replace(table, columns=[c.take(keep) for c in table.columns], rows=table.rows[keep])
    for n, column in enumerate(table.columns, 1):
        column.label = f"column {n} (no header)" if is_unnamed(column.header) else column.label
    return table


def _claims(table: Table, kind: Kind) -> dict[str, list[Claim]]:
    """For each role, the columns whose header and values both allow it, the surest first."""
    columns, claims = table.columns, dict[str, list[Claim]]()
    found = names.match([column.header for column in columns], kind, table.reading.columns)
    taken = {columns[n] for ranks in found.values() for n in ranks if ranks[n] == CHOSEN}
    for n, column in enumerate(columns):
        shape = table.reading.dimension and names.SHAPE.fullmatch(plain(column.header))
        if shape and "trap" in kind.roles and column not in taken:
            found.setdefault("trap", {})[n] = 1
        if column.role in kind.roles and column not in taken:
            claims[column.role] = [(FIXED, column)]
    row_names = list(_row_names(columns, found))
    for column in row_names:
        column.use = ROW_NUMBERS
    if row_names and kind.wide and found.get("trap", {0: ROW_NAMES}) == {0: ROW_NAMES}:
        ids = "trap" in found or not row_names[-1].counts_rows
        found |= {"trap": {len(row_names) - 1: ROW_NAMES}} if ids else {}
    for role, ranks in found.items():
        for n, rank in ranks.items():
            column = columns[n]
            if rank == CHOSEN:
                column.use = ""
            elif (
                column.role
                or (column.use and role != "trap")
                or not _allows(role, rank, column, table)
            ):
                continue
            dated = role == "occasion" and rank >= VAGUE and "date" in kind.roles
            meant = "date" if dated and "date" not in found and _holds_dates(column) else role
            claims.setdefault(meant, []).append((rank, column))
    if "observation_level" not in claims:
        claims = {role: claims[role] for role in claims if role not in ("event_id", "event_end")}
    return {
        role: sorted(claim, key=lambda c: (c[0] >= 0 and not any(c[1].texts), c[0]))
        for role, claim in claims.items()
    }


def _headed_as_rows(column: Column) -> bool:
    return is_unnamed(column.header) or re.fullmatch(r"X(\.\d)?", column.header) is not None


def _row_names(columns: list[Column], found: dict[str, dict[int, int]]) -> Iterator[Column]:
    """The leading columns that write.csv adds, and that read.csv then heads X."""
    for n, column in enumerate(columns):
        if (
            column.role
            or not (column.distinct and _headed_as_rows(column))
            or (n and column.binary)
        ):
            return
        if column.header == "X" and column.numeric and "y" in found:
            alone = len(found.get("x", {})) <= 1
            line = not column.counts_rows or n + 1 in found["y"] or len(column) < 3
            whole = all(map(str.isdigit, column.texts))
            if line if alone else not whole or len(found["y"]) >= len(found["x"]):
                return
        yield column


def _allows(role: str, rank: int, column: Column, table: Table) -> bool:
    if role in ("is_habitat", "blank_picture"):
        return column.binary
    if role in names.VOCABULARY:
        return any(text.lower() in names.VOCABULARY[role][:2] for text in column.given)
    if role == "species" and rank > VAGUE:
        return len(column.given) > 1 or table.reading.species is not None
    return not (role == "count" and rank > VAGUE) or column.numeric


def _holds_dates(column: Column) -> bool:
    days = (split_moment(text)[0] for text in column.given[:20] or [""])
    return all(np.isfinite([day_number(d, "dmy"), day_number(d, "mdy")]).any() for d in days)


def _winner(role: str, claims: dict[str, list[Claim]], table: Table) -> Column:
    (rank, best), *others = claims[role]
    for other_rank, other in others:
        empty = not any(other.texts) and other_rank >= 0
        if (rank < 0 and rank < other_rank) or empty or other.same_as(best):
            continue
        if _rivals(role, (rank, best), (other_rank, other), claims):
            raise _two_readings(table, role, best, other)
    claimed = {column for claim in claims.values() for _, column in claim}
    if rank >= VAGUE and best.distinct and len(best) > 2 and role in ("animal", "count"):
        spare = [c for c in table.columns if c not in claimed and not c.use and not c.distinct]
        spare = [column for column in spare if len(column.given) > 1 and role == "animal"]
        if (best.counts_rows and len(best) > 3) or spare:
            raise DataError(
                f"{table.name}: {_sample(best)} differs in every row, so it may number the rows "
                f"and not give the {role}. Say which column does: "
                + " or ".join(f"columns={{'{role}': {c.header!r}}}" for c in [*spare[:3], best])
                + "."
            )
    best.use = ""
    return best


def _rivals(role: str, best: Claim, other: Claim, claims: dict[str, list[Claim]]) -> bool:
    """Whether a second column, with other values, is a credible reading too."""
    (rank, first), (other_rank, second) = best, other
    if role in ("animal", "species", "session") and first.groups_as(second):
        return False
    if role in ("x", "y") and rank < other_rank:  # one layout, moved or in another unit, is one
        a, b = (column.rough - column.rough[:1] for column in (first, second))
        alike = (np.abs(a * k - b) <= 0.02 * np.abs(b).max(initial=0) for k in (1, 1e3, 1e-3))
        paired = any(r == other_rank for r, _ in claims.get("y" if role == "x" else "x", []))
        used = "animal" not in claims or "trap" not in claims
        return second.numeric and paired and used and not any(close.all() for close in alike)
    if role == "animal" and rank < other_rank:
        # Tags are lost and replaced, but a column headed "animal" may only say what sort it is.
        finer = rank == 0 and other_rank != VAGUE and len(second.given) > len(first.given)
        return (finer or rank >= VAGUE) and not (second.distinct and len(first.given) > 1)
    return rank == other_rank or (role == "count" and rank >= VAGUE)


def _first_column_as_ids(columns: list[Column], claims: dict[str, list[Claim]]) -> None:
    """As in secr and oSCR, a first column of any name may hold the traps' ids."""
    first = next((c for c in columns if not c.use and not is_unnamed(c.header)), None)
    if first is None or first.role or any(first is c for one in claims.values() for _, c in one):
        return
    rank, best = claims.setdefault("trap", [(0, first)])[0]
    if first.distinct and not (first.numeric and (first.rough % 1 > 0).any()):
        if rank == ROW_NAMES and best.numeric:
            claims["trap"] = [(0, first)]
        elif rank >= VAGUE:
            claims["trap"].append((ROW_NAMES + 1, first))


def _fill_cells(table: Table, winners: dict[str, Column], kind: Kind) -> None:
    """Each column goes under its role, or else its header, unless it is left out."""
    chosen = names.chosen_names(table.reading.columns)
    roles = {column: role for role, column in winners.items()}
    left_out = {plain(role) for role, wanted in chosen.items() if not wanted}
    for column in table.columns:
        key = roles.get(column, column.header)
        if column not in roles and (key in (*names.SPELLINGS, *kind.roles) or key in winners):
            key += "_"
        if column in roles and key in kind.roles:
            column.role = key
        elif column.role:  # the format gave it a role, and the user chose another column for that
            column.role = COVARIATE
        if plain(key) in left_out or not (column in roles or _holds_data(column, table, kind)):
            column.use = column.use or "ignored"
        elif key not in table or not any(table.cells[key].texts):
            table.cells[key] = column
        elif any(column.texts) and not column.same_as(table.cells[key]):
            raise _two_readings(table, key, table.cells[key], column)


def _holds_data(column: Column, table: Table, kind: Kind) -> bool:
    if column.use:
        return False
    if not is_unnamed(column.header):
        return True
    if column is not table.columns[0] and column.numeric and column.missing.mean() <= 0.5:
        problem = f"{table.name}: {column.label} holds numbers ({listed(column.cells[:3])})."
        if kind.wide:
            raise DataError(
                f"{problem} Fill in the header: 1, 2, 3, ... for each occasion's {kind.wide}, or "
                "a covariate's name. Or remove the column."
            )
        table.reading.warn(f"{problem} It was ignored.")
    return False


def _check_zones(table: Table) -> None:
    """Eastings start again in each UTM zone, and northings at the equator."""
    for key in table.extras if "x" in table and "y" in table and table.crs is None else ():
        zone, x, y = table.cells[key], table.cells["x"].rough, table.cells["y"].rough
        if not names.ZONE.fullmatch(plain(key)) or len(zone.given) < 2:
            continue
        number = zone.each(lambda text: (re.findall(r"\d+", text) or ["nan"])[-1], float)
        known = np.isfinite(number + x + y)
        if not known.any():
            continue
        x, y, number, metres = (
            x[known],
            y[known],
            number[known],
            1000 ** (table.reading.unit == "km"),
        )
        west, east = (x[number == end].mean() for end in (number.min(), number.max()))
        jump = max(abs(west - east) / 2e5, np.ptp(y) / 5e6) * metres > 1
        if jump or (np.ptp(number) > 0 and plain(key) != "zone"):
            raise DataError(
                f"{table.name}: {key} puts the coordinates in several zones or systems, "
                f"{listed(sorted(zone.given, key=natural_key))}, so distances between them would "
                "be wrong. Give longitude and latitude, or convert them all to one. If they are in "
                f"one already, pass columns={{'{key}': None}}."
            )


def point_out_lookalikes(table: Table, kind: Kind) -> None:
    """A column that may change the estimate is never passed over in silence."""
    for role, key in _lookalikes(table, kind):
        problem = f"has {_sample(table.cells[key])}, which was not read as the {role}. If it is"
        if role == "session":
            problem = f"spans more than one {key}, but was read as one session. To keep them apart"
        table.reading.warn(
            f"{table.name} {problem}, pass columns={{'{role}': {table.header(key)!r}}}; if not, "
            f"{{'{role}': None}}."
        )


def _lookalikes(table: Table, kind: Kind) -> Iterator[tuple[str, str]]:
    have = {*table.cells, *table.runs, *names.chosen_names(table.reading.columns)}
    if have & {"usage", *names.PERIOD} or table.usage is not None:
        have.add("effort")
    # Traps that are each listed once belong to every session alike.
    if kind is names.TRAPS and ("trap" not in table or table.cells["trap"].distinct):
        have.add("session")
    for role, pattern in names.LOOKS_LIKE.items():
        for key in table.extras if role in kind.roles and role not in have else ():
            column = table.cells[key]
            fits = role != "count" or column.numeric
            # Among dated records of unmarked animals, any small whole numbers may be counts.
            small = role == "count" and kind is names.COUNTS and "date" in table and fits
            small = small and column.rough.min() == 1 and all(map(str.isdigit, column.given))
            if (
                (small or re.fullmatch(pattern, plain(key)))
                and len(np.unique(column.codes[table.selected])) > 1
                and fits
            ):
                yield role, key


def _sample(column: Column) -> str:
    return f"{column.label} ({', '.join(text[:20] for text in column.cells[:3])}, ...)"


def _two_readings(table: Table, role: str, first: Column, second: Column) -> DataError:
    remedy = " or ".join(f"columns={{'{role}': {c.header!r}}}" for c in (first, second))
    return DataError(
        f"{table.name} has two columns for {role}: {_sample(first)} and {_sample(second)}. "
        + ("Rename one." if first.header == second.header else f"Choose with {remedy}.")
    )
