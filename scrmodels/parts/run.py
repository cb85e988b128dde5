"""A fit in the making, and the means to evaluate the model's graph at its draws."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import substitute
from scrmodels.engine.numpy_mode import INTERPRETED, plain
from scrmodels.parts.design import Design

# A variable of the model whose name a family needs, such as N, is kept with this ending.
DISPLACED = "_in_model"


class Draws:
    """What a fit in the making and a stored one have in common."""

    groups: dict[str, xr.Dataset]

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def n_draws(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def draws(self, name: str) -> np.ndarray:
        """A variable's draws.

        Parameters
        ----------
        name
            Any in the posterior.

        Returns
        -------
        ndarray
            An array, with the chains end to end on its first axis.

        Examples
        --------
        >>> run.draws("N").mean()
        """
        values = self.posterior[name].transpose("chain", "draw", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def coefficients(self, formula: str, n_terms: int) -> np.ndarray:
        """(draw, term). A prior's function may return one variable that stands for every term."""
        if not n_terms:
            return np.zeros((self.n_draws, 0))
        values = self.draws(f"{formula}_coef").reshape(self.n_draws, -1)
        return np.broadcast_to(values, (self.n_draws, n_terms))

    def spread(self, n: int) -> np.ndarray:
        """The positions of up to `n` draws, evenly spread over the chains."""
        return np.linspace(0, self.n_draws - 1, min(n, self.n_draws)).astype(int)


@dataclass
class Run(Draws):
    """A fit, as the methods of a `Family` get it.

    Parameters
    ----------
    model, groups, rng
        The model that was sampled, its fit's groups, and a generator for further draws.
    names
        The named variables of the model that was built, so that nodes of its graph can be carried
        over to one from `pm.do` or the like.
    cores
        How many may be used.

    Examples
    --------
    >>> run = scr.parts.Run(model, {"posterior": idata.posterior.copy()}, np.random.default_rng(1))
    """

    model: pm.Model
    groups: dict[str, xr.Dataset]
    rng: np.random.Generator
    names: Mapping[TensorVariable, str] = field(default_factory=dict)
    cores: int = 1

    def add(self, name: str, values: np.ndarray, dims: Sequence[str] = (), **attrs: str) -> None:
        """Add a variable to the posterior.

        Parameters
        ----------
        name, values
            Its name, and its draws with the chains end to end, as `draws` returns them.
        dims, **attrs
            The names of its further axes, and its attributes.

        Examples
        --------
        >>> run.add("radius_95", 2.45 * run.draws("sigma"), units="m")
        """
        if name in self.posterior and name in self.model.named_vars:
            self.posterior[name + DISPLACED] = self.posterior[name]
        self.posterior[name] = (("chain", "draw", *dims), self._by_chain(values), attrs)

    def add_log_likelihood(self, values: np.ndarray, animals: Sequence[str], **attrs: str) -> None:
        """Add the log probability of each animal's history, given that it was detected.

        Parameters
        ----------
        values, animals, **attrs
            The values by (draw, animal), the animals' ids, and attributes.

        Examples
        --------
        >>> values = idata.log_likelihood["detections"].to_numpy().reshape(run.n_draws, -1)
        >>> run.add_log_likelihood(values, survey.animals)
        """
        coords = {name: self.posterior[name] for name in ("chain", "draw")}
        ours = xr.Dataset(
            {"detections": (("chain", "draw", "animal"), self._by_chain(values), attrs)},
            coords | {"animal": list(animals)},
        )
        self.groups["log_likelihood"] = ours.merge(self.groups.get("log_likelihood", xr.Dataset()))

    def add_design(self, design: Design) -> None:
        """Keep a formula for `predict`."""
        if design.is_kept:
            self.groups[f"{design.formula.name}_design"] = design.to_dataset()

    def carried(self, nodes: Iterable[TensorVariable]) -> list[TensorVariable]:
        """Nodes of the graph that was built, as they stand in the model that was sampled."""
        model = self.model
        named = {old: model.named_vars.get(name, old) for old, name in self.names.items()}
        nodes = [pt.as_tensor_variable(node) for node in nodes]
        return substitute(nodes, {old: new for old, new in named.items() if new is not old})

    def evaluator(
        self, outputs: Sequence[TensorVariable], given: Sequence[TensorVariable] = ()
    ) -> Callable[..., list[np.ndarray]]:
        """Prepare to evaluate nodes of the graph, edits included.

        Parameters
        ----------
        outputs
            The nodes. Any `.dist()` among them is drawn afresh at each call.
        given
            Nodes whose values you will supply, such as new activity centres.

        Returns
        -------
        callable
            A function from a draw's position, and a value for each of `given`, to the outputs'
            values.

        Examples
        --------
        >>> run.evaluator([model["D"] * model["sigma"] ** 2])(0)
        """
        nodes = self.carried([*outputs, *given])
        outputs, given = nodes[: len(outputs)], nodes[len(outputs) :]
        reached = set(ancestors(outputs, blockers=[*given, *self.model.basic_RVs])) - set(given)
        free = [rv for rv in self.model.free_RVs if rv in reached]
        inputs = {node: node.type() for node in (*free, *given)}
        observed = {rv: self.model.rvs_to_values[rv] for rv in self.model.observed_RVs}
        function = compile_graph(
            list(inputs.values()),
            substitute(outputs, observed | inputs),
            random_seed=int(self.rng.integers(2**31)),
            mode=INTERPRETED,
            on_unused_input="ignore",
        )
        values = [self.values_of(rv.name).astype(rv.dtype) for rv in free]
        if not given and len(function.maker.fgraph.outputs) == len(outputs):
            function = plain(function)
        return lambda draw, *others: function(*(value[draw] for value in values), *others)

    def evaluate(
        self, outputs: Sequence[TensorVariable], draws: Iterable[int] | None = None
    ) -> Iterator[list[np.ndarray]]:
        """Evaluate nodes of the graph, edits included.

        Parameters
        ----------
        outputs, draws
            The nodes, and the positions of the draws: by default all.

        Returns
        -------
        iterator of list
            For each draw, a list of their values.

        Examples
        --------
        >>> list(run.evaluate([model["D"] * model["sigma"] ** 2], range(5)))
        """
        return map(self.evaluator(outputs), range(self.n_draws) if draws is None else draws)

    def values_of(self, name: str) -> np.ndarray:
        """The draws of a variable of the model, even one that `pm.do` or `pm.observe` has fixed.

        Parameters
        ----------
        name
            The variable's.

        Returns
        -------
        ndarray
            As for `draws`.

        Examples
        --------
        >>> run.values_of("sigma").mean()
        """
        for stored in (name + DISPLACED, name):
            if stored in self.posterior:
                return self.draws(stored)
        if self.model[name] in self.model.free_RVs:
            raise ValueError(f"The fit has no draws of {name}. Pass the fit of this model, whole.")
        return np.array([value for (value,) in self.evaluate([self.model[name]])])

    def _by_chain(self, values: np.ndarray) -> np.ndarray:
        sizes = self.posterior.sizes
        return values.reshape(sizes["chain"], sizes["draw"], *values.shape[1:])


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
