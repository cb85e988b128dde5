"""The Strauss density of activity centres, and the priors of its strength and range."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.engine.graphs import held
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_STRAUSS_STRENGTH
from scrmodels.models.strauss.table import StraussTable, checked_ranges, strauss_table
from scrmodels.parts.priors import Prior

# The paper's bound on a. Narrower priors use the same table.
USUAL_MAX_A = 3.0
within_table = CheckAndRaise(ValueError, "a lies outside the table of the Strauss constant.")
within_ranges = CheckAndRaise(ValueError, "b follows b_index. To fix it, use priors={'b': ...}.")


@dataclass(frozen=True, eq=False)
class Repulsion:
    """The variables `a`, `b` and `b_index`, their table, and b's prior on its ranges."""

    a: TensorVariable
    b: TensorVariable
    b_index: TensorVariable
    table: StraussTable
    sweeps: int
    weights: np.ndarray

    def log_density(self, z: TensorVariable, s: TensorVariable) -> TensorVariable:
        """The Strauss log density of the centres with z = 1, less their uniform log density."""
        ranges, knots = self.table.ranges, held(self.table.knots())
        # Other samplers propose an index past the ends, which its prior then refuses.
        index = pt.clip(self.b_index, 0, len(ranges) - 1)
        b, x, y = within_ranges(self.b, pt.eq(self.b, held(ranges)[index])), s[:, :1], s[:, 1:]
        close = (x - x.T) ** 2 + (y - y.T) ** 2 < b**2
        both = pt.eq(z, 1)[:, None] & pt.eq(z, 1)
        pairs = ((close & both).sum() - z.sum()) / 2

        a = within_table(self.a, self.a >= 0, self.a <= self.table.max_a)
        position = a / self.table.max_a * knots.shape[2]
        interval = pt.minimum(position.astype("int64"), knots.shape[2] - 1)
        cubic, t = knots[index, z.sum(), interval], position - interval
        return -a * pairs - (cubic[0] + t * (cubic[1] + t * (cubic[2] + t * cubic[3])))


def repel(
    z: TensorVariable,
    s: TensorVariable,
    priors: parts.Priors,
    habitat: Habitat,
    ranges: Sequence[float] | np.ndarray | None,
    sweeps: int,
    integration: str,
    progressbar: bool,
) -> Repulsion | None:
    """Add `a`, `b` and the Potential `strauss`, or nothing if a is fixed at 0.

    Call it once the other priors are made: a misspelt one is refused before the table takes time.
    """
    priors.refuse_unknown(["a", "b"])
    # b's prior only weights the ranges, and is never made.
    for_b = priors.given.pop("b", None)
    if isinstance(priors.given.get("a"), Real) and priors.given["a"] == 0:
        del priors.given["a"]
        return None
    if ranges is None:
        raise ValueError(
            "Give ranges, the distances that b can take, such as range(1, 11). For independent "
            "centres give priors={'a': 0}."
        )
    grid = checked_ranges(ranges)
    weights = _range_weights(for_b, grid)
    grid, weights = grid[weights > 0], weights[weights > 0]
    a = priors.make("a", default=pm.Uniform.dist(0.0, USUAL_MAX_A))
    max_a, max_n = max(_greatest_strength(a), USUAL_MAX_A), s.type.shape[0]
    index = pm.Categorical("b_index", weights) if len(grid) > 1 else pt.constant(0, dtype="int64")
    b = pm.Deterministic("b", held(grid)[pt.clip(index, 0, len(grid) - 1)])
    table = strauss_table(
        habitat,
        ranges=grid,
        max_n=max_n,
        max_a=max_a,
        sweeps=sweeps,
        integration=integration,
        progressbar=progressbar,
    )
    repulsion = Repulsion(a, b, index, table, int(sweeps), weights)
    pm.Potential("strauss", repulsion.log_density(z, s))
    return repulsion


def _greatest_strength(a: TensorVariable) -> float:
    """The most that a sampler can reach: the end of the interval that a's transform maps onto."""
    model = pm.modelcontext(None)
    transform = model.rvs_to_transforms.get(a)
    ends = pt.stack([a, a])
    if transform is not None:
        ends = transform.backward(pt.constant(np.array([-700.0, 700.0])), *a.owner.inputs)
    if not a.ndim and not set(ancestors([ends])) & {*model.basic_RVs, *model.data_vars}:
        with np.errstate(all="ignore"):
            values = ends.eval(mode=INTERPRETED)
        if values.min() >= 0 and values.max() <= MAX_STRAUSS_STRENGTH:
            return float(values.max())
    raise ValueError(
        "The table of the Strauss constant must cover every a that its prior allows, so that prior "
        f"must be continuous with fixed bounds between 0 and {MAX_STRAUSS_STRENGTH}, such as "
        "pm.Uniform.dist(0, 5) or pm.Truncated.dist(pm.Exponential.dist(1), lower=0, upper=5)."
    )


def _range_weights(prior: Prior | None, grid: np.ndarray) -> np.ndarray:
    """The prior probability of each range."""
    if prior is None:
        weights = np.ones(len(grid))
    elif isinstance(prior, Real):
        weights = np.isclose(grid, float(prior), rtol=1e-9, atol=0).astype(float)
    else:
        weights = _density_on_grid(prior, grid)
    if not (np.isfinite(weights).all() and weights.sum() > 0):
        raise ValueError(f"The prior for b must allow one of the ranges, {grid.tolist()}.")
    return weights / weights.sum()


def _density_on_grid(prior: Prior, grid: np.ndarray) -> np.ndarray:
    with pm.Model(model=None) as apart:
        variable = prior("b") if callable(prior) and not isinstance(prior, type) else prior
    if (
        not isinstance(variable, TensorVariable)
        or variable.owner is None
        or variable.ndim
        or apart.free_RVs not in ([], [variable])
        or apart.potentials
    ):
        raise TypeError("The prior for b must be one distribution without hyperparameters.")
    if isinstance(variable.owner.op, pm.Categorical):
        weights = variable.owner.inputs[-1].eval(mode=INTERPRETED)
        if len(weights) != len(grid):
            raise ValueError(f"A Categorical prior for b needs {len(grid)} weights, one a range.")
        return weights
    discrete = variable.dtype.startswith("int")
    with np.errstate(all="ignore"):
        weights = np.exp(pm.logp(variable, grid, warn_rvs=False).eval(mode=INTERPRETED))
    if discrete and not (np.all(grid % 1 == 0) and np.isclose(weights.sum(), 1)):
        raise ValueError(
            f"A discrete prior for b must lie wholly on the ranges, {grid.tolist()}, which the "
            "table covers. Change ranges, or give a pm.Categorical.dist with a weight for each."
        )
    return weights
