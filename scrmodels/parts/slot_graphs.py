"""Questions put to a graph with latent animals: what of a new population, or of one distance?"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pytensor
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from scrmodels.engine.graphs import substitute
from scrmodels.parts.run import Run


def redrawn(
    run: Run, names: Collection[str], nodes: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """`nodes`, in which `run.evaluator` will draw the variables `names` instead of reading them."""
    used = (rng for rv in run.model.basic_RVs if rv.name in names for rng in _generators(rv))
    # On a generator of its own, a variable is a copy that the model does not know.
    fresh = {rng: pytensor.shared(np.random.default_rng(0)) for rng in used}
    return substitute(run.carried(nodes), fresh)


def for_any_animal(
    node: TensorVariable, changes: Mapping[TensorVariable, TensorVariable]
) -> TensorVariable | None:
    """`node` with `changes` made, or None if it still holds a random array, as by slot."""
    others = set(ancestors([node], blockers=changes)) - set(changes)
    if any(_generators(variable) and variable.ndim for variable in others):
        return None
    return substitute([node], changes)[0]


def _generators(variable: Variable) -> list[Variable]:
    inputs = variable.owner.inputs if variable.owner else []
    return [source for source in inputs if isinstance(source.type, RandomType)]
