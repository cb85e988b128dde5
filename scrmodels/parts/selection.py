"""Resource selection within a home range (Royle, Chandler, Sun and Fuller 2013)."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import TINY, held
from scrmodels.engine.patches import finest_raster
from scrmodels.engine.quadrature import Resolution
from scrmodels.engine.sparse import Runs
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_PAIRS
from scrmodels.parts.formulas import Formula
from scrmodels.parts.priors import Priors
from scrmodels.parts.regression import habitat_design, linear, make_effects

# The normalising sum reads the covariates on cells this many times finer than the mesh, at most.
FINER = 4


class Selection:
    """Adds `selection_coef`, the effects of habitat covariates on the log of a place's use.

    Parameters
    ----------
    habitat, formula, priors
        Places that lack one of the formula's covariates are never used.

    Examples
    --------
    >>> with pm.Model():
    ...     use = scr.parts.Selection(habitat, "~ x")
    """

    def __init__(self, habitat: Habitat, formula: str, priors: Priors | None = None) -> None:
        self.habitat = habitat
        self.design = habitat_design(Formula("selection", formula), habitat, None)[0]
        self.coefs = make_effects(self.design, priors or Priors()).coefs

    def at(self, xy: np.ndarray, names: list[str]) -> TensorVariable:
        """The use of some places.

        Parameters
        ----------
        xy, names
            The places, and what errors should call them.

        Returns
        -------
        TensorVariable
            The log of each one's use, which is 0 at the habitat's mean covariates.

        Examples
        --------
        >>> use.at(traps.xy, list(traps.ids))
        """
        return linear(self.design.centred(self._covariates(xy).set_axis(names)), self.coefs)

    def available(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which places have covariates, and the design matrix of those that do."""
        frame = self._covariates(xy)
        known = frame.notna().all(axis=1)
        for name, levels in self.design.frame.select_dtypes(exclude="number").items():
            known &= frame[name].isin(levels)
        return known.to_numpy(), self.design.centred(frame[known])

    def mean_use(
        self,
        owner: np.ndarray,
        group: np.ndarray,
        xy: np.ndarray,
        sigma: TensorVariable,
        resolution: Resolution,
    ) -> TensorVariable:
        """For each centre `xy`, the mean use under a normal range whose SD is `sigma[group]`.

        The centres of one `owner` lie on a small lattice, and the normal's two axes are
        independent. So each owner's means are two matrix products with a window of cells.
        """
        corner, width = self._cells(resolution.spacing / FINER)
        owners, owner = np.unique(owner, return_inverse=True)
        reach = min(resolution.radius, 10 * resolution.scale)
        edges, index, gaps = [], [], []
        for axis in range(2):
            lines, line = np.unique(np.c_[owner, xy[:, axis]], axis=0, return_inverse=True)
            whose = lines[:, 0].astype(int)
            place = np.arange(len(lines)) - np.searchsorted(whose, whose)
            padded = np.repeat(lines[place == 0, 1:], place.max() + 1, axis=1)
            padded[whose, place] = lines[:, 1]
            first = np.floor((padded[:, :1] - reach - corner[axis]) / width[axis])
            n_cells = int((np.ptp(padded, axis=1).max() + 2 * reach) / width[axis]) + 2
            edges.append(corner[axis] + width[axis] * (first + np.arange(n_cells + 1)))
            index.append(place[line.ravel()])
            gaps.append(edges[-1][:, None, None, :] - padded[:, None, :, None])
        x, y = ((one[:, 1:] + one[:, :-1]) / 2 for one in edges)
        if (size := x.size * y.shape[1]) > MAX_PAIRS:
            raise DataError(
                f"Selection would be summed over {size:,} cells, past the limit of {MAX_PAIRS:,}. "
                "Use a wider spacing or a shorter radius."
            )
        middles = np.stack(np.broadcast_arrays(x[:, None, :], y[:, :, None]), axis=-1)
        known, matrix = self.available(middles.reshape(-1, 2))
        rows, same = np.unique(matrix, axis=0, return_inverse=True)
        spread = Runs.of_entries(np.flatnonzero(known), same.ravel())
        use = spread.times(pt.exp(linear(rows, self.coefs)), size)
        use = use.reshape((len(owners), 1, *middles.shape[1:3]))

        below = (pt.erf(held(gap / np.sqrt(2)) / sigma[:, None, None]) / 2 for gap in gaps)
        across, up = (share[..., 1:] - share[..., :-1] for share in below)
        means = (up @ use @ across.swapaxes(-1, -2)).ravel()
        shape = (len(owners), group.max() + 1, gaps[1].shape[2], gaps[0].shape[2])
        wanted = np.ravel_multi_index((owner, group, index[1], index[0]), shape)
        return Runs.of_entries(np.arange(len(xy)), wanted).times(means, len(xy)) + TINY

    def _cells(self, finest: float) -> tuple[np.ndarray, np.ndarray]:
        """A corner and the sides of cells: a raster's own, which is exact, unless they are tiny."""
        names = self.design.formula.variables
        if (raster := finest_raster(self.habitat, names)) is None:
            return np.zeros(2), np.full(2, finest)
        corner = np.array([raster.x_edges[0], raster.y_edges[0]])
        side = np.array([raster.x_edges[1], raster.y_edges[1]]) - corner
        if all(finest_raster(self.habitat, [name]) for name in names):
            return corner, side * np.maximum(finest // side, 1)
        return corner, side / np.ceil(side / finest) * np.maximum(finest // side, 1)

    def _covariates(self, xy: np.ndarray) -> pd.DataFrame:
        names = self.design.formula.variables
        return self.habitat.covariates_at(xy, names)[names]
