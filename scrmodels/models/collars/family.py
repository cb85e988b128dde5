"""Fits of `telemetry_scr`."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from pytensor.tensor import TensorVariable

from scrmodels import Survey, parts
from scrmodels.engine.sparse import Runs
from scrmodels.parts.centres import place
from scrmodels.parts.description import Description
from scrmodels.parts.joint import Animals, Recorder, Term

SOURCES = (
    "Royle, J. A., Chandler, R. B., Sun, C. C. and Fuller, A. K. (2013). Integrating resource "
    "selection information with spatial capture-recapture. Methods in Ecology and Evolution 4, "
    "520-530.",
)
MEANINGS = {
    "collared_share": "chance that an animal has a collar",
    "selection_coef": "effect on the log of the use of a place",
}
# Undetected collared animals, as a share of the animals detected.
MAX_UNCOUNTED = 0.1


def each_animal(values: Callable[[parts.Marginal], TensorVariable]) -> Term:
    """A term that is the same wherever an animal's centre is."""

    def term(marginal: parts.Marginal) -> TensorVariable:
        animal = marginal.layout.row_animal
        return Runs.of_entries(np.arange(len(animal)), animal).times(values(marginal), len(animal))

    return term


@dataclass
class Besides(parts.Poisson):
    """The undetected animals, but for the `known` ones that have centres of their own."""

    known: int

    def draw_others(
        self, detected: np.ndarray, missed: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return place(missed, max(rng.poisson(missed.sum()) - self.known, 0), rng)


@dataclass
class CollarFamily(parts.JointFamily):
    """`share` is the chance of a collar, if the collared animals are a random sample."""

    fixes: parts.Fixes = field(kw_only=True)
    share: TensorVariable | None = field(kw_only=True)

    @property
    def n_missed(self) -> int:
        return len(self.known.animals) - self.known.surveys[0].n_animals

    def completed(self, run: parts.Run) -> parts.Marginal:
        marginal = copy.copy(self.marginal)
        if self.share is None:
            marginal.statement = replace(marginal.statement, centres=Besides(self.n_missed))
        return marginal

    def check(self, run: parts.Run) -> Iterator[str]:
        yield from super().check(run)
        yield from self.fixes.check()
        if self.n_missed == len(self.fixes.collared):
            yield (
                "No collared animal was detected. If some were, give them the same ids in the "
                "fixes as in the survey: as it is, each is taken for two animals."
            )
        if self.share is not None:
            yield from self.fixes.check_random_sample(run, self.marginal)
        elif self.n_missed > MAX_UNCOUNTED * self.known.surveys[0].n_animals:
            yield (
                f"{self.n_missed} collared animals were never detected. With collared="
                "'if_detected' their misses count, but the other collared animals' detections do "
                "not offset them, so D tends to be too high. If the collars were fitted apart "
                "from the survey and across the habitat, use collared='members'."
            )

    def simulator(self, run: parts.Run) -> parts.Simulator:
        values = run.evaluator([self.marginal.expected, 0.0 if self.share is None else self.share])
        recorder, fixes = Recorder(run, self.marginal), self.fixes.simulator(run, self.marginal)
        wanted = len(self.fixes.collared) - self.n_missed, self.n_missed

        def simulate(draw: int) -> tuple[Survey, dict[str, object]]:
            expected, share = values(draw)
            animals = Animals(self.marginal, expected, run.rng)
            survey, order = recorder.of(draw, animals), run.rng.permutation(len(animals.ids))
            if self.share is None:
                seen = np.isin(animals.ids[order], survey.animals)
                collared = np.r_[order[seen][: wanted[0]], order[~seen][: wanted[1]]]
            else:
                collared = order[: run.rng.binomial(len(order), share)]
            return survey, animals.truth | {"telemetry": fixes(draw, animals, collared)}

        return simulate

    def _as_shipped(self) -> Description:
        told = super()._as_shipped()
        told.name += " with telemetry"
        told.fixes()
        subject = "The use r of a place weights both that normal and the hazard at a detector, and"
        told.formula("selection", subject, r"\log r", "the use of a place")
        told.say(
            "A collared animal counts towards density only if the survey detected it."
            if self.share is None
            else "The collared animals are a random sample of the population: each animal has a "
            "collar with the probability collared_share."
        )
        return told
