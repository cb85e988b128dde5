"""Fits of `spatial_count`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from scrmodels import parts
from scrmodels.models.spatial_count.study import Nodes
from scrmodels.parts.buffer import buffer
from scrmodels.parts.description import Description
from scrmodels.parts.family import Simulator
from scrmodels.parts.linking import BOOK
from scrmodels.parts.slot_family import repeats_prior
from scrmodels.parts.slot_graphs import for_any_animal, redrawn
from scrmodels.simulate.marked import animal_ids
from scrmodels.survey.correlation import count_correlation
from scrmodels.survey.counts import Counts

SOURCES = (BOOK,)
MEANINGS = {"psi": "share of the max_n slots that are animals"}
# At this many sigmas apart, the expected counts of two traps have a correlation of 0.1.
MAX_SPACING = 3.0
# A 95% home range is 4.9 sigmas across.
MIN_EXTENT = 4.0
REMEDY = "Give priors['sigma'] from other studies, as home_range_prior does."


@dataclass
class CountFamily(parts.SlotFamily):
    counts: Counts
    nodes: Nodes
    curve: parts.Curve | None = None

    terms = ("n", "placement")
    latent = ("z", "s", "source")

    def options(self, model: pm.Model) -> Mapping[str, object]:
        return {"tune": 200}

    def hazard(self, distance: np.ndarray) -> parts.Evidence | None:
        nodes = self.nodes
        changes = {nodes.z: pt.ones(1), nodes.distance: pt.constant(distance[None])}
        if (rate := for_any_animal(nodes.rate, changes)) is None:
            return None
        return parts.Evidence(nodes.conditions.frame, nodes.factor[:, None] * rate)

    def density(self) -> parts.Evidence:
        surface = self.nodes.surface
        return parts.Evidence(surface.patches.frame, self.nodes.D * surface.by_patch / surface.mean)

    def check(self, run: parts.Run) -> Iterator[str]:
        yield from super().check(run)
        yield from repeats_prior(run, run.draws("N"), self.max_n, REMEDY)
        if profile := parts.Profile.fitted(run, self, self.counts.traps.spacing):
            yield from correlation(self.counts, profile.sigma)
            yield from buffer(self.counts, self.nodes.surface.patches.habitats[0], profile)
        if self.nodes.density.columns:
            yield from self.nodes.surface.check(run)

    def simulator(self, run: parts.Run) -> Simulator:
        like, surface = self.counts, self.nodes.surface
        z, s, n = (run.model[name] for name in ("z", "s", "n"))
        population = run.evaluator(redrawn(run, ("z", "s"), [z, s, surface.by_patch]))
        detections = run.evaluator(redrawn(run, ("n",), [n]), given=[z, s])
        kept = ("effort", "occasion_covariates", "trap_occasion_covariates")

        def simulate(draw: int) -> tuple[Counts, dict[str, object]]:
            members, centres, by_patch = population(draw)
            if "placement" in run.model.named_vars:
                centres = surface.points(by_patch, len(centres), run.rng)
            (counts,) = detections(draw, members, centres)
            survey = Counts(like.traps, counts, **{name: getattr(like, name) for name in kept})
            xy = centres[members > 0]
            return survey, {
                "N": len(xy),
                "centre": pd.DataFrame(xy, animal_ids(len(xy)), ["x", "y"]),
            }

        return simulate

    def _as_shipped(self) -> Description:
        told = Description("a spatial count model of unmarked animals", self.about.settings)
        told.slots(self.max_n)
        told.density()
        told.curve(str(told.settings["detection"]))
        told.curve_formulas("lam0")
        told.say(
            "Animals cannot be told apart. The count n at detector j on occasion k, with effort e, "
            "is the sum of independent encounters with every animal of a closed population.",
            r"n_{jk} \sim \text{Poisson}\left(e_{jk} \sum_{i=1}^{N} h(d_{ij})\right)",
        )
        return told


def correlation(counts: Counts, sigma: float) -> Iterator[str]:
    found = count_correlation(counts)
    extent = np.hypot(*np.ptp(counts.traps.xy[counts.effort.any(axis=1)], axis=0))
    if found.p_value > 0.05:
        yield (
            f"The counts show little spatial correlation: {found.correlation:.2f} between "
            f"neighbouring traps (p = {found.p_value:.2f}). The model needs it to tell few animals "
            f"seen often from many seen seldom, so N and D lean on the priors. {REMEDY}"
        )
    if found.spacing > MAX_SPACING * sigma:
        yield (
            f"The traps are too far apart: {found.spacing / sigma:.1f} times sigma, where about 2 "
            f"is best. Few animals reach two traps, so sigma, N and D lean on the priors. {REMEDY}"
        )
    elif extent < MIN_EXTENT * sigma:
        yield (
            f"The traps span only {extent / sigma:.1f} times sigma, less than one home range. All "
            f"see much the same animals, so sigma, N and D lean on the priors. {REMEDY}"
        )
