"""Formulas such as "~ cover + bk": from a table of covariates to a design matrix."""

import ast
import difflib
import warnings
from collections.abc import Iterable

import formulaic
import numpy as np
import pandas as pd
import scipy.linalg
from formulaic.errors import FormulaicError

from scrmodels.errors import DataError

# Formulas are stored with fits and run again on loading, so they may call nothing else.
TRANSFORMS = ("C", "I", "bs", "cr", "cc", "poly", "center", "scale")
MATHEMATICS = ("log", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
FUNCTIONS = {*TRANSFORMS, *MATHEMATICS, *(f"np.{name}" for name in MATHEMATICS)}
CONTEXT = {name: getattr(np, name) for name in MATHEMATICS}
SYNTAX = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load, ast.BinOp),
    *(ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


class Formula:
    """The formula given for the builder's argument `name`. `variables` are those it uses."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.text = name, text
        if not isinstance(text, str):
            raise TypeError(
                f"{name} takes a formula such as '~ cover'. To fix a parameter, use priors."
            )
        try:
            self.terms = formulaic.Formula(text)
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"{self} cannot be read: {error}") from None
        if not isinstance(self.terms, formulaic.SimpleFormula) or "1" not in map(str, self.terms):
            raise ValueError(f"{self} must have nothing before the ~, and keep its intercept.")
        names: set[str] = set()
        for factor in (factor for term in self.terms for factor in term.factors):
            if factor.eval_method.value == "lookup":
                names.add(factor.expr)
            elif factor.eval_method.value == "python":
                names |= self._names_in(factor.expr)
        self.variables = sorted(names)

    def __str__(self) -> str:
        return f"{self.name}={self.text!r}"

    def require(self, available: Iterable[str]) -> None:
        """Refuse a variable that is not among those available."""
        known = sorted(available)
        for name in self.variables:
            if name not in known:
                near = difflib.get_close_matches(name, known, 1)
                hint = f" Did you mean {near[0]!r}?" if near else ""
                raise DataError(
                    f"{self} uses {name!r}, which is not known here.{hint} It can use: "
                    f"{', '.join(known)}."
                )

    def _names_in(self, code: str) -> set[str]:
        quoted = code.split("`")[1::2]
        plain = "0".join(code.split("`")[::2])

        def visit(node: ast.AST) -> set[str]:
            children = list(ast.iter_child_nodes(node))
            if isinstance(node, ast.Name):
                return {node.id}
            if isinstance(node, ast.Call) and ast.unparse(node.func) in FUNCTIONS:
                children.remove(node.func)
            elif not isinstance(node, SYNTAX):
                raise ValueError(
                    f"{self} cannot use {ast.unparse(node)}. A formula may hold arithmetic and the "
                    f"functions {', '.join(TRANSFORMS + MATHEMATICS)}."
                )
            return set().union(*map(visit, children))

        return visit(ast.parse(plain, mode="eval")) | set(quoted)


class Design:
    """A formula applied to `frame`, whose rows are the cases that the model will meet.

    `columns` names the coefficients, without the intercept. `centred(frame)` gives their design
    matrix less its weighted mean over the rows where `typical` holds. `whitening` maps
    coefficients of uncorrelated, unit-variance combinations of the columns to the user's own.
    The frame's index should say where each row is from: errors quote it.
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        weights: np.ndarray | None = None,
        typical: np.ndarray | None = None,
    ) -> None:
        formula.require(frame.columns)
        self.formula = formula
        self.frame = frame[formula.variables]
        self.columns: list[str] = []
        self.mean, self.covariance = np.zeros(0), np.zeros((0, 0))
        if not formula.variables:
            return
        self._require_values(self.frame)
        for name in formula.variables:
            if frame[name].nunique() < 2:
                raise DataError(
                    f"{formula} cannot be estimated: {name} is always {frame[name].iloc[0]}."
                )
        self._spec = self._build(formula.terms, self.frame).model_spec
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
        self.formula.require(frame.columns)
        frame = frame[self.formula.variables].copy()
        self._require_values(frame)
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

    def whitening(self, last: str | None = None) -> np.ndarray:
        """The coefficient of the column `last` gets the sign of the last whitened one."""
        order = np.argsort([column == last for column in self.columns], kind="stable")
        scale = np.sqrt(np.diag(self.covariance))
        correlation = self.covariance / np.outer(scale, scale)
        upper = scipy.linalg.cholesky(correlation[np.ix_(order, order)])
        return np.linalg.inv(upper)[np.argsort(order)] / scale[:, None]

    def _build(self, source: formulaic.Formula, frame: pd.DataFrame) -> formulaic.ModelMatrix:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                return formulaic.model_matrix(
                    source, frame.reset_index(drop=True), context=CONTEXT, na_action="ignore"
                )
        except (FormulaicError, formulaic.errors.DataMismatchWarning) as error:
            raise DataError(f"{self.formula} cannot be applied: {error}") from None

    def _require_values(self, frame: pd.DataFrame) -> None:
        faults = [
            f"{self.formula} needs {name}, which is missing at {column.index[column.isna()][0]} "
            f"({column.isna().sum():,} missing in all). Fill it in, or leave it out."
            for name, column in frame.items()
            if column.isna().any()
        ]
        if faults:
            raise DataError(faults)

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
