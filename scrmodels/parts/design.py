"""From a formula and a table of covariates to a design matrix."""

import json
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import formulaic
import numpy as np
import pandas as pd
import scipy.linalg
import xarray as xr
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from pytensor.tensor import TensorVariable

from scrmodels.engine.columns import Column, placeholder, require_values
from scrmodels.errors import DataError
from scrmodels.parts.formulas import MATHEMATICS, Formula, require_known
from scrmodels.survey.arrays import pack_columns, unpack_columns

CONTEXT = {name: getattr(np, name) for name in MATHEMATICS}
# formulaic's record of each transform's centre, scale, knots and the like.
Constants = Mapping[str, object]


class Design:
    """A formula applied to a table of covariates.

    `columns` names the coefficients, without the intercept. `centred(frame)` gives their design
    matrix less its weighted mean. `whitening` maps coefficients of uncorrelated, unit-variance
    combinations of the columns to the user's own.

    Parameters
    ----------
    formula, frame
        Its rows are the cases that the model will meet. Errors quote its index.
    weights, typical
        Each row's weight, and whether it counts towards the mean.
    population, constants
        Transforms such as `scale` take their constants from `population(variables)`, in which every
        row counts equally, or from those that were stored.
    levels
        Those of each random effect.
    at_centre
        Whether the variables are the habitat's.

    Examples
    --------
    >>> scr.parts.Design(scr.parts.Formula("baseline", "~ x * y"), traps.to_frame()).columns
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        weights: np.ndarray | None = None,
        typical: np.ndarray | None = None,
        *,
        population: Callable[[list[str]], pd.DataFrame] | None = None,
        constants: Constants | None = None,
        levels: Mapping[str, list[str]] | None = None,
        at_centre: bool = False,
    ) -> None:
        require_known(str(formula), formula.variables, frame.columns)
        self.formula, self.levels, self.at_centre = formula, dict(levels or {}), at_centre
        for group in self.levels:
            require_values(str(formula), frame[[group]])
            if len(self.levels[group]) < 2:
                raise DataError(f"{formula}: (1|{group}) needs two or more {group}s.")
        self.frame = frame[formula.variables]
        self.columns: list[str] = []
        self.mean, self.covariance = np.zeros(0), np.zeros((0, 0))
        if not formula.variables:
            return
        require_values(str(formula), self.frame)
        for name in formula.variables:
            if frame[name].nunique() < 2:
                raise DataError(
                    f"{formula} cannot be estimated: {name} is always {frame[name].iloc[0]}."
                )
        constants = dict(constants or {})
        for code, names in formula.calls.items() if population else ():
            alone = formulaic.Formula([Term([Factor(code, eval_method="python")])])
            rows = population(names) if population and names else self.frame
            constants |= self._build(alone, rows).model_spec.transform_state
        unfitted = formulaic.ModelSpec(formula.terms, transform_state=constants)
        self._spec = self._build(unfitted, self.frame).model_spec
        self.columns = list(self._spec.column_names[1:])
        matrix = self.matrix(self.frame)
        weights = np.ones(len(frame)) if weights is None else weights
        self.mean = np.average(matrix, 0, weights if typical is None else weights * typical)
        self.covariance = np.atleast_2d(np.cov(matrix.T, aweights=weights, ddof=0))
        self._require_full_rank(matrix)

    def matrix(self, frame: pd.DataFrame, *, clip: bool = False) -> np.ndarray:
        """On the user's scale. `clip` holds numbers to the range that was first seen."""
        if not self.columns:
            return np.zeros((len(frame), 0))
        require_known(str(self.formula), self.formula.variables, frame.columns)
        frame = frame[self.formula.variables].copy()
        require_values(str(self.formula), frame)
        for name, known in self.frame.items():
            if pd.api.types.is_numeric_dtype(known):
                frame[name] = pd.to_numeric(frame[name]).astype(float)
                if clip:
                    frame[name] = frame[name].clip(known.min(), known.max())
            else:
                frame[name] = frame[name].astype(str)
                if new := set(frame[name]) - set(known):
                    raise DataError(
                        f"{name} has no level {min(new)!r}. Its levels are {sorted(set(known))}."
                    )
        matrix = self._build(self._spec, frame).to_numpy(float)[:, 1:]
        if len(bad := np.argwhere(~np.isfinite(matrix))):
            row, column = bad[0]
            raise DataError(
                f"In {self.formula}, {self.columns[column]} is not finite at {frame.index[row]}."
            )
        return matrix

    def centred(self, frame: pd.DataFrame, *, clip: bool = False) -> np.ndarray:
        return self.matrix(frame, clip=clip) - self.mean

    @property
    def is_kept(self) -> bool:
        """Whether `predict` needs it. Otherwise the parameter itself is reported by session."""
        return bool(self.columns or set(self.formula.groups) - {"session"})

    @cached_property
    def placeholder(self) -> TensorVariable:
        """A centred row of the design, for whichever case an expression is evaluated at."""
        rows = partial(self.centred, clip=True)
        column = Column(tuple(self.formula.variables), rows, self.at_centre)
        return placeholder(column, len(self.columns))

    def to_dataset(self) -> xr.Dataset:
        """Splines and factors need the values and the constants that they were made with."""
        constants = self._spec.transform_state if self.columns else {}
        notes = {"formula": self.formula.text, "constants": json.dumps(_encoded(constants))}
        columns = pack_columns(self.frame, "variable", ("case",))
        # ArviZ 0 drops a group that has no variables.
        return xr.Dataset(columns or {"n_terms": xr.Variable((), 0)}, attrs=notes)

    @classmethod
    def from_dataset(cls, name: str, dataset: xr.Dataset) -> "Design":
        """Where no constants were stored, they came from the stored values, and do so again."""
        constants = json.loads(dataset.attrs.get("constants", "{}"), object_hook=_decoded)
        frame = pd.DataFrame(unpack_columns(dataset, "variable"))
        return cls(Formula(name, dataset.attrs["formula"]), frame, constants=constants)

    def whitening(self, last: str | None = None) -> np.ndarray:
        """The coefficient of the column `last` gets the sign of the last whitened one."""
        order = np.argsort([column == last for column in self.columns], kind="stable")
        scale = np.sqrt(np.diag(self.covariance))
        correlation = self.covariance / np.outer(scale, scale)
        upper = scipy.linalg.cholesky(correlation[np.ix_(order, order)])
        return np.linalg.inv(upper)[np.argsort(order)] / scale[:, None]

    def _build(
        self, source: formulaic.Formula | formulaic.ModelSpec, frame: pd.DataFrame
    ) -> formulaic.ModelMatrix:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                return formulaic.model_matrix(
                    source, frame.reset_index(drop=True), context=CONTEXT, na_action="ignore"
                )
        except (FormulaicError, formulaic.errors.DataMismatchWarning) as error:
            raise DataError(f"{self.formula} cannot be applied: {error}") from None

    def _require_full_rank(self, matrix: np.ndarray) -> None:
        scale = np.sqrt(np.diag(self.covariance))
        constant = np.ptp(matrix, axis=0) <= 1e-12 * np.abs(matrix).max(axis=0)
        if constant.any():
            name = self.columns[constant.argmax()]
            raise DataError(f"{self.formula} cannot be estimated: {name} never varies.")
        size, direction = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        if size[0] < 1e-11:
            names = [c for c, v in zip(self.columns, direction[:, 0], strict=True) if abs(v) > 1e-4]
            raise DataError(
                f"{self.formula} cannot be estimated: the effects of {', '.join(names)} cannot be "
                "told apart, from each other or from the intercept. Leave one out."
            )


def _encoded(value: object) -> object:
    """As JSON can hold it, with arrays and whole-number keys marked for `_decoded`."""
    if isinstance(value, dict):
        return {"pairs": [[key, _encoded(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray | np.generic):
        return {"array": value.tolist()} if value.ndim else value.item()
    return list(map(_encoded, value)) if isinstance(value, list | tuple) else value


def _decoded(marked: dict[str, list]) -> object:
    return np.array(marked["array"]) if "array" in marked else dict(marked.get("pairs", ()))
