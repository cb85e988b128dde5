"""Each slot's latent centre, paired with the traps that may detect it."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise

from scrmodels.engine.conditions import Conditions
from scrmodels.engine.graphs import depends, held, substitute
from scrmodels.engine.kernels.histories import PADDING, Sites, site_lists
from scrmodels.errors import DataError
from scrmodels.parts.curves import Curve
from scrmodels.parts.regression import Effects
from scrmodels.parts.slots import length
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids
from scrmodels.survey.notices import rounded


class SlotTraps:
    """`distance`, `dx`, `dy`, `trap` and `case` are tensors with a row a slot and a column a trap.

    Parameters
    ----------
    survey
        Its animals fill the first slots, in order.
    s
        The centres, from `latent_centres`.
    conditions
        From `trap_design`. `case` is then a row of its frame, and a trap has a column for each
        case that it meets.
    radius
        Traps further from a centre are ignored, and each row holds only those nearby.

    Examples
    --------
    >>> start = scr.parts.starting_centres(survey, habitat)
    >>> with pm.Model() as mine:
    ...     z, s = scr.parts.latent_centres(habitat, pm.Uniform("psi"), 150, start)
    ...     design, conditions = scr.parts.trap_design(scr.parts.Formula("baseline", "~ T"), survey)
    ...     near = scr.parts.SlotTraps(survey, s, conditions=conditions)
    """

    def __init__(
        self,
        survey: Survey,
        s: TensorVariable,
        *,
        conditions: Conditions | None = None,
        radius: float = np.inf,
    ) -> None:
        self.survey, self.s, self.radius = survey, s, radius
        self.max_n = len(pm.modelcontext(None).coords["individual"])
        self.cases = conditions.frame if conditions else pd.DataFrame(index=[0])
        index = conditions.index[0] if conditions else np.zeros(survey.effort.shape, int)
        self.sites = sites = Sites.of(survey, index)
        if not radius > (widest := widest_detection(survey)):
            raise DataError(
                f"radius = {radius} is too short: an animal was detected {rounded(widest)} from "
                "the middle of its detections."
            )
        if np.isinf(radius):
            self.site = listed = held(np.arange(len(sites.xy))[None])
        else:
            # A detection counts at any distance, so a slot's own sites have columns of their own.
            self._own, lists = self._own_sites(), site_lists(sites.xy, radius, radius / 2)
            nearby = held(lists.site)[lists.grid.at(s)]
            self.site = pt.concatenate([held(self._own), nearby], axis=1)
            listed = pt.concatenate([held(np.full_like(self._own, PADDING)), nearby], axis=1)
        self.trap, self.case = held(sites.trap)[self.site], held(sites.case)[self.site]
        self.dx, self.dy = (s[:, k, None] - held(sites.xy[:, k])[self.site] for k in range(2))
        self.distance = length(self.dx, self.dy)
        self._counts = pt.neq(listed, PADDING) & (self.distance < held(radius))

    def with_effects(
        self, curve: Curve, parameters: dict[str, TensorVariable], effects: Effects
    ) -> tuple[dict[str, TensorVariable], TensorVariable | None]:
        """Apply a formula to a curve's baseline.

        Parameters
        ----------
        curve, parameters, effects
            The effects add to the logit of `p0`, or to the log of `lam0`.

        Returns
        -------
        tuple
            `parameters` with a baseline for each pair, and its offset by case if it has one.

        Examples
        --------
        >>> with mine:
        ...     curve, prior = scr.parts.rate_curve(None), scr.parts.Priors()
        ...     effects = scr.parts.make_effects(design, prior)
        ...     parameters, offset = near.with_effects(curve, curve.variables(prior, 20), effects)
        """
        if not effects.varies:
            return parameters, None
        link, inverse = (pm.math.logit, pt.sigmoid) if curve.baseline == "p0" else (pt.log, pt.exp)
        typical, offset = link(parameters[curve.baseline]), effects.at(self.cases)
        effects.add_intercept(typical)
        return parameters | {curve.baseline: inverse(typical + offset)[self.case]}, offset

    def counted(self, values: TensorVariable) -> TensorVariable:
        """With 0 for columns that are beyond the radius, or that repeat another."""
        return values if np.isinf(self.radius) else pt.switch(self._counts, values, 0.0)

    def at_records(
        self, values: TensorVariable, slot: np.ndarray, site: np.ndarray
    ) -> TensorVariable:
        """For slots and sites at which they were detected. Only these are worked out."""
        column = (
            site if np.isinf(self.radius) else (self._own[slot] == site[:, None]).argmax(axis=1)
        )
        place = held(slot), held(column)

        @cache
        def gather(node: TensorVariable) -> TensorVariable:
            step = node.owner
            if (
                node is not self.distance
                and not node.name
                and isinstance(step and step.op, Elemwise)
            ):
                return step.op(*map(gather, step.inputs), return_list=True)[node.index]
            pairs = zip(place, node.broadcastable, strict=True)
            return node[*(0 if single else index for index, single in pairs)]

        return gather(values)

    def along(
        self, values: TensorVariable, distance: TensorVariable, sites: np.ndarray
    ) -> TensorVariable | None:
        """`values` by (distance, site), or None if anything else about a slot decides them.

        The second axis has length 1 if the site makes no difference.
        """

        def at(column: TensorVariable) -> TensorVariable:
            return substitute([values], {self.distance: column, self.site: held(sites[None])})[0]

        single = at(pt.zeros((1, 1)))
        if single.type.shape[0] != 1 or depends([single], [self.s]):
            return None
        return at(distance[:, None])

    def _own_sites(self) -> np.ndarray:
        animal, occasion, trap, _ = self.survey.records
        slot, site = np.unique([animal, self.sites.at[trap, occasion]], axis=1)
        column = np.arange(len(slot)) - np.searchsorted(slot, slot)
        own = np.full((self.max_n, column.max() + 1), PADDING)
        own[slot, column] = site
        return own


def widest_detection(survey: Survey) -> float:
    """The furthest that an animal was detected from the middle of its detections."""
    offsets = survey.traps.xy[survey.records.trap] - centroids(survey)[survey.records.animal]
    return float(np.hypot(*offsets.T).max(initial=0))
