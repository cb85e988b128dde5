"""A fit in the making, and the means to evaluate the model's graph at its draws."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.draws import Draws
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.formulas import Design
from scrmodels.survey.arrays import pack_columns


@dataclass
class Run(Draws):
    model: pm.Model
    spec: ModelSpec
    groups: dict[str, xr.Dataset]
    rng: np.random.Generator

    def add(self, name: str, values: np.ndarray, dims: Sequence[str] = (), **attrs: Any) -> None:
        """Add draws, shaped as `draws` returns them, to the posterior."""
        shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"], *values.shape[1:])
        self.posterior[name] = (("chain", "draw", *dims), values.reshape(shape), attrs)

    def add_log_likelihood(self, values: np.ndarray, animals: Sequence[str]) -> None:
        """Add the log probability of each animal's history, given that it was detected."""
        shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"], len(animals))
        coords = {name: self.posterior[name] for name in ("chain", "draw")}
        self.groups["log_likelihood"] = xr.Dataset(
            {"detections": (("chain", "draw", "animal"), values.reshape(shape))},
            coords | {"animal": list(animals)},
        )

    def add_design(self, design: Design) -> None:
        """Keep a formula for `predict`. Splines and factors need the values they were made from."""
        if design.columns:
            columns = pack_columns(design.frame, "variable", ("case",))
            notes = {"formula": design.formula.text}
            self.groups[f"{design.formula.name}_design"] = xr.Dataset(columns, attrs=notes)

    def spread(self, n: int) -> np.ndarray:
        """The positions of up to `n` draws, evenly spread over the chains."""
        return np.linspace(0, self.n_draws - 1, min(n, self.n_draws)).astype(int)

    def evaluator(
        self, outputs: Sequence[TensorVariable], mode: Any = INTERPRETED
    ) -> Callable[[int], list[np.ndarray]]:
        """A function from a draw's position to the values of graph nodes, edits included."""
        reached = set(ancestors(outputs, blockers=self.model.free_RVs))
        inputs = {rv: rv.type() for rv in self.model.free_RVs if rv in reached}
        graphs = graph_replace(list(outputs), inputs) if inputs else list(outputs)
        function = pytensor.function(list(inputs.values()), graphs, mode=mode)
        values = [self.draws(rv.name).astype(rv.dtype) for rv in inputs]
        return lambda draw: function(*(value[draw] for value in values))

    def evaluate(
        self, outputs: Sequence[TensorVariable], draws: Sequence[int] | np.ndarray | None = None
    ) -> Iterator[list[np.ndarray]]:
        """`outputs` at each of `draws`, or at every draw."""
        return map(self.evaluator(outputs), range(self.n_draws) if draws is None else draws)


def as_dataset(model: pm.Model, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Arrays of (chain, draw, ...) by variable name, with the model's dims and coordinates."""
    variables = {}
    for name, array in draws.items():
        dims = model.named_vars_to_dims.get(name) or [None] * (array.ndim - 2)
        dims = [dim or f"{name}_dim_{n}" for n, dim in enumerate(dims)]
        variables[name] = (("chain", "draw", *dims), array)
    dataset = xr.Dataset(variables)
    sizes = {str(dim): size for dim, size in dataset.sizes.items()}
    return dataset.assign_coords(
        {d: list(model.coords.get(d) or range(n)) for d, n in sizes.items()}
    )
