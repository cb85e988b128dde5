"""A table of captures and a layout, checked against each other and made into a Survey."""

import re

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.gis.coordinates import PLANE
from scrmodels.readers.reading import Reading
from scrmodels.readers.surveys.animals import (
    NO_ANIMAL,
    note_doubtful_ids,
    read_covariates,
    read_died,
    read_sex,
)
from scrmodels.readers.surveys.effort import check_open, dated_occasions, occasion_numbers
from scrmodels.readers.surveys.finds import nearest_shapes, onto_shapes, signals
from scrmodels.readers.surveys.layout import Layout
from scrmodels.readers.tables.table import Table
from scrmodels.survey.detector_types import DETECTORS, EXCLUSIVE, REPEATING, SINGLE_CATCH
from scrmodels.survey.marked import Survey
from scrmodels.survey.notices import counted

NOT_MODELLED = re.compile("signalnoise|telemetry|capped|presence|cue|times")


def settle_detector(detector: str, reading: Reading) -> str:
    name = str(detector).strip().lower()
    reading.detector = name = {known.lower(): known for known in DETECTORS}.get(name, name)
    if name == "single":
        return "multi"
    if name not in DETECTORS:
        problem = "is not modelled" if NOT_MODELLED.fullmatch(name) else "is not known"
        problem = "is for read_counts" if name == "unmarked" else problem
        raise DataError(
            f"The detector type {detector!r} {problem}. Use 'proximity' (an animal is recorded or "
            "not, at any number of detectors), 'count', 'multi' (traps that hold it), "
            "'single', 'binomial', 'polygon', 'polygonX', 'transect', 'transectX' or 'signal'."
        )
    return name


def with_places_named(table: Table, layouts: list[Layout]) -> Table:
    """In secr's XY layout, what were taken for the trap and a first covariate are x and y."""
    if (
        not table.from_secr
        or "V1" not in table
        or "trap" not in table
        or table.header("trap") != "trap"
        or table.reading.detector == "signal"
    ):
        return table
    if table.reading.dimension:
        return _as_places(table)
    real = table.select(table["animal"] != NO_ANIMAL)
    xy = np.column_stack([table.cells[name].rough[real.selected] for name in ("trap", "V1")])
    by_id = np.max([layout.positions(real["trap"]) for layout in layouts], axis=0)
    by_place = np.max([layout.nearest(xy) for layout in layouts], axis=0)
    if len(real) and (by_id >= 0).all() and (by_place >= 0).all() and (by_id != by_place).any():
        raise DataError(
            f"The fourth and fifth columns of {table.name} could be a trap and a covariate, or x "
            "and y. Add a first line such as '# Session ID Occasion X Y'."
        )
    return table if (by_place >= 0).sum() <= (by_id >= 0).sum() else _as_places(table)


def _as_places(table: Table) -> Table:
    keys = table.extras
    x, y, *covariates = (table.cells[name] for name in ["trap", *keys])
    x.role, y.role = x.use, y.use = PLANE
    cells = {
        name: column for name, column in table.cells.items() if column.role and column not in (x, y)
    }
    return table.with_cells(cells | {"x": x, "y": y} | dict(zip(keys, covariates, strict=False)))


def make_survey(
    table: Table, layout: Layout, detector: str, occasions: int | None, name: str
) -> Survey | None:
    """None if there are faults, which are left in the reading so that all sessions' are shown."""
    reading, empty = table.reading, table["animal"] == NO_ANIMAL
    markers, table = table.select(empty), table.select(~empty)
    unnamed = layout.traps.dimension and "trap" not in table
    trap = nearest_shapes(table, layout) if unnamed else layout.locate(table)
    if detector == "signal":
        occasions = occasions or 1
    if reading.dated:
        occasion = dated_occasions(layout, table, trap, occasions).occasion
        inside = occasion != 0
        table, trap, occasion = table.select(inside), trap[inside], occasion[inside]
    else:
        occasion = _numbered_occasions(table, occasions)
        if len(markers) and "occasion" in table and not (occasions or layout.n_occasions):
            stated = np.nanmax(np.abs(occasion_numbers(markers, signed=True)), initial=0)
            occasions = int(stated) if stated >= np.nanmax(np.abs(occasion), initial=1) else None
    if len(markers) and not table.from_secr:
        reading.warn(f"{name}: {counted(len(markers), 'row')} of animal NONE stand for no capture.")
    died, occasion = read_died(table) | (occasion < 0), np.abs(occasion)
    n_occasions = layout.settle_occasions(occasions, int(np.nanmax(occasion, initial=0)), name)
    measured = signals(table) if detector == "signal" else {}
    if layout.traps.dimension:
        trap = nearest_shapes(table, layout, occasion, n_occasions) if unnamed else trap
        measured = onto_shapes(table, layout, trap)
        if layout.name.lower().endswith(".gpx") and layout.effort is None and n_occasions > 1:
            reading.warn(
                f"Every track in {layout.name} counts as searched on all {n_occasions} occasions. "
                "If each was walked once, say when with effort=, or use one occasion."
            )
    count = table.whole_numbers("count") if "count" in table else np.ones(len(table))
    remedy = "Fill it in, or remove the rows of unidentified animals."
    animal, ids = table.coded_ids("animal", remedy)
    sound = check_open(table, layout, trap, occasion, n_occasions, count > 0)
    sound &= (count > 0) & (ids != "")[animal]
    rows = pd.DataFrame({"animal": animal, "occasion": occasion, "trap": trap, "died": died})[sound]
    _check_histories(table, rows, ids, layout.ids, detector)
    covariates = {"sex": read_sex(table, animal, ids)} if "sex" in table else {}
    if reading.faults:
        return None
    covariates |= read_covariates(table, layout, animal, occasion.astype(int) - 1, n_occasions)
    note_doubtful_ids(ids, name, reading)
    captures = rows.assign(count=count[sound], **{k: v[sound] for k, v in measured.items()})
    if detector not in REPEATING and not measured:
        cells = captures.groupby(["animal", "occasion", "trap"], as_index=False)["died"].any()
        if repeats := int(captures["count"].sum()) - len(cells):
            reading.warn(
                f"{name}: collapsed {counted(repeats, 'repeat')} of an animal at one trap on one "
                f"occasion, as {detector} detectors are binary. detector='count' keeps repeats."
            )
        captures = cells
    if zeros := (count == 0).sum():
        reading.note(f"{name}: left out {counted(zeros, 'row')} with a count of 0.")
    survey = Survey(
        captures=captures.assign(
            animal=pd.Categorical.from_codes(captures["animal"], ids),
            trap=pd.Categorical.from_codes(captures["trap"], layout.ids),
        ),
        detector=detector,
        occasions=n_occasions,
        animal_covariates=pd.DataFrame(covariates, pd.Index(ids, dtype=object, name="id")),
        **layout.design(n_occasions),
    )
    if reading.detector == "single":
        reading.warn(_how_full(survey, name))
    return survey


def _how_full(survey: Survey, name: str) -> str:
    """A full trap catches nothing more, which the multi-catch likelihood does not know."""
    held = np.zeros(survey.effort.shape, int)
    np.add.at(held, (survey.records.trap, survey.records.occasion), 1)
    full, set_ = (held > 0).sum(axis=0), (survey.effort > 0).sum(axis=0)
    overall, most = full.sum() / max(int(set_.sum()), 1), (full / set_.clip(1)).max()
    shared = f" A trap held several animals {counted((held > 1).sum(), 'time')}."
    return (
        f"{SINGLE_CATCH}. In {name}, {overall:.0%} of the traps set were full, and {most:.0%} on "
        f"the fullest occasion.{shared if held.max() > 1 else ''} The fuller they are, the more "
        "the baseline detection is underestimated, and differences in density are flattened. Mean "
        "density and sigma are little affected unless nearly all are full."
    )


def _numbered_occasions(table: Table, occasions: int | None) -> np.ndarray:
    if "occasion" in table:
        return occasion_numbers(table, signed=True)
    if occasions == 1:
        return np.ones(len(table))
    raise no_occasions(table)


def no_occasions(table: Table) -> DataError:
    if "date" in table:
        return DataError(
            f"{table.name} has dates but no occasions. Pass occasion_length=, in days, to cut the "
            "dates into occasions."
        )
    return DataError(
        f"{table.name} has no column for occasion or date. Name one, as in columns={{'occasion': "
        "'...'}, or pass occasions=1 if there was only one."
    )


def _check_histories(
    table: Table, rows: pd.DataFrame, ids: np.ndarray, traps: pd.Index, detector: str
) -> None:
    """`rows` is the table's sound rows, indexed by their positions in it."""
    table, position = table.select(rows.index.to_numpy()), np.arange(len(rows))
    animal, occasion, trap, died = (rows[name].to_numpy() for name in rows)
    death = np.full(len(ids), np.inf)
    np.minimum.at(death, animal[died], occasion[died])
    table.fault(
        occasion > death[animal],
        lambda n: (
            f"animal {ids[animal[n]]} is caught on occasion {occasion[n]:g}, after its death "
            f"on occasion {death[animal[n]]:g}. Correct the id, the occasion or the death."
        ),
    )
    if detector == "signal" or (detector in EXCLUSIVE and detector != "multi"):
        again = rows.duplicated(["animal", "trap" if detector == "signal" else "occasion"])
        table.fault(
            again.to_numpy(),
            lambda n: (
                f"call {ids[animal[n]]} is at trap {traps[trap[n]]} twice. Give each its own id."
                if detector == "signal"
                else f"animal {ids[animal[n]]} is found twice on occasion {occasion[n]:g}. Keep "
                f"its first find, or use detector={detector[:-1]!r}."
            ),
        )
    if detector == "multi":
        first = pd.Series(position).groupby([animal, occasion]).transform("first").to_numpy()
        table.fault(
            trap != trap[first],
            lambda n: (
                f"animal {ids[animal[n]]} is in trap {traps[trap[n]]} on occasion "
                f"{occasion[n]:g}, and also in trap {traps[trap[first[n]]]} in row "
                f"{table.row(first[n])}. A trap holds it until the next occasion: correct one, or "
                "use detector='proximity'."
            ),
        )
