"""Counting sampled centres by cell, without a draws-by-cells array."""

import numpy as np


def count_moments(
    draw: np.ndarray, cell: np.ndarray, n_draws: int, n_cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and SD over `n_draws` of each cell's count, from each centre's draw and cell."""
    keys, counts = np.unique(draw.astype(np.int64) * n_cells + cell, return_counts=True)
    mean, square = (
        np.bincount(keys % n_cells, counts**power, n_cells) / (n_draws or np.nan)
        for power in (1, 2)
    )
    return mean, np.sqrt(np.maximum(square - mean**2, 0))
