"""Covariates of the spatial count model: on the encounter rate, and on where centres lie."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import softmax

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.strauss.thinning import make_thinning
from scrmodels.parts.effects import linear
from scrmodels.parts.formulas import Design, Formula
from scrmodels.survey.counts import Counts


class RateCovariates:
    """Effort times exp(covariates x coefficients), by trap and occasion.

    `matrix` has a centred row for each open trap and occasion, in the order of `trap`, `occasion`.
    """

    def __init__(self, counts: Counts, formula: str) -> None:
        self.effort = counts.effort
        self.trap, self.occasion = np.nonzero(counts.effort)
        parsed = Formula("baseline", formula)
        frame = self._frame(counts, parsed)
        self.design = Design(parsed, frame, counts.effort[self.trap, self.occasion])
        self.matrix = self.design.centred(frame)

    def exposure(self, coefficients: TensorVariable) -> TensorVariable:
        effort = pt.constant(np.array(self.effort))
        if not self.design.columns:
            return effort
        effects = effort.zeros_like()[self.trap, self.occasion]
        return effort * pt.exp(effects.set(linear(self.matrix, coefficients)))

    def _frame(self, counts: Counts, formula: Formula) -> pd.DataFrame:
        occasions = np.arange(counts.n_occasions)
        labels = [str(k + 1).zfill(len(str(counts.n_occasions))) for k in occasions]
        sources: list[tuple[Any, Any]] = [
            (dict(zip("xy", counts.traps.xy.T, strict=True)), self.trap),
            ({"t": np.array(labels, object), "T": occasions.astype(float)}, self.occasion),
            (counts.traps.covariates, self.trap),
            (counts.occasion_covariates, self.occasion),
            (counts.trap_occasion_covariates, (self.trap, self.occasion)),
        ]
        formula.require({name for table, _ in sources for name in table})
        columns = {}
        for name in formula.variables:
            values, *others = (
                np.asarray(table[name])[at] for table, at in sources if name in table
            )
            if others:
                raise DataError(f"{formula} uses {name!r}, which has two meanings. Rename one.")
            columns[name] = values
        if not columns:
            return pd.DataFrame(index=range(len(self.trap)))
        places = zip(counts.traps.ids[self.trap], self.occasion + 1, strict=True)
        return pd.DataFrame(columns, [f"trap {j}, occasion {k}" for j, k in places])


class Surface(NamedTuple):
    """Square cells from (left, bottom). `kind[row, column]` is a row of `matrix` and `share`."""

    left: float
    bottom: float
    spacing: float
    kind: np.ndarray
    matrix: np.ndarray
    share: np.ndarray


class DensityCovariates:
    """A density of centres proportional to exp(covariates x coefficients).

    It is constant within each cell of a mesh, so the sum over cells normalises it exactly.
    """

    def __init__(self, habitat: Habitat, formula: str, spacing: float | None) -> None:
        self.habitat = habitat
        if (cells := make_thinning(formula, habitat, spacing)) is None:
            self.design = Design(Formula("density", formula), pd.DataFrame())
            kind = np.zeros((1, 1), np.int64)
            self.surface = Surface(0.0, 0.0, np.inf, kind, np.zeros((1, 0)), np.ones(1))
        else:
            self.design, mesh = cells.design, cells.mesh
            left, bottom = map(float, mesh.origin)
            kind = cells.kind_at.astype(np.int64)
            self.surface = Surface(left, bottom, mesh.spacing, kind, cells.covariates, cells.share)

    def log_relative(self, centres: TensorVariable, coefficients: TensorVariable) -> TensorVariable:
        """The log of the density at each centre over the uniform density."""
        left, bottom, spacing, kind, matrix, share = self.surface
        row = pt.clip((centres[:, 1] - bottom) / spacing, 0, kind.shape[0] - 1).astype("int64")
        column = pt.clip((centres[:, 0] - left) / spacing, 0, kind.shape[1] - 1).astype("int64")
        effects = linear(matrix, coefficients)
        return effects[pt.constant(kind)[row, column]] - pt.logsumexp(effects + np.log(share))

    def misplaced(self, coefficients: np.ndarray, rng: np.random.Generator) -> float:
        """The share of the density that would move if covariates were read at every point."""
        points = self.habitat.random_points(4000, rng)
        frame = self.habitat.covariates_at(points, self.design.formula.variables)
        # A value that no cell has, missing or a new level, has no effect to compare.
        usable = frame.notna().all(axis=1)
        for name, known in self.design.frame.items():
            if not pd.api.types.is_numeric_dtype(known):
                usable &= frame[name].isin(known)
        exact = softmax(self.design.centred(frame[usable], clip=True) @ coefficients)
        on_cells = self.log_relative(pt.constant(points[usable]), pt.constant(coefficients))
        return float(np.abs(softmax(on_cells.eval(mode=INTERPRETED)) - exact).sum() / 2)
