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


def _one_at_most(
    chance: np.ndarray, group: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """The rows and columns that happen. The rows of a `group` adjoin, and exclude each other."""
    upper = chance.cumsum().reshape(chance.shape)
    lower, first = upper - chance, np.searchsorted(group, group)
    target = (lower[:, 0] + rng.random(len(group)))[first, None]
    return np.nonzero((lower <= target) & (target < upper))
