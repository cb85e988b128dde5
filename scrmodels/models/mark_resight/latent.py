"""Animals that are counted without being told apart, and the counts that they should give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import Counts, parts
from scrmodels.engine.columns import columns_in, with_values
from scrmodels.engine.graphs import held
from scrmodels.engine.lookups import Pairs, collapsed
from scrmodels.engine.sparse import Runs
from scrmodels.errors import DataError
from scrmodels.limits import MAX_PAIRS
from scrmodels.models.mark_resight.study import is_within

# Keeps a count possible where no animal is within the radius, and an animal where all are caught.
FLOOR = 1e-10


class Latent(NamedTuple):
    """`number` of animals by class in turn and place `xy`, and its `mean` if it is Poisson."""

    number: TensorVariable
    xy: np.ndarray
    mean: TensorVariable | None = None


def unmarked_animals(marked: parts.Marginal, expected: TensorVariable, counts: Counts) -> Latent:
    """Add `n_unmarked`, by class in turn and cell. It starts with an animal by each count."""
    mesh, mean = marked.points.meshes[0], expected + FLOOR
    start = np.zeros(len(marked.patch), int)
    start[mesh.cell_at(counts.traps.xy[counts.counts.any(axis=1)])] = 1
    number = pm.Poisson("n_unmarked", mean, shape=len(start))
    return Latent(parts.start_at(number, start), mesh.xy, mean)


def marked_animals(marked: parts.Marginal) -> Latent:
    """Add `marked_place`, the row of each animal's sum over centres that holds its own."""
    layout, xy = marked.layout, marked.points.xy
    first, last = layout.animal_starts[:-1], layout.animal_starts[1:] - 1
    row = pm.DiscreteUniform("marked_place", first, last, shape=len(first))
    parts.start_at(row, (first + last) // 2)
    given = marked.log_rows[row] - marked.log_histories
    pm.Potential("marked_placement", given.sum() + np.log(last - first + 1).sum())
    place = held(layout.row_class * len(xy) + layout.row_point)[row]
    alive = 1.0 * (marked.study.surveys[0].death_occasion == 0)
    nobody = pt.zeros(len(marked.cases.classes) * len(xy))
    return Latent(pt.inc_subtensor(nobody[place], alive), xy)


class Pool:
    """The `expected` and `observed` counts of some latent animals, at the traps that were open.

    A site is a trap under one condition. An entry joins a class and place to a site nearby, and
    has a `rate`. Those of place p are from `first[p]` on.
    """

    def __init__(
        self,
        name: str,
        counts: Counts,
        animals: Latent,
        sights: parts.Marginal,
        hazard: Callable[[TensorVariable], TensorVariable],
    ) -> None:
        self.name, self.counts, self.animals, cases = name, counts, animals, sights.cases
        self.open = trap, _ = np.nonzero(counts.effort)
        condition = np.zeros(len(trap), int)
        if len(cases.conditions.frame) > 1:
            if not is_within(counts, cases.study.surveys[0]):
                raise DataError(
                    "With covariates of traps or occasions in sighting, the counts need the traps "
                    "and occasions of the resightings."
                )
            condition = cases.conditions.index[0][self.open]
        (site_trap, site_condition), site = np.unique(
            [trap, condition], axis=1, return_inverse=True
        )
        site, effort, self.observed = (
            site.ravel(),
            counts.effort[self.open],
            counts.counts[self.open],
        )
        self.site_effort, self.site_count = (np.bincount(site, v) for v in (effort, self.observed))

        pairs = Pairs.within(animals.xy, counts.traps.xy[site_trap], sights.resolution.radius)
        n_classes, order = len(cases.classes), np.argsort(pairs.cell, kind="stable")
        if (size := n_classes * len(order)) > MAX_PAIRS:
            raise DataError(
                f"The counts need {size:,} rates, past the limit of {MAX_PAIRS:,}. Use a wider "
                "spacing, a shorter radius or fewer covariates."
            )
        group, pair = np.repeat(np.arange(n_classes), len(order)), np.tile(order, n_classes)
        place, self.site = group * len(animals.xy) + pairs.cell[pair], pairs.trap[pair]
        self.first = np.searchsorted(place, np.arange(n_classes * len(animals.xy) + 1))
        case, rate = (
            cases.case(site_condition[self.site], group),
            hazard(held([pairs.distance[pair]])),
        )
        columns = columns_in(rate).items()
        values = {v: collapsed(column.values(cases.frame)[case][None]) for v, column in columns}
        self.rate = with_values(rate, values).ravel()

        sums = Runs.of_entries(self.site, np.arange(size))
        total = sums.times(self.rate * animals.number[held(place)], len(site_trap)) + FLOOR
        self.expected = Runs.of_entries(np.arange(len(site)), site, effort).times(total, len(site))

    def as_counts(self, values: np.ndarray) -> Counts:
        like, table = self.counts, np.zeros(self.counts.effort.shape)
        table[self.open] = values
        return Counts(like.traps, table, effort=like.effort)
