"""Moving animals between the cells of a grid, with no matrix of cells by cells.

A kernel is a table by row and column offset. It is written as a sum of products of a row factor
and a column factor: one for a normal kernel, and about ten for an exponential. A move is then two
small matrix products for each. A box is (top, left, height, width), and `place` is each cell's
position in the flattened grid. With no factors, animals stay where they are.
"""

import numpy as np
from numba import njit

compiled = njit(cache=True, nogil=True, error_model="numpy")
Box = tuple[int, int, int, int]

# The factors reproduce a kernel to within this share of its peak.
TOLERANCE = 1e-9
# Products of smaller numbers would underflow, which is slow.
NEGLIGIBLE = 1e-100


@compiled
def _eliminate(kernel: np.ndarray, factors: np.ndarray) -> list[tuple[int, int]]:
    """Gaussian elimination with complete pivoting. It fills `factors`, and returns the pivots."""
    (height, width), rest, pivots = kernel.shape, kernel.copy(), []
    least = TOLERANCE * kernel.max()
    for factor in factors:
        i, j = divmod(np.abs(rest).argmax(), width)
        if not abs(rest[i, j]) > least:
            break
        pivots.append((i, j))
        for k in range(height + width):
            value = rest[k, j] / rest[i, j] if k < height else rest[i, k - height]
            factor[k] = value if abs(value) > NEGLIGIBLE else 0.0
        for row in range(height):
            for column in range(width):
                rest[row, column] -= factor[row] * factor[height + column]
    return pivots


@compiled
def as_factors(values: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """By kernel, term, and the row offsets followed by the column offsets."""
    return values.reshape(-1, min(shape[0], shape[1]), shape[0] + shape[1])


@compiled
def separate(kernels: np.ndarray, shape: np.ndarray) -> np.ndarray:
    tables = kernels.reshape(-1, shape[0], shape[1])
    result = np.zeros(len(tables) * min(shape[0], shape[1]) * (shape[0] + shape[1]))
    for k in range(len(tables)):
        _eliminate(tables[k], as_factors(result, shape)[k])
    return result


@compiled
def separate_back(seed: np.ndarray, kernels: np.ndarray, shape: np.ndarray) -> np.ndarray:
    height, width = shape[0], shape[1]
    tables, seeds = kernels.reshape(-1, height, width), as_factors(seed.copy(), shape)
    slopes = np.zeros(tables.shape)
    for k in range(len(tables)):
        factors, slope = np.zeros(seeds[k].shape), slopes[k]
        pivots = _eliminate(tables[k], factors)
        for term in range(len(pivots) - 1, -1, -1):
            (i, j), factor, pull = pivots[term], factors[term], seeds[k, term]
            for row in range(height):
                for column in range(width):
                    pull[row] -= slope[row, column] * factor[height + column]
                    pull[height + column] -= slope[row, column] * factor[row]
            for row in range(height):
                slope[row, j] += pull[row] / factor[height + j]
                slope[i, j] -= pull[row] * factor[row] / factor[height + j]
            for column in range(width):
                slope[i, column] += pull[height + column]
    return slopes.ravel()


@compiled
def _block(factor: np.ndarray, source: Box, target: Box, axis: int) -> np.ndarray:
    """Along one axis, the matrix from the source's places to the target's."""
    block = np.empty((target[axis + 2], source[axis + 2]))
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            block[i, j] = factor[abs(target[axis] + i - source[axis] - j)]
    return block


@compiled
def _fold(slope: np.ndarray, block: np.ndarray, shift: int) -> None:
    """The adjoint of `_block`."""
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            slope[abs(shift + i - j)] += block[i, j]


@compiled
def spread(
    field: np.ndarray, source: Box, target: Box, factors: np.ndarray, kernel: int, height: int
) -> np.ndarray:
    """A field on the box `source`, convolved with a kernel, on the box `target`."""
    if not len(factors):
        return field.copy()
    result = np.zeros((target[2], target[3]))
    for term in range(factors.shape[1]):
        if not factors[kernel, term].any():
            break
        down = _block(factors[kernel, term, :height], source, target, 0)
        across = _block(factors[kernel, term, height:], source, target, 1)
        result += down @ field @ across.T
    return result


@compiled
def spread_back(
    seed: np.ndarray,
    field: np.ndarray,
    source: Box,
    target: Box,
    factors: np.ndarray,
    kernel: int,
    height: int,
    slopes: np.ndarray,
) -> np.ndarray:
    """The gradient of `spread` for its field. That for its factors is added to `slopes`."""
    if not len(factors):
        return seed.copy()
    result = np.zeros(field.shape)
    for term in range(factors.shape[1]):
        if not factors[kernel, term].any():
            break
        down = _block(factors[kernel, term, :height], source, target, 0)
        pulled = seed @ _block(factors[kernel, term, height:], source, target, 1)
        _fold(slopes[kernel, term, :height], pulled @ field.T, target[0] - source[0])
        _fold(slopes[kernel, term, height:], seed.T @ (down @ field), target[1] - source[1])
        result += down.T @ pulled
    return result


@compiled
def on_grid(values: np.ndarray, place: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """From a vector by layer and cell, to (layer, row, column) with 0 outside the habitat."""
    grids = np.zeros((len(values) // len(place), shape[0] * shape[1]))
    for layer in range(len(grids)):
        for cell in range(len(place)):
            grids[layer, place[cell]] = values[layer * len(place) + cell]
    return grids.reshape(len(grids), shape[0], shape[1])


@compiled
def off_grid(grids: np.ndarray, place: np.ndarray) -> np.ndarray:
    flat, values = grids.reshape(len(grids), -1), np.empty(len(grids) * len(place))
    for layer in range(len(grids)):
        for cell in range(len(place)):
            values[layer * len(place) + cell] = flat[layer, place[cell]]
    return values


@compiled
def pick(field: np.ndarray, box: Box, kernel: np.ndarray, at: int, width: int, u: float) -> int:
    """A place in the box, in proportion to its field times the kernel about the place `at`."""
    (row, column), total, chosen = divmod(at, width), 0.0, at
    top, bottom = max(box[0], row + 1 - len(kernel)), min(box[0] + box[2], row + len(kernel))
    reach = kernel.shape[1]
    left, right = max(box[1], column + 1 - reach), min(box[1] + box[3], column + reach)
    for i in range(top, bottom):
        for j in range(left, right):
            total += field[i - box[0], j - box[1]] * kernel[abs(i - row), abs(j - column)]
    total *= u
    for i in range(top, bottom):
        for j in range(left, right):
            weight = field[i - box[0], j - box[1]] * kernel[abs(i - row), abs(j - column)]
            if weight > 0:
                total, chosen = total - weight, i * width + j
                if total <= 0:
                    return chosen
    return chosen
