"""Users' priors, merged over a builder's defaults."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from scrmodels.engine.numpy_mode import INTERPRETED

# A `.dist()` object, a function from a name to a variable, or a number that fixes the parameter.
Prior: TypeAlias = TensorVariable | Callable[[str], TensorVariable] | float
PriorMap = Mapping[str, Prior]

POSITIVE = (0.0, np.inf)
PROBABILITY = (0.0, 1.0)
REAL = (-np.inf, np.inf)


class Default(NamedTuple):
    """A builder's default for a parameter.

    Parameters
    ----------
    prior, domain
        Its prior, or None if the user must give one; and its least and greatest values.

    Examples
    --------
    >>> default = scr.parts.Default(pm.Beta.dist(1, 1), scr.parts.PROBABILITY)
    """

    prior: Prior | None
    domain: tuple[float, float] = POSITIVE


class Priors:
    """Makes each parameter's variable in the current model, from its given or default prior.

    Parameters
    ----------
    given
        A builder's `priors` argument. A key that the builder never makes is an error, which is
        raised when the likelihood is attached.
    defaults
        A `Default` by name, in place of those that parts bring.

    Examples
    --------
    >>> prior = scr.parts.Priors({"sigma": pm.Gamma.dist(mu=20, sigma=5)})
    """

    def __init__(
        self, given: PriorMap | None = None, defaults: Mapping[str, Default] | None = None
    ) -> None:
        self.given, self.defaults = dict(given or {}), dict(defaults or {})
        self._made: list[str] = []

    def make(
        self,
        name: str,
        dims: str | tuple[str, ...] | None = None,
        *,
        default: Prior | None = None,
        domain: tuple[float, float] = POSITIVE,
        label: str | None = None,
    ) -> TensorVariable:
        """Add a parameter.

        Parameters
        ----------
        name, dims, label
            The prior's key, the variable's dims, and its name in the model if that differs.
        default, domain
            The prior if none was given, and the limits to which a given one is truncated.

        Returns
        -------
        TensorVariable
            The variable.

        Examples
        --------
        >>> with pm.Model():
        ...     sigma = prior.make("sigma", default=pm.LogNormal.dist(3, 1))
        """
        model, label = pm.modelcontext(None), label or name
        vars(model).setdefault("scrmodels_priors", set()).add(self)
        self._made.append(name)
        default, domain = self.defaults.get(name, (default, domain))
        prior = self.given.get(name, default)
        if prior is None and name not in self.given:
            raise ValueError(f"The model takes {name!r}: give it a prior.")
        dims = (dims,) if isinstance(dims, str) else dims
        shape = tuple(len(model.coords[dim]) for dim in dims or ())
        if isinstance(prior, Real):
            if not domain[0] <= float(prior) <= domain[1]:
                raise ValueError(f"{name} cannot be fixed at {prior}: it must lie in {domain}.")
            return pm.Deterministic(label, pt.constant(np.full(shape, float(prior))), dims=dims)
        if isinstance(prior, TensorVariable):
            if prior in model.basic_RVs or not _is_distribution(prior):
                raise TypeError(_NOT_A_PRIOR.format(name))
            if prior.ndim > len(shape):
                raise ValueError(f"The prior for {name} must be for a single number.")
            prior = _with_float_parameters(prior)
            joint_dims = getattr(prior.owner.op, "ndim_supp", 0)
            if name in self.given and not joint_dims:
                prior = _within(prior, domain, name)
            # Resizing copies, so that one `.dist()` can serve several parameters and models.
            variable = change_dist_size(prior, shape[: len(shape) - joint_dims])
            return model.register_rv(variable, label, dims=dims)
        if not callable(prior) or isinstance(prior, type):
            raise TypeError(_NOT_A_PRIOR.format(name))
        variable = pt.as_tensor_variable(prior(label))
        if label not in model.named_vars:
            variable = pm.Deterministic(label, variable)
        if dims and variable.ndim:
            model.named_vars_to_dims.setdefault(label, dims[-variable.ndim :])
        if name in self.given and domain != REAL:
            allowed = pt.all((variable >= domain[0]) & (variable <= domain[1]))
            pm.Potential(f"{label}_domain", pt.switch(allowed, 0.0, -np.inf))
        return pt.broadcast_to(variable, shape) if variable.ndim < len(shape) else variable

    def probability(self, name: str) -> TensorVariable:
        """Add a parameter that is Uniform(0, 1) unless it is given a prior.

        Parameters
        ----------
        name
            The prior's key, and the variable's name.

        Returns
        -------
        TensorVariable
            The variable.

        Examples
        --------
        >>> with pm.Model():
        ...     psi = prior.probability("psi")
        """
        return self.make(name, default=pm.Uniform.dist(0, 1), domain=PROBABILITY)

    def refuse_unknown(self, others: Iterable[str] = ()) -> None:
        """Raise if a given prior is for none of the parameters made so far, nor for `others`."""
        known = list(dict.fromkeys([*self._made, *others]))
        for name in self.given:
            if name not in known:
                near = difflib.get_close_matches(str(name), known, 1)
                hint = f" Did you mean {near[0]!r}?" if near else ""
                raise ValueError(
                    f"This model has no prior named {name!r}.{hint} Its priors are "
                    f"{', '.join(known)}."
                )


_NOT_A_PRIOR = (
    "The prior for {} must be a .dist() object such as pm.Gamma.dist(mu=30, sigma=10), a function "
    "from a name to a variable, or a number."
)


def _is_distribution(variable: TensorVariable) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, MeasurableOp)


def _with_float_parameters(prior: TensorVariable) -> TensorVariable:
    """PyMC 5 holds the bounds of Uniform(50, 100) in 8 bits, in which their sum is negative."""
    op, inputs = prior.owner.op, prior.owner.inputs
    if not isinstance(op, RandomVariable) or prior.dtype.startswith("int"):
        return prior
    rng, size, *parameters = inputs
    wide = [pt.constant(p.data.astype(float)) if isinstance(p, Constant) else p for p in parameters]
    return op.make_node(rng, size, *wide).outputs[1]


def _within(prior: TensorVariable, domain: tuple[float, float], name: str) -> TensorVariable:
    """The prior, truncated if it reaches past the domain, as a Normal for sigma does."""
    if domain == REAL or prior.dtype.startswith("int"):
        return prior
    lower, upper = domain
    centre = support_point(prior).eval(mode=INTERPRETED)
    with np.errstate(all="ignore"):
        leaks = [
            np.isfinite(edge)
            and np.isfinite(pm.logp(prior, np.float64(edge)).eval(mode=INTERPRETED)).any()
            for edge in (lower - 1e-9, upper + 1e-9)
        ]
    if not any(leaks):
        if np.any((centre < lower) | (centre > upper)):
            raise ValueError(f"The prior for {name} lies outside {domain}, where {name} must be.")
        return prior
    try:
        pm.logcdf(prior, 0.0)
    except NotImplementedError:
        raise ValueError(
            f"The prior for {name} allows values outside {domain}. Choose one that does not."
        ) from None
    bounds = (edge if np.isfinite(edge) else None for edge in domain)
    return pm.Truncated.dist(prior, *bounds)
