"""Expected density over each session's habitat, log-linear in its covariates."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.classes import Classes
from scrmodels.engine.graphs import Tensor, held
from scrmodels.engine.sparse import Runs
from scrmodels.parts.expressions import on_patches
from scrmodels.parts.formulas import Formula
from scrmodels.parts.neighbours import Neighbours
from scrmodels.parts.priors import Priors
from scrmodels.parts.regression import Effects, linear, make_effects, patch_design


class DensityFormula:
    """A formula for the log of density, over the habitats' and the sessions' covariates.

    Parameters
    ----------
    near, density
        The `Neighbours`, and the formula.

    Examples
    --------
    >>> on_density = scr.parts.DensityFormula(scr.parts.Neighbours(survey, habitat), "~ x")
    """

    def __init__(self, near: Neighbours, density: str = "~ 1") -> None:
        self.near, formula = near, Formula("density", density)
        formula.require({*near.habitat_names, *near.study.sessions})
        self.patches = near.patches([v for v in formula.variables if v in near.habitat_names])
        self.design = patch_design(formula, self.patches)

    @property
    def default_prior(self) -> TensorVariable:
        """A weak prior for mean density, about twice that of the animals detected."""
        study = self.near.study
        return pm.LogNormal.dist(np.log(2 * study.n_animals / study.areas.sum()), 2.5)

    def mean(self, priors: Priors, max_n: int | None = None) -> TensorVariable:
        """Add the mean density `D`.

        Parameters
        ----------
        priors, max_n
            The `Priors`; and any number of slots, from whose share `psi` it then follows.

        Returns
        -------
        TensorVariable
            The variable.

        Examples
        --------
        >>> with pm.Model():
        ...     D = on_density.mean(scr.parts.Priors())
        """
        study = self.near.study
        study.check_bound(max_n)
        if max_n is not None:
            return pm.Deterministic("D", priors.probability("psi") * max_n / study.areas[0])
        label = "D_typical" if study.several else "D"
        return priors.make("D", default=self.default_prior, label=label)

    def surface(self, mean: Tensor, priors: Priors) -> TensorVariable:
        """Add the formula's effects.

        Parameters
        ----------
        mean, priors
            The average density, and the `Priors`.

        Returns
        -------
        TensorVariable
            The density, for `observe_marked`.

        Examples
        --------
        >>> with pm.Model():
        ...     density = on_density.surface(pm.LogNormal("D", 2, 1), scr.parts.Priors())
        """
        return self.reported(mean, make_effects(self.design, priors))

    def reported(self, mean: Tensor, effects: Effects) -> TensorVariable:
        """As `at`, and add the intercept and each session's `D`."""
        study, patches, density = self.near.study, self.patches, self.at(mean, effects)
        effects.add_intercept(pt.log(mean) - self._log_average(effects))
        if study.several:
            share = patches.area / (study.areas * study.area_unit)[patches.session]
            average = Runs.of_entries(patches.session, np.arange(len(patches)), share)
            values = on_patches(self.near, density, patches, Classes(study, []))
            pm.Deterministic("D", average.times(values[0], len(study.names)), dims="session")
        return density

    def at(self, mean: Tensor, effects: Effects) -> TensorVariable:
        """As `surface`, with effects of your own making, and with nothing added to the model.

        Parameters
        ----------
        mean, effects
            The average density, and `make_effects` of the attribute `design`.

        Returns
        -------
        TensorVariable
            The density, in terms of placeholders.

        Examples
        --------
        >>> with pm.Model():
        ...     effects = scr.parts.make_effects(on_density.design, scr.parts.Priors())
        ...     density = on_density.at(pm.LogNormal("D", 2, 1), effects)
        """
        if not effects.varies:
            return pt.atleast_2d(mean)
        return mean * pt.exp(effects.offset - self._log_average(effects))

    def _log_average(self, effects: Effects) -> Tensor:
        if not self.design.columns:
            return 0.0
        relative = linear(self.design.centred(self.patches.frame, clip=True), effects.coefs)
        return pt.logsumexp(relative + held(np.log(self.patches.share)))
