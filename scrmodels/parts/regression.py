"""The fixed and random effects of a formula, as variables of the current model."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.classes import animal_variable
from scrmodels.engine.columns import factor, fill, number
from scrmodels.engine.conditions import Conditions, TrapVariables
from scrmodels.engine.graphs import Tensor, held
from scrmodels.engine.patches import Patches
from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.design import Design
from scrmodels.parts.formulas import Formula
from scrmodels.parts.priors import REAL, Default, Priors
from scrmodels.survey.design import SurveyDesign

# The prior SD, on the link scale, of the effect of a change of one SD in a covariate.
EFFECT_SCALES = {"baseline": 2.5, "sigma": 1.0, "density": 1.5}
# The scale of the half-normal prior for the SD of a random effect, where it is not 1.
SD_SCALES = {"sigma": 0.5}


@dataclass(frozen=True)
class Effects:
    """What `make_effects` returns.

    Parameters
    ----------
    design, coefs, random
        The `Design`, its coefficients, and by group its random effects: for `animal`, their SD.

    Examples
    --------
    >>> design, conditions = scr.parts.trap_design(scr.parts.Formula("baseline", "~ T"), survey)
    >>> with pm.Model() as mine:
    ...     effects = scr.parts.make_effects(design, scr.parts.Priors())
    """

    design: Design
    coefs: TensorVariable
    random: dict[str, TensorVariable] = field(default_factory=dict)

    @cached_property
    def offset(self) -> TensorVariable:
        """How far a case lies from the typical one on the link scale, in terms of placeholders."""
        terms = [(self.design.placeholder * self.coefs).sum(axis=-1)] if self.design.columns else []
        for group, values in self.random.items():
            if group in self.design.levels:
                terms.append(values[factor(group, self.design.levels[group])])
            else:
                terms.append(values * number(animal_variable(self.design.formula.name)))
        return pt.add(*terms) if terms else pt.zeros((1, 1))

    @property
    def varies(self) -> bool:
        return bool(self.design.columns or self.random)

    def at(self, frame: pd.DataFrame) -> TensorVariable:
        """The offset at given covariates.

        Parameters
        ----------
        frame
            A table of them.

        Returns
        -------
        TensorVariable
            A tensor with a value for each row.

        Examples
        --------
        >>> effects.at(conditions.frame)
        """
        return pt.broadcast_to(fill(self.offset, frame)[:, 0], (len(frame),))

    def add_intercept(self, typical: Tensor) -> None:
        """Add the intercept, on the user's scale.

        Parameters
        ----------
        typical
            The link of the parameter's value at average covariates.

        Examples
        --------
        >>> with mine:
        ...     effects.add_intercept(pm.Normal("log_lam0", -1, 1))
        """
        if self.design.is_kept:
            intercept = typical - linear(self.design.mean, self.coefs)
            by_session = self.random.get("session")
            pm.Deterministic(
                f"{self.design.formula.name}_intercept",
                intercept if by_session is None else intercept + by_session,
                dims=None if by_session is None else "session",
            )


def make_effects(design: Design, priors: Priors, positive: str | None = None) -> Effects:
    """Add a formula's effects, such as `density_coef` and `density_session_sd`.

    Parameters
    ----------
    design, priors
        The default prior is spherical for the whitened design, so it is the same whatever the
        covariates' units and reference levels.
    positive
        A column whose coefficient is held above zero.

    Returns
    -------
    Effects

    Examples
    --------
    >>> design, _ = scr.parts.trap_design(scr.parts.Formula("baseline", "~ t"), survey)
    >>> with pm.Model():
    ...     effects = scr.parts.make_effects(design, scr.parts.Priors())
    """
    name, model, random = design.formula.name, pm.modelcontext(None), {}
    vars(model).setdefault("scrmodels_designs", []).append(design)
    for group in design.formula.groups:
        half_normal = pm.HalfNormal.dist(SD_SCALES.get(name, 1.0))
        random[group] = priors.make(f"{name}_{group}_sd", default=half_normal)
        if group in design.levels:
            model.add_coord(group, design.levels[group])
            departures = random[group] * pm.Normal(f"{name}_{group}_scaled", dims=group)
            random[group] = pm.Deterministic(f"{name}_{group}_effect", departures, dims=group)
    if not design.columns:
        return Effects(design, pt.zeros(0), random)

    def whitened(label: str) -> TensorVariable:
        scale, free = EFFECT_SCALES.get(name, 1.0), len(design.columns) - (positive is not None)
        parts = [pm.Normal(f"{name}_scaled", 0, scale, shape=free)] if free else []
        if positive is not None:
            parts.append(pm.HalfNormal(f"{name}_positive_scaled", scale, shape=1))
        return linear(design.whitening(positive), pt.concatenate(parts))

    model.add_coord(f"{name}_term", design.columns)
    priors.defaults.setdefault(f"{name}_coef", Default(whitened, REAL))
    return Effects(design, priors.make(f"{name}_coef", f"{name}_term"), random)


def trap_design(formula: Formula, survey: SurveyDesign) -> tuple[Design, Conditions]:
    """Apply a formula to traps and occasions.

    Parameters
    ----------
    formula, survey
        A `Formula`, and one session of any kind.

    Returns
    -------
    tuple
        The `Design`, and the distinct conditions in it.
        `effects.at(conditions.frame)[conditions.index[0]]` is the offset by trap and occasion.

    Examples
    --------
    >>> design, conditions = scr.parts.trap_design(scr.parts.Formula("baseline", "~ T"), survey)
    """
    variables = TrapVariables([survey])
    formula.require(variables.names)
    conditions = Conditions(variables, formula.names)
    effort = np.bincount(conditions.index[0].ravel(), survey.effort.ravel())
    levels = {group: variables.levels(group) for group in formula.groups}
    design = Design(
        formula, conditions.frame, effort, population=variables.population, levels=levels
    )
    return design, conditions


def habitat_design(
    formula: Formula, habitat: Habitat, spacing: float | None
) -> tuple[Design, Patches]:
    """Apply a formula to a habitat's covariates.

    Parameters
    ----------
    formula, habitat, spacing
        They are read on cells `spacing` wide. With None, a width is chosen.

    Returns
    -------
    tuple
        The `Design`, and the habitat's patches for a `Surface`.

    Examples
    --------
    >>> design, patches = scr.parts.habitat_design(scr.parts.Formula("density", "~ x"), habitat, 10)
    """
    formula.require(["x", "y", *habitat.layers])
    patches = Patches.over(habitat, formula.variables, spacing)
    return patch_design(formula, patches), patches


def patch_design(formula: Formula, patches: Patches) -> Design:
    if set(formula.groups) - {"session"}:
        raise ValueError(f"{formula} can have a random effect of session alone.")
    levels = {group: list(patches.frame[group].unique()) for group in formula.groups}
    options = {"population": patches.population, "levels": levels, "at_centre": bool(patches.names)}
    return Design(formula, patches.frame, patches.area, **options)  # type: ignore[arg-type]


def linear(matrix: np.ndarray, coefs: TensorVariable) -> TensorVariable:
    """`matrix @ coefs`, where one coefficient may stand for every column."""
    return (held(matrix) * coefs).sum(axis=-1) if matrix.shape[-1] else pt.zeros(matrix.shape[:-1])
