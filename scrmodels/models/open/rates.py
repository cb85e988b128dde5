"""Survival, recruitment and the scale of movement, as formulas make them vary."""

import inspect
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.engine.classes import Classes, class_names
from scrmodels.engine.columns import factor
from scrmodels.engine.graphs import Tensor
from scrmodels.models.open.sessions import OpenNeighbours
from scrmodels.survey.movement import centroids

# What a builder's `movement` argument takes. With None, centres stay where they are.
Movement = str | Callable[..., Tensor] | None

KERNELS: dict[str, Callable[..., Tensor]] = {
    "normal": lambda distance, sigma_move: pt.exp(-0.5 * (distance / sigma_move) ** 2),
    "exponential": lambda distance, sigma_move: pt.exp(-distance / sigma_move),
}
ARGUMENTS = {"phi": "survival", "f": "recruitment", "sigma_move": "sigma_move"}


class RateFormulas:
    """Formulas for logit `phi`, log `f` and log `sigma_move`, over intervals and `classes`."""

    def __init__(self, near: OpenNeighbours, **formulas: str) -> None:
        self.near, study = near, near.study
        self.formulas = {name: parts.Formula(ARGUMENTS[name], f) for name, f in formulas.items()}
        for formula in self.formulas.values():
            formula.require({*study.sessions, *class_names(study)})
            if set(formula.groups) - {"session"}:
                raise ValueError(f"{formula} can have a random effect of session alone.")
        used = {name for formula in self.formulas.values() for name in formula.names}
        self.classes = sorted(used - set(study.sessions))

    def parameter(self, name: str, priors: parts.Priors) -> TensorVariable:
        """Add a rate and its effects, and return its value in each interval and class.

        One that varies is reported for each, and its prior is then for, say, `phi_typical`.
        """
        near, formula, model = self.near, self.formulas[name], pm.modelcontext(None)
        domain = parts.PROBABILITY if name == "phi" else parts.POSITIVE
        label = f"{name}_typical" if formula.names else name
        typical = priors.make(name, default=self._default(name), domain=domain, label=label)
        if name == "sigma_move":
            # From a narrow kernel the longest move would be impossible, and give no gradient.
            parts.start_near(typical, self._wide_scale())
        if not formula.names:
            return typical

        classes = Classes(near.study, set(formula.names) & set(self.classes))
        timed = bool(set(formula.names) - set(classes.levels))
        intervals = near.interval_frame if timed else near.interval_frame[:1]
        frame = pd.merge(intervals, classes.table, how="cross")
        frame.index = intervals.index.repeat(len(classes))
        random = dict.fromkeys(formula.groups, near.study.names)
        effects = parts.make_effects(parts.Design(formula, frame, levels=random), priors)
        link, inverse = (pm.math.logit, pt.sigmoid) if name == "phi" else (pt.log, pt.exp)
        effects.add_intercept(link(typical))
        dims = ({"interval": near.coords["interval"]} if timed else {}) | classes.levels
        model.add_coords(dims)
        values = inverse(link(typical) + effects.at(frame)).reshape(tuple(map(len, dims.values())))
        index = (factor({"interval": "session"}.get(dim, dim), dims[dim]) for dim in dims)
        return pm.Deterministic(name, values, dims=tuple(dims))[*index]

    def kernel(
        self, movement: Movement, priors: parts.Priors
    ) -> Callable[[TensorVariable], Tensor] | None:
        """Add the kernel's parameters, and return it as a function of distance.

        Like a random walk, it widens as the root of the interval.
        """
        if movement is None:
            if self.formulas["sigma_move"].names:
                raise ValueError(f"{self.formulas['sigma_move']} needs movement, such as 'normal'.")
            return None
        function = KERNELS.get(movement) if isinstance(movement, str) else movement
        if not callable(function):
            raise ValueError(
                f"movement must be None, a function or one of {list(KERNELS)}, not {movement!r}."
            )
        arguments = list(inspect.signature(function).parameters.values())[1:]
        if "sigma_move" not in [argument.name for argument in arguments]:
            raise ValueError(
                "A movement kernel takes the distance, then sigma_move and any parameters of its "
                "own, as in `def kernel(distance, sigma_move)`."
            )
        values: Mapping[str, TensorVariable] = {
            a.name: self.parameter(a.name, priors)
            if a.name == "sigma_move"
            else priors.make(a.name, domain=parts.REAL)
            for a in arguments
            if a.default is a.empty or a.name in ("sigma_move", *priors.given)
        }
        return lambda distance: function(distance / pt.sqrt(self.near.interval), **values)

    def _default(self, name: str) -> TensorVariable:
        """Weak over the mean interval, whatever the unit of time."""
        time = float(self.near.intervals.mean())
        if name == "phi":
            return pm.Beta.dist(time, 1.0)
        if name == "f":
            return pm.Exponential.dist(time)
        return pm.LogNormal.dist(np.log(self.near.resolution.sigma / np.sqrt(time)), 1.0)

    def _wide_scale(self) -> float:
        near = self.near
        middles = pd.DataFrame(np.concatenate(list(map(centroids, near.study.surveys))))
        longest = np.nanmax(np.hypot(*middles.groupby(near.who).diff().to_numpy().T), initial=0)
        return float(max(near.resolution.sigma, longest / 10) / np.sqrt(near.intervals.mean()))
