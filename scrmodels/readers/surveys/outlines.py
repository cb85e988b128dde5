"""Searched polygons and transects, from rows of vertices or of whole shapes."""

import re
from functools import reduce
from itertools import combinations

import numpy as np
import pandas as pd
import shapely

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import plain
from scrmodels.readers.tables.table import Table
from scrmodels.survey.notices import listed

PART = "(part|ring|piece|hole)(id|no|index)?"
ORDER = "vertex(id|no|index)?|order|seq|sequence"


def claim(table: Table, role: str, pattern: str) -> str | None:
    """Give a role that only some detectors have to the column named for it, and return its key."""
    keys = [role] if role in table else [k for k in table.extras if re.fullmatch(pattern, plain(k))]
    if len(keys) > 1:
        raise DataError(
            f"{table.name} has several columns for {role}: {listed(keys)}. Choose with "
            f"columns={{'{role}': {keys[0]!r}}}."
        )
    for key in keys:
        table.cells[key].role = table.cells[key].use = role
    return next(iter(keys), None)


def shape_names(table: Table) -> np.ndarray:
    """For a table with no ids: whole shapes are numbered, and vertices are all of one shape."""
    if table.shapes is not None:
        return np.arange(1, len(table) + 1).astype(str)
    claim(table, "part", PART)
    if varying := [key for key in table.extras if len(table.cells[key].given) > 1]:
        raise DataError(
            f"{table.name} does not say which shape each vertex belongs to. Add a column 'trap', "
            f"or name one, as in columns={{'trap': {varying[0]!r}}}."
        )
    table.reading.note(f"{table.name}: it has no ids, so all its vertices are of one shape.")
    return np.full(len(table), "1")


def outlines(table: Table, xy: np.ndarray, trap: np.ndarray, ids: pd.Index) -> np.ndarray:
    """Each trap's shape, in the coordinates as typed. `trap` is each row's position in `ids`."""
    dimension, groups = table.reading.dimension, pd.Series(trap).groupby(trap).indices
    if table.shapes is not None:
        given = table.shapes[[table.row(n) - 1 for n in range(len(table))]]
        return np.array([_joined(given[rows], dimension) for rows in groups.values()])
    part, order = claim(table, "part", PART), claim(table, "vertex", ORDER)
    piece = pd.factorize(table.get(part or ""))[0]
    rank = table.numbers(order) if order else np.arange(len(table))
    shapes = []
    for name, rows in zip(ids, groups.values(), strict=True):
        runs = [rows[piece[rows] == one] for one in np.unique(piece[rows])]
        runs = [
            run[np.argsort(rank[run])] if pd.Index(rank[run]).is_unique else run for run in runs
        ]
        paths = [xy[run][np.r_[True, np.diff(xy[run], axis=0).any(axis=1)]] for run in runs]
        paths = paths if dimension == 1 else [ring for path in paths for ring in _rings(path)]
        if min(map(len, paths)) <= dimension:
            table.reading.faults.append(
                f"{table.where(rows[0])}: a {table.reading.detector} needs {dimension + 1} "
                f"vertices or more in each part, and {name} has {min(map(len, paths))}. Give each "
                "vertex a row, with the id of its shape."
            )
        elif dimension == 1:
            shapes.append(_joined(np.array(list(map(shapely.LineString, paths))), 1))
        else:
            shapes.append(_nested(list(map(shapely.Polygon, paths))))
    table.reading.stop_if_faulty()
    return np.array(shapes)


def _rings(path: np.ndarray) -> list[np.ndarray]:
    """A ring ends on coming back to its first vertex, and the next row starts another."""
    rings, start = list[np.ndarray](), path[0]
    while len(path) > 1 or (len(path) and not (rings and (path[0] == start).all())):
        back = np.flatnonzero((path[1:] == path[0]).all(axis=1))
        end = back[0] + 1 if len(back) else len(path)
        rings.append(path[:end])
        path = path[end + 1 :]
    return rings


def _nested(rings: list[shapely.Polygon]) -> shapely.Geometry:
    """A ring inside another is a hole. Faulty rings are left as they are, for `Traps` to refuse."""
    if not all(shapely.is_valid(rings)) or any(
        a.overlaps(b) or a.equals(b) for a, b in combinations(rings, 2)
    ):
        return shapely.MultiPolygon(rings)
    return reduce(shapely.symmetric_difference, rings)


def _joined(shapes: np.ndarray, dimension: int) -> shapely.Geometry:
    """Lines add up where they overlap, since each was a search. An area counts once."""
    if len(shapes) == 1:
        return shapes[0]
    if dimension == 1:
        return shapely.MultiLineString(list(shapely.get_parts(shapes)))
    invalid = shapes[~shapely.is_valid(shapes)]
    return invalid[0] if len(invalid) else shapely.union_all(shapes)
