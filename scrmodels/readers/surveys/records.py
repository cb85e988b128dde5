"""Which rows of a table of records count: those of one species, and each event once."""

import re
import unicodedata

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import VOCABULARY, Kind, plain
from scrmodels.readers.columns.roles import point_out_lookalikes
from scrmodels.readers.columns.sources import open_table
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.cells import BROKEN, Column, is_missing
from scrmodels.readers.tables.dates import read_moments
from scrmodels.readers.tables.table import Table
from scrmodels.survey.notices import counted, listed

BLANK = ("blank", "empty", "none", "nothing", "no animal", "false trigger")
# Pictures this few seconds apart show one passage.
PASSAGE = 120


def open_records(source: object, kind: Kind, reading: Reading) -> Table:
    table = wanted_records(open_table(source, kind, reading))
    point_out_lookalikes(table, kind)
    return table


def wanted_records(table: Table) -> Table:
    """In Camtrap DP's terms, `deployment` is a camera's stay at the place that `trap` names."""
    for role in VOCABULARY.keys() & table.cells.keys():
        table.column(role).rewrite(lambda text: "" if is_missing(text) else text.lower())
        unknown = ~np.isin(table[role], ["", *VOCABULARY[role]])
        table.refuse(role, unknown, f"is not one of {listed(VOCABULARY[role])}. Correct it.")
    table.reading.stop_if_faulty()
    keep = np.isin(table.get("observation_type"), ["animal", ""])
    if "blank_picture" in table:
        keep &= table.plain_numbers("blank_picture") != 1
    keep = _of_species(table, keep)
    if not keep.all():
        why = "of another species, or blank"
        table.reading.note(f"{table.name}: left out {counted((~keep).sum(), 'row')} {why}.")
    if "observation_level" in table and "date" in table and keep.any():
        return _events(table, keep)
    return table if keep.all() else table.select(keep)


def _of_species(table: Table, keep: np.ndarray) -> np.ndarray:
    """Several species are never pooled unasked."""
    wanted = table.reading.species
    if "species" not in table:
        if wanted is not None:
            raise DataError(f"{table.name} has no species column. Name it in columns=.")
        return keep
    table.refuse_like("species", BROKEN)
    table.reading.stop_if_faulty()
    column = table.column("species")
    blank = column.each(lambda text: is_missing(text) or text.casefold() in BLANK, bool)
    rivals = {plain(key): table.cells[key] for key in table.rivals.get("species", [])}
    names = column.cells
    if genus := rivals.get("genus"):
        pairs = Column(np.where(genus.missing, "", genus.cells + " ") + names)
        names = pairs.each(lambda text: re.sub(r"^(\S+ )\1", r"\1", text))
    spelt = Column(names)
    species = spelt.each(_plain_name)
    chosen = keep & ~blank
    if wanted is not None:
        ways = (
            one.each(_plain_name) == _plain_name(wanted)
            for one in [spelt, column, *rivals.values()]
        )
        chosen = next((rows & chosen for rows in ways if (rows & chosen).any()), chosen & False)

    def among(rows: np.ndarray) -> list[str]:
        return sorted({_plain_name(name): name for name in pd.unique(names[rows])}.values())

    found = among(chosen)
    if len(found) > 1 or (wanted is not None and not found):
        problem = "several species" if found else f"no {wanted!r}"
        choices = listed(found or among(keep & ~blank), 30)
        raise DataError(f"{table.name} holds {problem}. Pass species= with one of: {choices}.")
    if not found:
        return keep
    alone = len(pd.unique(species[keep & ~blank])) == 1
    # Where the species is left blank, a row may still be a visit, or an animal that is known.
    if "animal" in table:
        animal = table.cells["animal"].ids
        known = ~animal.missing & (alone | np.isin(animal.codes, animal.codes[chosen]))
    else:
        tallied = "count" in table.runs or ("count" in table and not table.reading.dated)
        known = np.full(len(table), alone and tallied) & column.missing
        known |= table.get("count") == "0"
    if unnamed := (keep & blank & ~known).sum():
        table.reading.warn(f"{table.name}: left out {counted(unnamed, 'row')} with no species.")
    table.reading.note(f"{table.name}: the species is {found[0]}.")
    return np.asarray(chosen | (keep & blank & known))


def _plain_name(species: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", species).casefold().replace("_", " ").split())


def _events(table: Table, wanted: np.ndarray) -> Table:
    """One row for each event, or each animal in an event, however many pictures show it."""
    reading, marked = table.reading, "animal" in table
    dates = [name for name in ("date", "event_end") if name in table]
    start, *end = (
        read_moments(table, name, dates, "time" if name == "date" else None, optional=True)
        for name in dates
    )
    start_time = start.in_zone(0)
    rows = pd.DataFrame(
        {
            "trap": table.get("trap"),
            "camera": table.get("deployment" if "deployment" in table else "trap"),
            "event": np.where(table.missing("event_id"), "", table["event_id"])
            if "event_id" in table
            else "",
            "animal": table.get("animal"),
            "start": start_time,
            "end": np.fmax(start_time, end[0].in_zone(0) if end else np.nan),
            "count": 1.0,
        }
    )
    if "count" in table and not marked:
        counts = table.select(wanted).whole_numbers("count", optional=True)
        rows.loc[wanted, "count"] = np.nan_to_num(counts, nan=1)
    table.fault(wanted & np.isnan(start_time), lambda _: "the event has no start. Fill it in.")
    reading.stop_if_faulty()
    whole = table["observation_level"] != "media"
    # An event that names no animal, or was never looked at, does not gainsay its pictures.
    silent = table.get("observation_type") == "unclassified"
    silent |= wanted & marked & (rows["animal"] == "").to_numpy()
    frames = rows[wanted & ~whole]
    frames = frames[~_covered(frames, rows[whole & ~silent].dropna())].sort_values("start")
    loose = frames["event"] == ""
    frames["burst"] = _bursts(frames[loose], ["camera", "animal"]).reindex(
        frames.index, fill_value=-1
    )
    groups = frames.groupby(["camera", "animal", "event", "burst"])
    firsts = frames.assign(
        count=groups["count"].transform("max"), end=groups["end"].transform("max")
    )
    events = pd.concat([rows[wanted & whole], firsts.loc[groups.head(1).index]]).sort_values(
        "start"
    )
    if loose.any() or (len(frames) and not marked):
        reading.warn(
            f"{counted(len(frames), 'observation')} are of media and not of events. Those of one "
            f"eventID, or else under {PASSAGE} s apart, became one event, with the largest count "
            "among its media."
        )
    if rows["camera"].nunique() > rows["trap"].nunique():
        # Of two cameras that saw one passage, keep the one that saw more.
        events["passage"] = _bursts(events, ["trap", "animal"])
        events["seen"] = events.groupby(["passage", "camera"])["count"].transform("sum")
        best = events.sort_values(["seen", "camera"]).groupby("passage")["camera"].transform("last")
        events = events[events["camera"] == best.reindex(events.index)]
    if repeats := wanted.sum() - len(events):
        why = "of an event that another row records"
        reading.note(f"{table.name}: left out {counted(repeats, 'row')} {why}.")
    if marked and "count" in table:  # the size of a group, and not the visits of one animal
        table.cells["count"].use = "ignored"
    tallies = Column.of(events["count"].reindex(rows.index, fill_value=1), "count", "count")
    return table.with_cells(table.cells | {"count": tallies}).select(np.sort(events.index))


def _covered(frames: pd.DataFrame, events: pd.DataFrame) -> np.ndarray:
    """The pictures that belong to an event: by its id, or by their time if either has none."""
    keys = [pd.MultiIndex.from_frame(one[["camera", "event"]]) for one in (frames, events)]
    loose = (frames["event"] == "").to_numpy()
    covered = keys[0].isin(keys[1]) & ~loose
    for spans, asked in (events, loose), (events[events["event"] == ""], ~loose):
        if len(spans) and asked.any():
            spans = spans.sort_values("start")
            spans = spans.assign(until=spans.groupby("camera")["end"].cummax())
            pictures = frames.sort_values("start")
            before = pd.merge_asof(pictures, spans, on="start", by="camera").set_axis(
                pictures.index
            )
            covered |= asked & (before["start"] <= before["until"]).reindex(frames.index).to_numpy()
    return np.asarray(covered)


def _bursts(rows: pd.DataFrame, by: list[str]) -> pd.Series:
    """A number for each run of rows that follow one another closely."""
    rows = rows.sort_values([*by, "start"])
    until = rows.assign(end=rows.groupby(by)["end"].cummax()).groupby(by)["end"].shift()
    return (~(rows["start"] <= until + PASSAGE)).cumsum()
