"""Where a search found each animal, and how loud each microphone heard a call."""

import numpy as np
import shapely

from scrmodels.errors import DataError
from scrmodels.readers.gis.coordinates import PLANE, axes_of, system_of, typed_coordinates
from scrmodels.readers.surveys.layout import Layout
from scrmodels.readers.surveys.outlines import claim
from scrmodels.readers.tables.table import Table
from scrmodels.survey.marked import ROUNDING
from scrmodels.survey.notices import counted
from scrmodels.survey.projection import METRES, known_crs, scale, transform

# In metres: how far a find may be from its shape, and how far from a line a GPS usually puts it.
TOLERANCE, USUAL_ERROR = 30.0, 15.0
SIGNAL = "(signal|ss|amplitude|loudness|spl|db|power)(strength|level)?(db)?"
TOA = "(toa|timeofarrival|arrival|arrivaltime)(s|sec|seconds)?"


def find_places(table: Table, layout: Layout) -> np.ndarray:
    """Each row's point in the traps' plane. Bare x and y are taken to be as the traps' were."""
    axes, unit = axes_of(table), layout.traps.unit
    if table.shapes is not None or not all(axis in table for axis in axes):
        raise DataError(
            f"{table.name} needs the place of each find, as x and y or longitude and latitude."
        )
    xy, target = typed_coordinates(table, axes), known_crs(layout.traps.crs)
    source = system_of(table, axes)
    if source is None and layout.table is not None:
        source = system_of(layout.table, layout.axes)
        if source and source.is_geographic and (np.abs(xy) > 360).any():
            source = None
    if source is not None:
        if target is None:
            raise DataError(
                f"{table.name} is in {source.name}, but the coordinate system of {layout.name} is "
                "not known. Pass crs=, such as crs='EPSG:32633'."
            )
        if known_crs(table.crs) is None and scale(source, "m") == 1:
            xy = xy / scale(source, unit)
        xy = (xy if source == target else transform(xy, source, target)) * scale(target, unit)
    points = shapely.points(xy)
    return np.where(np.isfinite(xy).all(axis=1), points, np.array(None))


def nearest_shapes(
    table: Table, layout: Layout, occasion: np.ndarray | None = None, n_occasions: int = 1
) -> np.ndarray:
    """For finds that name no trap: the nearest, preferring one searched on that occasion."""
    points, shapes = find_places(table, layout), layout.traps.geometry
    tree, found = shapely.STRtree(shapes.copy()), np.full(len(points), -1)
    row, trap = tree.query_nearest(points, all_matches=False)
    found[row] = trap
    if occasion is not None:
        row, trap = tree.query(points, "dwithin", _tolerance(layout))
        column = np.nan_to_num(occasion[row], nan=1).clip(1, n_occasions).astype(int) - 1
        searched = layout.effort_matrix(n_occasions)[trap, column] > 0
        row, trap = row[searched], trap[searched]
        order = np.lexsort((trap, shapely.distance(points[row], shapes[trap])))
        row, first = np.unique(row[order], return_index=True)
        found[row] = trap[order][first]
        layout.reading.note(f"{table.name}: each find is of the nearest shape searched then.")
    return found


def onto_shapes(table: Table, layout: Layout, trap: np.ndarray) -> dict[str, np.ndarray]:
    """x and y, with near misses moved to the nearest point of their shape."""
    points, shapes, traps = find_places(table, layout), layout.traps.geometry[trap], layout.traps
    away, limit = shapely.distance(points, shapes) * (trap >= 0), _tolerance(layout)
    table.fault(
        away > limit,
        lambda n: (
            f"the find is {away[n]:.4g} {traps.unit} from {layout.reading.detector} "
            f"{traps.ids[trap[n]]}, past the tolerance of {limit:g}. Correct it, remove it if it "
            "was found off the search, or pass a larger tolerance=."
        ),
    )
    metres = away * METRES[traps.unit]
    moved = (metres > ROUNDING / 10) & (away <= limit)
    points[moved] = shapely.get_point(shapely.shortest_line(shapes[moved], points[moved]), 0)
    if (count := (moved & (metres > ROUNDING)).sum()) and not layout.reading.faults:
        usual = traps.dimension == 1 and metres.max() <= USUAL_ERROR
        (layout.reading.note if usual else layout.reading.warn)(
            f"{table.name}: moved {counted(count, 'find')} to the nearest point of the "
            f"{layout.reading.detector}, by up to {metres.max():.3g} m (row "
            f"{table.row(int(metres.argmax()))})."
        )
    return dict(zip(PLANE, (shapely.get_x(points), shapely.get_y(points)), strict=True))


def signals(table: Table) -> dict[str, np.ndarray]:
    """In secr's files the signal follows the trap."""
    keys = {"signal": claim(table, "signal", SIGNAL), "toa": claim(table, "toa", TOA)}
    if not (keys["signal"] or (table.from_secr and "V1" in table)):
        raise DataError(
            f"{table.name} has no column for the strength of each signal. Head it 'signal', or "
            "pass columns={'signal': '...'}."
        )
    keys["signal"] = keys["signal"] or claim(table, "signal", "v1")
    if "time" in table and not keys["toa"]:
        table.reading.warn(
            f"{table.name}: {table.header('time')!r} was not used. If it holds times of arrival in "
            f"seconds, pass columns={{'toa': {table.header('time')!r}}}."
        )
    return {name: table.numbers(key) for name, key in keys.items() if key}


def _tolerance(layout: Layout) -> float:
    given, metres = layout.reading.tolerance, METRES[layout.traps.unit]
    return TOLERANCE / metres if given is None else max(given, ROUNDING / metres)
