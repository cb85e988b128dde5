"""Placeholders for covariates, so that one expression can be evaluated on any table of cases."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import held, substitute
from scrmodels.errors import DataError


@dataclass(frozen=True, eq=False)
class Column:
    """`values(frame)` has a row for each of the frame's, from its `variables` alone.

    They are read at the activity centre if `at_centre`, and otherwise at the trap.
    """

    variables: tuple[str, ...]
    values: Callable[[pd.DataFrame], np.ndarray]
    at_centre: bool = False


def placeholder(column: Column, width: int | None = None, *, codes: bool = False) -> TensorVariable:
    """A tensor of shape (1, 1), or (1, 1, width), that stands for a column of numbers or codes."""
    shape = (1, 1) if width is None else (1, 1, width)
    variable = pytensor.shared(np.full(shape, 0 if codes else np.nan), shape=shape)
    variable.tag.column = column
    return variable


def factor(name: str, levels: list[str], *, at_centre: bool = False) -> TensorVariable:
    """The placeholder for a variable's position among its `levels`."""

    def codes(frame: pd.DataFrame) -> np.ndarray:
        return pd.Index(levels).get_indexer(pd.Index(_known(frame, name).map(label)))

    return placeholder(Column((name,), codes, at_centre), codes=True)


def number(name: str, *, at_centre: bool = False) -> TensorVariable:
    return placeholder(
        Column((name,), lambda frame: _known(frame, name).to_numpy(float), at_centre)
    )


def _known(frame: pd.DataFrame, name: str) -> pd.Series:
    require_values("The model", frame[[name]])
    return frame[name]


def require_values(user: str, frame: pd.DataFrame) -> None:
    """The frame's index should say where each row is from."""
    faults = [
        f"{user} needs {name}, which is missing at {column.index[column.isna()][0]} "
        f"({column.isna().sum():,} missing in all). Fill it in, or leave it out."
        for name, column in frame.items()
        if column.isna().any()
    ]
    if faults:
        raise DataError(faults)


def label(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def columns_in(*expressions: TensorVariable) -> dict[TensorVariable, Column]:
    return {v: v.tag.column for v in graph_inputs(expressions) if hasattr(v.tag, "column")}


def variables_of(columns: Iterable[Column]) -> list[str]:
    return sorted({name for column in columns for name in column.variables})


def with_values(
    expression: TensorVariable, values: Mapping[TensorVariable, np.ndarray]
) -> TensorVariable:
    return substitute([expression], {v: held(a.astype(v.dtype)) for v, a in values.items()})[0]


def fill(expression: TensorVariable, frame: pd.DataFrame) -> TensorVariable:
    """`expression` with its first axis running over the rows of `frame`."""
    columns = columns_in(expression)
    return with_values(expression, {v: c.values(frame)[:, None] for v, c in columns.items()})


def distinct_rows(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The position of each distinct row, in sorted order, and every row's place among them."""
    if frame.columns.empty:
        return np.zeros(min(len(frame), 1), int), np.zeros(len(frame), int)
    codes = frame.groupby(list(frame.columns), dropna=False).ngroup().to_numpy()
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return first, inverse
