"""Sums over centres that hold more than one survey's data, and what follows their sampling."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import Tensor
from scrmodels.engine.sparse import segment_logsumexp
from scrmodels.parts import checks
from scrmodels.parts.accuracy import accuracy
from scrmodels.parts.buffer import buffer
from scrmodels.parts.coverage import unsampled_habitat
from scrmodels.parts.known import KnownAnimals
from scrmodels.parts.marginal import Marginal
from scrmodels.parts.marked_family import MarkedFamily
from scrmodels.parts.population import Population, scatter
from scrmodels.parts.replicates import Replicates
from scrmodels.parts.run import Run
from scrmodels.simulate.marked import animal_ids
from scrmodels.survey.marked import Survey

# From a `Marginal`, to the log probability of more data in each of its rows.
Term = Callable[[Marginal], Tensor]


class Joint(Marginal):
    """A `Marginal` whose animals have further data. Its `log_no_others` is for a Poisson process.

    Parameters
    ----------
    base, terms
        From `sum_over_centres`; and for each kind of data, a function from that to what it adds to
        `log_rows`, such as `Fixes`.
    known
        Turns an animal's chance of being detected into that of being among those summed over.

    Examples
    --------
    >>> base = scr.parts.family_of(model).marginal
    >>> half_marked = scr.parts.Joint(base, [lambda _: np.log(0.5)], lambda seen: 0.5 * seen)
    """

    def __init__(
        self,
        base: Marginal,
        terms: Sequence[Term],
        known: Callable[[TensorVariable], Tensor] = lambda seen: seen,
    ) -> None:
        if not base.statement.radial:
            raise ValueError("Here the hazard must be a function of straight distance alone.")
        vars(self).update(vars(base))
        vars(self).pop("log_likelihood", None)
        self._parts = base, terms, known
        self.log_rows = sum((term(base) for term in terms), base.log_rows)
        self.log_histories = segment_logsumexp(self.log_rows, self.layout.animal_starts)
        self.detected = self.expected * known(self.seen)
        self.log_no_others = -self.detected.sum()

    def refined(self, changes: Mapping[str, float]) -> "Joint":
        base, terms, known = self._parts
        return Joint(base.refined(changes), terms, known)


class Animals:
    """A new population from one of the posterior's draws: its classes, cells and centres."""

    def __init__(self, marginal: Marginal, expected: np.ndarray, rng: np.random.Generator) -> None:
        points = marginal.points
        self.place = marginal.statement.centres.draw_all(expected, marginal.patch, rng)
        self.group, self.cell = np.divmod(self.place, len(points.cells))
        self.xy = scatter(points.pieces, points.cells[self.cell], rng)
        self.ids = animal_ids(len(self.xy))
        self.truth = {"N": len(self.xy), "centre": pd.DataFrame(self.xy, self.ids, ["x", "y"])}


class Recorder(Replicates):
    def of(self, draw: int, animals: Animals, chosen: np.ndarray | None = None) -> Survey:
        """What the survey would record of these animals, or of those for which `chosen` holds."""
        animal, trap, hazard = self._by_distance(draw, 0, self._table(draw)[0], animals.xy)
        counts = 1 if chosen is None else chosen[animal]
        meetings = animal, trap, lambda case: hazard(case) * counts
        return self._survey(draw, 0, animals.group, meetings)


@dataclass
class JointFamily(MarkedFamily):
    """The family of a `Joint`. It gives no likelihood by animal for `compare`.

    Parameters
    ----------
    known
        The `KnownAnimals` that are summed over.
    about, marginal, curve
        As in `MarkedFamily`.

    Examples
    --------
    >>> known, usual = scr.parts.KnownAnimals([survey], habitat), scr.parts.family_of(model)
    >>> joint = scr.parts.Joint(usual.marginal, [])
    >>> family = scr.parts.JointFamily(usual.about, joint, known=known)
    """

    known: KnownAnimals = field(kw_only=True)

    def completed(self, run: Run) -> Marginal:
        """That from which the population is drawn."""
        return self.marginal

    def complete(self, run: Run) -> None:
        population = Population(run, self.completed(run))
        population.add_abundance()
        population.add_mean_density()
        population.add_centres()

    def check(self, run: Run) -> Iterator[str]:
        yield from checks.recaptures([self.known.pooled])
        yield from checks.ceiling(run)
        yield from accuracy(run, self.marginal, self.refines)
        survey, profile = self.known.surveys[0], next(self.profiles(run))
        if self.known.telemetry or len(self.known.surveys) > 1:
            yield from buffer(survey, self.known.habitat, profile)
        else:
            own = self.known.animals.get_indexer(survey.animals)
            centres = run.draws("centre").mean(axis=0)[own]
            yield from checks.marked_survey(survey, self.known.habitat, profile, centres)
        yield from unsampled_habitat(run, self.marginal)
