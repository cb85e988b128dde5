"""How far it is from each stream segment to each other."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from scrmodels.errors import FAULTS_SHOWN, DataError
from scrmodels.survey.arrays import frozen, text_index
from scrmodels.survey.split_counts import check_segments
from scrmodels.survey.traps import Traps


def segment_distances(segments: Traps, given: pd.DataFrame | ArrayLike | None = None) -> np.ndarray:
    """A checked (from, to) matrix in the order of `segments`: straight lines, unless `given`.

    A DataFrame is matched by its labels, and an array by position. Infinity is no way through.
    """
    check_segments(len(segments))
    if given is None:
        return frozen(cdist(segments.xy, segments.xy))
    if isinstance(given, pd.DataFrame):
        given = given.iloc[
            _positions(given.index, segments, "row"), _positions(given.columns, segments, "column")
        ]
    try:
        matrix = frozen(given, float)
    except (TypeError, ValueError) as error:
        raise DataError(
            "distances must be a matrix of numbers, or a DataFrame with the segments' ids as its "
            f"index and columns: {error}"
        ) from error
    if matrix.shape != (len(segments),) * 2:
        raise DataError(
            f"distances has shape {matrix.shape}. Give a row and a column for each of the "
            f"{len(segments)} segments."
        )
    problems = {
        "Give 0 or more, or inf where there is no way through": ~(matrix >= 0),
        "It must be 0": np.eye(len(matrix), dtype=bool) & (matrix > 0),
    }
    faults = [
        f"The distance from segment {segments.ids[i]} to {segments.ids[j]} is {matrix[i, j]:g}. "
        f"{remedy}."
        for remedy, cells in problems.items()
        # A whole triangle left blank is one mistake, not a million.
        for i, j in np.argwhere(cells)[: 40 * FAULTS_SHOWN]
    ]
    if faults:
        raise DataError(faults)
    return matrix


def typical_spacing(distances: np.ndarray) -> float:
    """The median distance from a segment to the nearest other that can be reached."""
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    reached = nearest[np.isfinite(nearest)]
    return float(np.median(reached)) if len(reached) else 1.0


def _positions(labels: pd.Index, segments: Traps, axis: str) -> np.ndarray:
    ids = text_index(labels, axis)
    if ids.has_duplicates:
        raise DataError(f"distances has two {axis}s for segment {ids[ids.duplicated()][0]}.")
    positions = ids.get_indexer(segments.ids)
    if (positions < 0).any():
        raise DataError(
            f"distances has no {axis} for segment {segment}. Label its rows and columns with the "
            "segments' ids, or give an array in their order."
            for segment in segments.ids[positions < 0]
        )
    return positions
