"""A sparse matrix packed into long straight runs, and its products, which then vectorise."""

import numpy as np
from numba import njit

# The way that a run goes from its first entry.
ACROSS, DOWN, DIAGONAL = 0, 1, 2
TILE_ROWS, TILE_COLUMNS = 256, 512
# Starting a run costs about as much as this many entries.
RUN_COST = 24
FAST = {"reassoc", "contract"}


def pack(
    row: np.ndarray, column: np.ndarray, length: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Runs across rows, as (row, column, length, way) and their values in single precision.

    Rounding the weights once moves a log likelihood by parts in ten million, and leaves it smooth.
    """
    arrays = (np.asarray(array, np.int64) for array in (row, column, length))
    index, packed = _pack(*arrays, np.asarray(values, float))
    return index.reshape(-1, 4).copy(), packed.copy()


@njit(cache=True)
def with_room(array: np.ndarray, size: int) -> np.ndarray:
    if size <= len(array):
        return array
    larger = np.empty(size + size // 2, array.dtype)
    for position in range(len(array)):
        larger[position] = array[position]
    return larger


@njit(cache=True)
def _pack(
    row: np.ndarray, column: np.ndarray, length: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    index, packed = np.empty(64, np.uint32), np.empty(len(values), np.float32)
    tile = np.zeros((TILE_COLUMNS, TILE_ROWS), np.float32)
    n_index = n_packed = run = start = 0
    while run < len(row):
        # Neighbouring rows that use much the same columns become a tile, of runs down its columns.
        last, size, left, right = run, 0, column[run], column[run]
        while last < len(row) and length[last] > 1 and 0 <= row[last] - row[run] < TILE_ROWS:
            if max(right, column[last] + length[last]) - min(left, column[last]) > TILE_COLUMNS:
                break
            if last > run and row[last] < row[last - 1]:
                break
            left, right = min(left, column[last]), max(right, column[last] + length[last])
            size, last = size + length[last], last + 1
        if last > run + 8:
            height, position = row[last - 1] - row[run] + 1, start
            for r in range(run, last):
                for k in range(length[r]):
                    tile[column[r] - left + k, row[r] - row[run]] += values[position + k]
                position += length[r]
            index = with_room(index, n_index + 4 * (right - left))
            packed = with_room(packed, n_packed + height * (right - left))
            before, filled = n_index, n_packed
            for c in range(right - left):
                top, bottom = 0, height
                while top < bottom and tile[c, top] == 0:
                    top += 1
                while top < bottom and tile[c, bottom - 1] == 0:
                    bottom -= 1
                for k in range(top, bottom):
                    packed[n_packed], tile[c, k] = tile[c, k], 0
                    n_packed += 1
                if top < bottom:
                    index[n_index], index[n_index + 1] = row[run] + top, left + c
                    index[n_index + 2], index[n_index + 3] = bottom - top, DOWN
                    n_index += 4
            if n_packed - filled + RUN_COST * (n_index - before) // 4 < size + RUN_COST * (
                last - run
            ):
                run, start = last, start + size
                continue
            n_index, n_packed = before, filled

        # Anything else is kept as it is, with single entries that line up joined.
        stop = max(last, run + 1)
        while run < stop:
            count, taken, way = length[run], 1, ACROSS
            if count == 1 and run + 1 < len(row):
                down, over = row[run + 1] - row[run], column[run + 1] - column[run]
                if 0 <= down <= 1 and 0 <= over <= 1 and down + over:
                    way = ACROSS if not down else DIAGONAL if over else DOWN
                    while (
                        run + taken < len(row)
                        and length[run + taken] == 1
                        and row[run + taken] == row[run] + taken * down
                        and column[run + taken] == column[run] + taken * over
                    ):
                        taken += 1
                    count = taken
            index, packed = with_room(index, n_index + 4), with_room(packed, n_packed + count)
            index[n_index], index[n_index + 1] = row[run], column[run]
            index[n_index + 2], index[n_index + 3] = count, way
            for k in range(count):
                packed[n_packed + k] = values[start + k]
            n_index, n_packed, run, start = (
                n_index + 4,
                n_packed + count,
                run + taken,
                start + count,
            )
    return index[:n_index], packed[:n_packed]


@njit(cache=True, fastmath=FAST, nogil=True)
def product(
    index: np.ndarray, values: np.ndarray, x: np.ndarray, size: np.ndarray, transposed: bool
) -> np.ndarray:
    out, x = np.zeros(size.item()), np.ascontiguousarray(x)
    gathers = DOWN if transposed else ACROSS
    # Unsigned positions spare numba its check for negative ones, which blocks vectorising.
    start = np.uint64(0)
    for run in range(len(index)):
        to, source = np.uint64(index[run, 0]), np.uint64(index[run, 1])
        if transposed:
            to, source = source, to
        length, way = np.uint64(index[run, 2]), index[run, 3]
        if length == 1:
            out[to] += values[start] * x[source]
        elif way == DIAGONAL:
            for k in range(length):
                out[to + k] += values[start + k] * x[source + k]
        elif way == gathers:
            total = 0.0
            for k in range(length):
                total += values[start + k] * x[source + k]
            out[to] += total
        else:
            weight = x[source]
            for k in range(length):
                out[to + k] += values[start + k] * weight
        start += length
    return out
