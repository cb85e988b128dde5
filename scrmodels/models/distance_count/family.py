"""Fits of `distance_count`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.distance_count.likelihood import Pairs
from scrmodels.parts.buffer import buffer, median_of
from scrmodels.parts.description import SHAPES, Description
from scrmodels.parts.family import Simulator
from scrmodels.parts.linking import BOOK
from scrmodels.parts.slot_family import repeats_prior
from scrmodels.parts.slot_graphs import for_any_animal, redrawn
from scrmodels.survey.counts import Counts
from scrmodels.survey.split_counts import DistanceCounts

SOURCES = (BOOK,)
MEANINGS = {
    "psi": "share of the max_n slots that are animals",
    "tau": "distance scale of movement",
    "p": "chance of detection within a band",
}
REMEDY = "Count more points or bands, or give priors['sigma'] from other studies."


@dataclass
class DistanceFamily(parts.SlotFamily):
    """An animal is `detected` with that chance at `radii`. `chance` is by pair and band."""

    counts: DistanceCounts
    habitat: Habitat
    radii: TensorVariable
    detected: TensorVariable
    pairs: Pairs
    chance: TensorVariable
    mean_density: TensorVariable
    curve: parts.Curve | None = None

    terms = ("counts",)
    latent = ("z", "s", "source")
    lengths = ("sigma", "tau")

    def hazard(self, distance: np.ndarray) -> parts.Evidence | None:
        """By distance from the point to the animal itself, not to its centre."""
        detected = for_any_animal(self.detected, {self.radii: pt.constant(distance[None])})
        if detected is None:
            return None
        return parts.Evidence(pd.DataFrame(index=[0]), -pt.log1p(-pt.minimum(detected, 1 - 1e-12)))

    def density(self) -> parts.Evidence:
        return parts.Evidence(pd.DataFrame(index=[0]), self.mean_density[None])

    def check(self, run: parts.Run) -> Iterator[str]:
        yield from super().check(run)
        yield from repeats_prior(run, run.draws("N"), self.max_n, REMEDY)
        counts, distance = self.counts, parts.Profile.distances(self.counts.breaks[-1])
        chance = for_any_animal(self.chance, {self.pairs.distance: pt.constant(distance)})
        if chance is not None:
            visits = Counts(counts.traps, counts.counts.sum(axis=2), effort=counts.made[:, :, 0])
            profile = parts.Profile(distance, median_of(run, chance.sum(axis=1)))
            yield from buffer(visits, self.habitat, profile, " for movement and detection together")

    def simulator(self, run: parts.Run) -> Simulator:
        like, skipped = self.counts, self.counts.counts.sum()
        near = [node[skipped:] for node in (self.pairs.animal, self.pairs.point, self.chance)]
        population = run.evaluator(
            redrawn(run, self.latent, [run.model["z"], run.model["s"], *near])
        )

        def simulate(draw: int) -> tuple[DistanceCounts, dict[str, object]]:
            z, s, animal, point, chance = population(draw)
            group = animal if self.about.settings["simultaneous"] else np.arange(len(point))
            counts = np.where(like.made, 0.0, np.nan)
            for k in range(like.n_occasions):
                pair, band = _one_at_most(chance * like.made[point, k], group, run.rng)
                np.add.at(counts[:, k], (point[pair], band), 1)
            survey = DistanceCounts(like.traps, counts, breaks=like.breaks)
            return survey, {"N": int(z.sum()), "centre": s[z > 0]}

        return simulate

    def _as_shipped(self) -> Description:
        name = "a spatial model of point counts in distance bands"
        told = Description(name, self.about.settings)
        told.slots(self.max_n)
        told.density()
        each = "occasion" if told.settings["simultaneous"] else "count"
        told.say(
            f"For each {each} an animal is at a new place u, normal about its centre with the SD "
            "τ (tau).",
            r"u_i \sim \text{Normal}(s_i, \tau^2 I)",
        )
        own = ("author's own", "")
        shape, equation = SHAPES.get(str(told.settings["detection"]), own)
        told.say(
            "Its chance g of detection falls with its distance d from the point, along the "
            f"{shape} curve of height p₀ (p0) and scale σ (sigma).",
            *([f"g(d) = p_0 {equation}"] if equation else []),
        )
        told.say(
            "Each of the m animals in band b is counted with the probability p, the mean of g "
            "over the band's area.",
            r"n_b \sim \text{Binomial}(m_b, p_b)",
        )
        return told


def _one_at_most(
    chance: np.ndarray, group: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """The rows and columns that happen. The rows of a `group` adjoin, and exclude each other."""
    upper = chance.cumsum().reshape(chance.shape)
    lower, first = upper - chance, np.searchsorted(group, group)
    target = (lower[:, 0] + rng.random(len(group)))[first, None]
    return np.nonzero((lower <= target) & (target < upper))
