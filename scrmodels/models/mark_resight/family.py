"""Fits of `mark_resight`."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import Survey, parts
from scrmodels.models.mark_resight.latent import Pool
from scrmodels.parts.accuracy import MAX_SHIFT
from scrmodels.parts.buffer import buffer, median_of
from scrmodels.parts.description import Description
from scrmodels.parts.joint import Animals, Recorder
from scrmodels.parts.slot_family import kernel_mixing
from scrmodels.parts.slot_graphs import redrawn
from scrmodels.survey.notices import rounded

SOURCES = (
    "Whittington, J., Hebblewhite, M. and Chandler, R. B. (2018). Generalized spatial mark-resight "
    "models with an application to grizzly bears. Journal of Applied Ecology 55, 157-168.",
)
MEANINGS = {
    "lam0": "rate of capture for marking, at distance 0",
    "lam0_sight": "rate of sightings at distance 0",
    "sighting_coef": "effect on the log rate of sightings",
    "identified": "chance that a marked animal's identity is read",
    "marked_share": "chance that an animal has a mark",
}


class Given(parts.Poisson):
    """`missed` is the number of animals itself."""

    def draw_others(
        self, detected: np.ndarray, missed: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return np.repeat(np.arange(len(missed)), missed.round().astype(int))


@dataclass
class ResightFamily(parts.JointFamily):
    """`share` is the chance of a mark, where there are no marking data."""

    sights: parts.Marginal = field(kw_only=True)
    pools: list[Pool] = field(kw_only=True)
    fixes: parts.Fixes | None = field(kw_only=True)
    share: TensorVariable | None = field(kw_only=True)

    terms = ("detected", "undetected", "counts", "unread_counts", "marked_placement")  # type: ignore[assignment]
    latent = ("centre", "n_unmarked", "marked_place")  # type: ignore[assignment]

    def options(self, model: pm.Model) -> Mapping[str, object]:
        return {**super().options(model), "tune": 200, "draws": 2000}

    def completed(self, run: parts.Run) -> parts.Marginal:
        """With the latent animals as they were sampled."""
        marginal, unmarked = copy.copy(self.marginal), self.pools[0].animals
        # Where the number marked is unknown, some of them were never seen.
        unseen = pt.maximum(marginal.expected - marginal.detected - unmarked.mean, 0)
        marginal.detected = marginal.expected - unmarked.number - pm.Poisson.dist(unseen)
        marginal.statement = replace(marginal.statement, centres=Given())
        if len(self.pools) > 1:
            never = pt.full_like(marginal.log_rows, -np.inf)
            marginal.log_rows = pt.set_subtensor(never[run.model["marked_place"]], 0.0)
            marginal.log_histories = pt.zeros(marginal.study.n_animals)
        return marginal

    def complete(self, run: parts.Run) -> None:
        # The likelihood by animal, which is not kept, means nothing given the latent animals.
        with np.errstate(invalid="ignore", divide="ignore"):
            super().complete(run)
        run.posterior["n_unmarked"] = run.posterior["n_unmarked"].astype(np.int32)

    def check(self, run: parts.Run) -> Iterator[str]:
        yield from super().check(run)
        yield from kernel_mixing(run)
        pool, spacing = self.pools[0], self.marginal.resolution.spacing
        in_sight = parts.MarkedFamily(self.about, self.sights)
        profile = next(in_sight.profiles(run))
        yield from buffer(pool.counts, self.known.habitat, profile, " for the counts")
        # An animal counted m times has a centre known to sigma / sqrt(m), as in `accuracy`.
        mean, rate = (median_of(run, node) for node in (pool.animals.mean, pool.rate))
        place = np.repeat(np.arange(len(mean)), np.diff(pool.first))
        times = np.bincount(place, rate * pool.site_effort[pool.site], len(mean)) + 1e-9
        errors = 2 * np.exp(-2 * (np.pi * profile.sigma / spacing) ** 2 / times)
        if 0.3 * np.sqrt(2 * mean @ errors**2) > MAX_SHIFT:
            yield (
                f"The mesh is too coarse for unmarked animals that are each counted up to "
                f"{times.max():.0f} times. Build the model with "
                f"spacing={rounded(1.7 * profile.sigma / np.sqrt(times.max()))} or less."
            )
        if self.fixes:
            yield from self.fixes.check()
            if self.share is not None:
                yield from self.fixes.check_random_sample(run, self.marginal)

    def simulator(self, run: parts.Run) -> parts.Simulator:
        marginal, rng, n_classes = self.marginal, run.rng, len(self.marginal.cases.classes)
        values = run.evaluator([marginal.expected, 0.0 if self.share is None else self.share])
        marking, sighting = Recorder(run, marginal), Recorder(run, self.sights)
        fixes = self.fixes and self.fixes.simulator(run, marginal)
        counters = [
            run.evaluator(redrawn(run, [p.name], [run.model[p.name]]), [p.animals.number])
            for p in self.pools
        ]

        def simulate(draw: int) -> tuple[Survey, dict[str, object]]:
            expected, share = values(draw)
            animals, added = Animals(marginal, expected, rng), dict[str, object]()
            if self.share is None:
                survey = marking.of(draw, animals)
                marked = np.isin(animals.ids, survey.animals)
                added["resightings"] = sighting.of(draw, animals, marked)
            else:
                marked = rng.random(len(animals.ids)) < share
                survey = sighting.of(draw, animals, marked)
            groups = {"unmarked": ~marked, "unidentified": marked}.items()
            for pool, counter, (name, chosen) in zip(self.pools, counters, groups, strict=False):
                width = len(pool.animals.xy)
                place = (animals.group * width + animals.cell)[chosen]
                number = np.bincount(place, minlength=n_classes * width)
                (counts,) = counter(draw, number.astype(pool.animals.number.dtype))
                added[name] = pool.as_counts(counts)
            if fixes and self.fixes:
                collared = rng.permutation(np.flatnonzero(marked))[: len(self.fixes.collared)]
                added["telemetry"] = fixes(draw, animals, collared)
            return survey, animals.truth | added

        return simulate

    def _as_shipped(self) -> Description:
        assert self.curve is not None
        told = Description("a spatial mark-resight model", self.about.settings)
        self._tell_centres(told)
        if self.share is None:
            told.say("Animals are marked when they are first caught, before any sighting.")
            self._tell_detection(told, "capture for marking")
        else:
            told.say(
                "The marked animals are a random sample of the population: each animal has a mark "
                "with the probability marked_share."
            )
            told.classes(list(self.marginal.cases.classes.levels))
            told.curve(self.curve.name)
            told.curve_formulas("lam0")
        told.say(
            "Every animal is sighted at a rate g, which has the shape and scale of h and the "
            "height lam0_sight. Sightings of the marked are recorded by name. The count n of "
            "unmarked animals at detector j on occasion k, with effort e, sums over all of them.",
            r"n_{jk} \sim \text{Poisson}\left(e_{jk} \sum_{i \text{ unmarked}} g(d_{ij})\right)",
        )
        told.formula("sighting", "The height of g", r"\log g(0)", "the rate of sightings")
        if len(self.pools) > 1:
            told.say(
                "A marked animal's identity is read with the probability identified. Its other "
                "sightings are pooled in a count of their own."
            )
        if self.fixes:
            told.fixes()
        return told
