"""The parameters of a detection curve, as formulas make them vary from case to case."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.cases import Cases, detection_names
from scrmodels.engine.classes import ANIMAL, MIXTURE
from scrmodels.engine.study import MarkedStudy
from scrmodels.parts.curves import Curve
from scrmodels.parts.design import Design
from scrmodels.parts.formulas import Formula, require_known
from scrmodels.parts.neighbours import Neighbours
from scrmodels.parts.priors import Priors
from scrmodels.parts.regression import Effects, linear, make_effects

LINKS = {"p0": (pm.math.logit, pt.sigmoid), "lam0": (pt.log, pt.exp), "sigma": (pt.log, pt.exp)}
# The two halves of a mixture are told apart by the sign of this effect.
SECOND_HALF = f"{MIXTURE}[T.2]"


def detection_offset(
    near: Neighbours, name: str, formula: str, priors: Priors | None = None
) -> TensorVariable:
    """Give any parameter a formula, and add its effects to the model being built.

    Parameters
    ----------
    near, name, formula, priors
        For the name "shape", the coefficients are `shape_coef`.

    Returns
    -------
    TensorVariable
        The sum of the effects, for use in a hazard. It is 0 at average covariates.

    Examples
    --------
    >>> near = scr.parts.Neighbours(survey, habitat)
    >>> with pm.Model():
    ...     shape = 3 * pm.math.exp(scr.parts.detection_offset(near, "shape", "~ sex"))
    """
    _, (design,) = _designs(near.study, [Formula(name, formula)])
    positive = SECOND_HALF if SECOND_HALF in design.columns else None
    return make_effects(design, priors or Priors(), positive).offset


class DetectionFormulas:
    """The formulas of a detection curve. `classes` lists the variables of animals in them.

    Parameters
    ----------
    near, curve
        The `Neighbours`, and the `Curve`.
    baseline, sigma
        Formulas for logit p0 or log lam0, and for log sigma.

    Examples
    --------
    >>> near = scr.parts.Neighbours(survey, habitat)
    >>> formulas = scr.parts.DetectionFormulas(near, scr.parts.rate_curve(None), sigma="~ sex")
    """

    def __init__(
        self, near: Neighbours, curve: Curve, baseline: str = "~ 1", sigma: str = "~ 1"
    ) -> None:
        self.near, self.study, self.curve = near, near.study, curve
        formulas = [Formula("baseline", baseline), Formula("sigma", sigma)]
        self._cases, designs = _designs(self.study, formulas)
        self.designs = dict(zip((curve.baseline, "sigma"), designs, strict=True))
        self.classes = list(self._cases.classes.levels)

    def parameter(self, name: str, priors: Priors) -> TensorVariable:
        """Add one of the curve's parameters, and its effects.

        One that differs between sessions or classes is reported for each, and its prior is then for
        the overall value, such as `sigma_typical`.

        Parameters
        ----------
        name, priors
            Which parameter, and the `Priors`.

        Returns
        -------
        TensorVariable
            Its value in each case, for use in a hazard.

        Examples
        --------
        >>> with pm.Model():
        ...     sigma = formulas.parameter("sigma", scr.parts.Priors())
        """
        typical = self.typical(name, priors)
        if name not in self.designs:
            return typical
        return self.at(name, typical, self.effects(name, typical, priors))

    def typical(self, name: str, priors: Priors) -> TensorVariable:
        label = f"{name}_typical" if name in self.designs and self._dims(name) else None
        sigma = self.near.resolution.sigma
        effort = self.study.typical_effort * self.study.typical_size(sigma)
        return self.curve.variable(name, priors, sigma, effort, label=label)

    def effects(self, name: str, typical: TensorVariable, priors: Priors) -> Effects:
        ordered = [key for key, design in self.designs.items() if SECOND_HALF in design.columns]
        effects = make_effects(
            self.designs[name], priors, SECOND_HALF if ordered[-1:] == [name] else None
        )
        link, inverse = LINKS[name]
        effects.add_intercept(link(typical))
        if dims := self._dims(name):
            levels = self.study.coords | self._cases.classes.levels
            pm.modelcontext(None).add_coords({dim: levels[dim] for dim in dims})
            offset = linear(self._rows_by(self.designs[name], dims), effects.coefs)
            if "session" in effects.random:
                offset += pt.shape_padright(effects.random["session"], len(dims) - 1)
            pm.Deterministic(name, inverse(link(typical) + offset), dims=dims)
        return effects

    def at(self, name: str, typical: TensorVariable, effects: Effects) -> TensorVariable:
        link, inverse = LINKS[name]
        return inverse(link(typical) + effects.offset) if effects.varies else typical

    def _dims(self, name: str) -> tuple[str, ...]:
        used = set(self.designs[name].formula.names)
        by_session = ("session",) if used & set(self.study.sessions) else ()
        return by_session + tuple(name for name in self.classes if name in used)

    def _rows_by(self, design: Design, dims: tuple[str, ...]) -> np.ndarray:
        """The design for a naive animal of each session and class, averaged over the rest."""
        cases, sessions = self._cases, self.study.sessions.to_dict("records")
        frame, weight = cases.frame[cases.naive], cases.weight[cases.naive]
        options = [
            sessions if dim == "session" else [{dim: level} for level in cases.classes.levels[dim]]
            for dim in dims
        ]
        rows = np.empty((*map(len, options), len(design.columns)))
        for place in np.ndindex(rows.shape[:-1]):
            fixed = {k: v for o, i in zip(options, place, strict=True) for k, v in o[i].items()}
            rows[place] = np.average(design.centred(frame.assign(**fixed)), 0, weight)
        return rows


def _designs(study: MarkedStudy, formulas: list[Formula]) -> tuple[Cases, list[Design]]:
    for formula in formulas:
        require_known(str(formula), formula.variables, detection_names(study))
        groups = {name for name in study.variables.names if name not in ("x", "y")}
        require_known(f"A random effect in {formula}", formula.groups, {ANIMAL, *groups})
    names = {name for formula in formulas for name in formula.names}
    cases = Cases(study, names - ({ANIMAL} - detection_names(study)))
    frame, weight, naive = (a[cases.occurs] for a in (cases.frame, cases.weight, cases.naive))
    designs = []
    for formula in formulas:
        levels = {g: study.variables.levels(g) for g in formula.groups if g != ANIMAL}
        designs.append(
            Design(formula, frame, weight, naive, population=cases.population, levels=levels)
        )
    return cases, designs
