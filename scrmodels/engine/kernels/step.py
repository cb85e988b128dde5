"""A PyMC step in which a compiled kernel's whole run is one Metropolis-Hastings proposal.

The kernel makes thousands of cheap moves, reversible for the density q that it assumes. The step
accepts the end of the run with probability min(1, p(new) q(old) / (p(old) q(new))), where p is the
model's own density. An unedited model almost always accepts, and an edited one stays exact.

To use it, subclass `Kernel` and call `use_kernel(kernel)` in the builder.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels.engine.kernels.tables import HELD, PriorTable, log_prior
from scrmodels.engine.kernels.target import Point, Target, make_tabulator
from scrmodels.errors import FitWarning

State = dict[str, np.ndarray]
Tables = Mapping[str, PriorTable]

# Runs are shortened while tuning until this share of them is accepted.
TARGET_ACCEPTANCE = 0.4
# Shortened runs are repeated, but each costs an evaluation of the model's density.
MAX_RUNS = 20


class Kernel(ABC):
    """Compiled moves for one model. It holds data only, and must pickle.

    These attributes name variables of the model. `state` has each one's natural value.

    - `latent`: always moved, with their priors written into the kernel, such as z and s.
    - `parameters`: continuous scalars or vectors, moved if `priors[name].free` and otherwise held.
      One is held when it is a fixed number, a function of other variables, the parent of another
      parameter, or given to another step. PyMC then samples whatever it depends on.
    - `held`: read and never moved.
    - `counted`: optionally a 0/1 vector in `latent`. `priors["N"]` is then a table, by its sum, of
      the terms besides its own prior that involve nothing else that moves: a user's Potential on N.

    A scalar's table holds every term in which it is the only moved variable: its prior given any
    hyperparameters, and users' Potentials. A vector's table holds each element's prior.

    Examples
    --------
    >>> class Still(scr.parts.Kernel):  # the least that is reversible: it moves nothing
    ...     def log_density(self, state): return 0.0
    ...     def run(self, state, priors, moves, scales, gain, rng): pass
    """

    latent: tuple[str, ...] = ("z", "s")
    parameters: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    counted: str | None = None
    # The length of a full run, in whatever unit `run` counts. One unit must be a small change.
    moves: int = 1000
    # The PyTensor mode for the model's density, unless the user asks for one. None is the default.
    mode: Mode | None = None

    def initial_scales(self) -> np.ndarray:
        """Proposal scales at the start of each chain."""
        return np.zeros(0)

    @abstractmethod
    def log_density(self, state: State) -> float:
        """The assumed log density, apart from the tables in `priors`, which the step adds.

        Here and in `run`, an approximation costs only rejections.

        Parameters
        ----------
        state
            Each variable's natural value, by name.

        Returns
        -------
        float
            A number, finite wherever the model's is. It has no Jacobians, and may omit what no move
            changes.

        Examples
        --------
        >>> Still().log_density({"z": np.ones(5), "s": np.zeros((5, 2))})
        """

    @abstractmethod
    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        """Make a run of moves.

        The run as a whole must be reversible for `log_density` plus the tables: choose each move at
        random with fixed probabilities, or in an order that reads the same backwards. A fixed sweep
        is not reversible.

        Parameters
        ----------
        state, priors, moves
            Copies of the arrays, to change or replace; the tables; and how many moves to make.
        scales, gain
            All that is kept between runs. They may adapt in place in proportion to `gain`, which is
            0 once tuning is over.
        rng
            The only source of randomness.

        Examples
        --------
        >>> Still().run({}, {}, 1000, np.zeros(0), 0.0, np.random.default_rng(1))
        """


def use_kernel(kernel: Kernel) -> None:
    """Have `pm.sample` choose compiled moves in the model being built.

    Parameters
    ----------
    kernel
        A `Kernel`, whose variables are already in the model.

    Examples
    --------
    >>> with model:  # doctest: +SKIP
    ...     scr.parts.use_kernel(my_kernel)
    """
    model = pm.modelcontext(None)
    given = [model[name] for name in (*kernel.parameters, *kernel.held)]
    parents = set(ancestors([node for v in given if v.owner for node in v.owner.inputs]))
    if any(model[name] in parents for name in kernel.latent):
        warnings.warn(
            f"A prior depends on {' or '.join(kernel.latent)}, which the compiled step cannot "
            "follow. PyMC's own steps will be used, and will mix far more slowly.",
            FitWarning,
            stacklevel=3,
        )
        return
    movable = [
        variable
        for variable in given[: len(kernel.parameters)]
        if variable in model.free_RVs
        and variable not in parents
        and variable.dtype.startswith("float")
        and getattr(variable.owner.op, "ndim_supp", None) == 0
    ]
    for variable in (*(model[name] for name in kernel.latent), *movable):
        variable.tag.scrmodels_kernel = kernel


class KernelStep(BlockedStep):
    """Its statistics are the share of runs accepted, and their length as a share of a full run."""

    name = "kernel"
    stats_dtypes_shapes: ClassVar[dict[str, tuple[type, list[int]]]] = {
        "kernel_accepted": (float, []),
        "kernel_length": (float, []),
    }

    def __init__(
        self,
        vars: list[TensorVariable],
        *,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = True,
        rng: np.random.Generator | int | None = None,
    ) -> None:
        model = pm.modelcontext(model)
        rvs = [model.values_to_rvs.get(variable, variable) for variable in vars]
        self.vars = [model.rvs_to_values[rv] for rv in rvs]
        self.kernel: Kernel = rvs[0].tag.scrmodels_kernel
        kernel, moved = self.kernel, [rv.name for rv in rvs]
        if absent := [name for name in kernel.latent if name not in moved]:
            raise ValueError(
                f"The compiled step moves {' and '.join(kernel.latent)} together, but {absent[0]} "
                f"is fixed or has another step. Give steps for {', '.join(moved)} too, or for none."
            )
        read = (*kernel.latent, *kernel.parameters, *kernel.held)
        self.target = Target(model, moved, read, {"mode": kernel.mode, **(compile_kwargs or {})})
        point = initial_point or model.initial_point()
        start = self.target.read(point)
        self.tabulators = {
            name: make_tabulator(self.target, name, point, counted=False)
            for name in kernel.parameters
            if name in moved
        }
        if kernel.counted:
            self.tabulators["N"] = make_tabulator(self.target, kernel.counted, point, counted=True)
        self.rng = np.random.default_rng(rng)
        self.reset_tuning()
        # Compile here, so that parallel chains do not each do it.
        kernel.log_density(start)
        kernel.run(start, self._priors(point), 1, self.scales, 0.0, np.random.default_rng(0))

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        return Competence.IDEAL if hasattr(var.tag, "scrmodels_kernel") else Competence.INCOMPATIBLE

    def reset_tuning(self) -> None:
        self.tune = True
        self.tuned = 0
        self.length = 1.0
        self.scales = self.kernel.initial_scales()
        self._last: tuple[Point, float] = {}, 0.0

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        priors, state = self._priors(point), self.target.read(point)
        last, weight = self._last
        # Unless another step has moved something since, the weight is known.
        if not all(np.array_equal(value, last.get(name, ())) for name, value in point.items()):
            weight = self._log_weight(point, state, priors)
        gain = (1 + self.tuned) ** -0.6 if self.tune else 0.0
        runs = min(MAX_RUNS, int(np.ceil(1 / self.length)))
        chances = np.zeros(runs)
        for run in range(runs):
            # Shortened runs vary in length, so that some are short enough to leave any state.
            share = self.length * (1.0 if runs == 1 else 2 * self.rng.random() ** 2)
            moves = max(1, round(share * self.kernel.moves))
            proposal = {name: value.copy() for name, value in state.items()}
            self.kernel.run(proposal, priors, moves, self.scales, gain, self.rng)
            stored = self.target.write({**point, **proposal})
            if not all(np.isfinite(value).all() for value in stored.values()):
                continue
            proposed = self._log_weight(point, proposal, priors)
            if np.isfinite(proposed):
                # A start that the kernel thinks impossible is left at the first chance.
                chances[run] = np.exp(min(0.0, proposed - weight)) if np.isfinite(weight) else 1.0
            if self.rng.random() < chances[run]:
                point, state, weight = {**point, **stored}, proposal, proposed
        self._last = {name: np.array(value) for name, value in point.items()}, weight
        stats = {"kernel_accepted": chances.mean(), "kernel_length": self.length}
        if self.tune:
            self.tuned += 1
            change = np.exp(4 * gain * (chances.mean() - TARGET_ACCEPTANCE))
            self.length = float(np.clip(self.length * change, 1 / self.kernel.moves, 1.0))
        return point, [stats]

    def _priors(self, point: Point) -> Tables:
        tables = {name: tabulator(point) for name, tabulator in self.tabulators.items()}
        return dict.fromkeys(self.kernel.parameters, HELD) | tables

    def _log_weight(self, point: Point, state: State, priors: Tables) -> float:
        """The model's log density less the assumed one."""
        assumed = float(self.kernel.log_density(state))
        for name in self.tabulators:
            values = state[name] if name != "N" else state[str(self.kernel.counted)].sum()
            for element, value in enumerate(np.ravel(values)):
                assumed += log_prior(priors[name], float(value), element)
        return self.target.log_density({**point, **state}) - assumed


# First, because PyMC gives a tie to the earliest, and thinks its own step ideal for any Bernoulli.
STEP_METHODS.insert(0, KernelStep)
