"""A model's own density and priors, as functions of a kernel's variables on their natural scale."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import local_check_parameter_to_ninf_switch, replace_rvs_by_values
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels.engine.kernels.tables import PriorTable, tabulate
from scrmodels.engine.numpy_mode import INTERPRETED

Point = Mapping[str, np.ndarray]
NODES_AT_ONCE = 500


def named_parents(nodes: Iterable[TensorVariable]) -> list[TensorVariable]:
    """The nearest named variables of the current model that `nodes` are, or are made from."""
    named = list(pm.modelcontext(None).named_vars.values())
    reached = set(ancestors(nodes, blockers=named))
    return [variable for variable in named if variable in reached]


class PointFunction:
    """A compiled graph that takes its inputs from a mapping, by name."""

    def __init__(
        self, outputs: list[TensorVariable], candidates: Sequence[TensorVariable], **options: object
    ) -> None:
        reached = set(ancestors(outputs))
        inputs = [variable for variable in candidates if variable in reached]
        self.inputs = [(variable.name, variable.dtype) for variable in inputs]
        self.function = compile_graph(inputs, outputs, on_unused_input="ignore", **options)

    def __call__(self, point: Point) -> list[np.ndarray]:
        return self.function(*(np.asarray(point[name], dtype) for name, dtype in self.inputs))


class Target:
    """The model, with the variables `moved` on their natural scale and the rest as PyMC has them.

    A kernel proposes natural values, so the density here has no Jacobian for what it moves. It
    keeps the Jacobians of other variables, whose bounds may depend on what moves.
    """

    def __init__(
        self,
        model: pm.Model,
        moved: Sequence[str],
        read: Sequence[str],
        options: Mapping[str, object],
    ) -> None:
        rvs = [model[name] for name in moved]
        self.natural = {rv.name: rv.type(name=rv.name) for rv in rvs}
        values = dict(model.rvs_to_values) | {rv: self.natural[rv.name] for rv in rvs}
        transforms = dict(model.rvs_to_transforms) | dict.fromkeys(rvs)
        maps = {"rvs_to_values": values, "rvs_to_transforms": transforms}
        self.inputs = [values[rv] for rv in model.free_RVs]
        terms = [
            *transformed_conditional_logp(model.basic_RVs, **maps),
            *replace_rvs_by_values(model.potentials, **maps),
        ]
        names = [variable.name for variable in (*model.basic_RVs, *model.potentials)]
        self.terms = dict(zip(names, terms, strict=True))
        total = pt.sum([term.sum() for term in terms])
        self._log_density = PointFunction([total], self.inputs, **options)

        self.read_names = list(read)
        self.value_names = [model.rvs_to_values[rv].name for rv in rvs]
        wanted = model.replace_rvs_by_values([model[name] for name in read])
        self._read = PointFunction(wanted, model.value_vars, mode=INTERPRETED)
        stored = [
            rv if (t := model.rvs_to_transforms[rv]) is None else t.forward(rv, *rv.owner.inputs)
            for rv in rvs
        ]
        stored = replace_rvs_by_values(stored, **maps)
        self._write = PointFunction(stored, self.inputs, mode=INTERPRETED)

    def log_density(self, point: Point) -> float:
        return float(self._log_density(point)[0])

    def read(self, point: Point) -> dict[str, np.ndarray]:
        """Natural values, by the variables' own names."""
        return dict(zip(self.read_names, map(np.array, self._read(point)), strict=True))

    def write(self, point: Point) -> dict[str, np.ndarray]:
        """The moved variables as PyMC stores them. Not finite where a transform cannot reach."""
        with np.errstate(all="ignore"):
            return dict(zip(self.value_names, map(np.array, self._write(point)), strict=True))

    def terms_of(self, name: str) -> dict[str, TensorVariable]:
        """The terms of the density in which `name` is the only moved variable."""
        moved = set(self.natural.values())
        return {
            key: term
            for key, term in self.terms.items()
            if moved.intersection(ancestors([term])) == {self.natural[name]}
        }


class Tabulator:
    """Makes one variable's table, and makes it again when a held variable in it has changed.

    The table depends on nothing that the kernel moves, so both directions of a run share it.
    """

    def __init__(
        self, target: Target, name: str, start: np.ndarray, counted: bool, own_term_only: bool
    ) -> None:
        variable = target.natural[name]
        terms = {name: target.terms[name]} if own_term_only else target.terms_of(name)
        self.start, self.counted = start, counted
        nodes = pt.dvector("nodes__")
        if counted:
            terms.pop(name, None)
            batch = pt.arange(len(start)) < nodes[:, None]
        else:
            batch = pt.broadcast_to(
                pt.shape_padright(nodes, start.ndim), (nodes.shape[0], *start.shape)
            )
        if counted or start.size == 1:
            density = sum((term.sum() for term in terms.values()), pt.constant(0.0, dtype=float))
        else:
            density = terms[name]
        graph = FunctionGraph(outputs=[density], clone=True, copy_inputs=False, copy_orphans=False)
        in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
        density = graph.outputs[0]
        if variable in set(ancestors([density])):
            density = vectorize_graph(density, {variable: batch.astype(variable.dtype)})
        else:
            density = pt.zeros_like(nodes)
        self.function = PointFunction([density], [nodes, *target.inputs], mode=INTERPRETED)
        self.held: list[bytes] | None = None

    def __call__(self, point: Point) -> PriorTable:
        held = [point[name].tobytes() for name, _ in self.function.inputs if name != "nodes__"]
        if held != self.held:
            self.held = held
            self.table = self._make(point)
        return self.table

    def _make(self, point: Point) -> PriorTable:
        def log_density(nodes: np.ndarray) -> np.ndarray:
            # In parts, because a term may hold a user's data, once for each node.
            parts = np.array_split(nodes, len(nodes) // NODES_AT_ONCE + 1)
            return np.concatenate([self.function({**point, "nodes__": part})[0] for part in parts])

        if not self.counted:
            return tabulate(log_density, self.start)
        nodes = np.arange(len(self.start) + 1.0)
        with np.errstate(all="ignore"):
            values = log_density(nodes)
        # The term may care which slots are members, so it cannot be trusted to rule out any N.
        finite = np.isfinite(values)
        if not finite.all():
            values = np.where(finite, values, values[finite].min() - 3 if finite.any() else 0.0)
        return PriorTable(True, nodes, values[None, :].astype(float))


def make_tabulator(target: Target, name: str, point: Point, *, counted: bool) -> Tabulator:
    """With users' terms if they can be tabulated. If not, the acceptance rule allows for them."""
    start = target.read(point)[name]
    try:
        tabulator = Tabulator(target, name, start, counted, own_term_only=False)
        tabulator(point)
    except Exception:
        # A user's Op may raise anything at the far-out values of a table.
        return Tabulator(target, name, start, counted, own_term_only=True)
    return tabulator
