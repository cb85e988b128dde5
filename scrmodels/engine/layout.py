"""The integrated likelihood as fixed sparse matrices, built once from the data.

A row is a detected animal, a class that it may have, and a point where its centre may be.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scrmodels.engine.cases import Cases
from scrmodels.engine.columns import distinct_rows
from scrmodels.engine.exposed import ExposedAnimals, Hits
from scrmodels.engine.exposure import Curves, Exposures, Field
from scrmodels.engine.lookups import Lookup
from scrmodels.engine.patches import Patches
from scrmodels.engine.quadrature import Quadrature
from scrmodels.engine.sparse import Runs
from scrmodels.engine.study import MarkedStudy


class Rules(NamedTuple):
    """What `parts.Detector` says of itself."""

    additive: bool
    proportional: bool
    competing: bool
    repeated: bool = False


class Points:
    """Each session's quadrature in turn. `cells` are the points of the sessions' whole `meshes`.

    Point p has the density at `density_of[p]` among the patches, and then their `mixtures`.
    """

    def __init__(
        self, study: MarkedStudy, quadratures: Sequence[Quadrature], patches: Patches
    ) -> None:
        self.quadratures, self.patches = quadratures, patches
        both = zip(study.habitats, quadratures, strict=True)
        self.pieces = [(habitat, mesh) for habitat, one in both for mesh in one.meshes]
        self.xy = np.concatenate([mesh.xy for _, mesh in self.pieces])
        self.area = np.concatenate([mesh.area for _, mesh in self.pieces]) / study.area_unit
        self.meshes = [one.meshes[0] for one in quadratures]
        self.first = np.cumsum([0, *(sum(map(len, one.meshes)) for one in quadratures)])
        sizes = list(map(len, self.meshes))
        self.cell_session = np.repeat(np.arange(len(sizes)), sizes)
        self.first_cell = np.cumsum([0, *sizes])
        self.cells = np.arange(sum(sizes)) + (self.first - self.first_cell)[self.cell_session]

        indices, mixtures, self.n_mixtures = [], [], 0
        for session, quadrature in enumerate(quadratures):
            for mesh in quadrature.meshes:
                cell, patch, share = patches.overlap(session, mesh)
                if len(cell) > len(mesh):
                    mixtures.append(Runs.of_entries(self.n_mixtures + cell, patch, share))
                    indices.append(len(patches) + self.n_mixtures + np.arange(len(mesh)))
                    self.n_mixtures += len(mesh)
                else:
                    indices.append(patch[np.argsort(cell)])
        self.density_of, self.mixtures = np.concatenate(indices), Runs.join(mixtures)

    def cell_of(self) -> np.ndarray:
        """The position among `cells` of the one that holds each point."""
        parts = np.split(self.xy, self.first[1:-1])
        holders = zip(self.first_cell, self.meshes, parts, strict=False)
        return np.concatenate([start + mesh.cell_at(xy) for start, mesh, xy in holders])


class Layout:
    """Matrices for `marginal.integrate`, and what their rows stand for.

    `exposure` and any `own_curves` act on the table of `curves`, as `nearby` makes it. `missed` (by
    row), `unseen` (by class and cell) and `competing` act on the exposures. `hits` acts on a table
    with a row for each distinct `hit_case`, `hit_effort` and `hit_times`.
    """

    def __init__(
        self,
        cases: Cases,
        curves: Curves,
        points: Points,
        lookup: Lookup,
        rules: Rules,
        radius: float,
    ) -> None:
        self.cases, self.curves, self.points, self.lookup = cases, curves, points, lookup
        self.nearby = lookup.within(radius)
        exposures = Exposures(curves, self.nearby, len(points.xy))
        # In these three matrices a column is an exposure's key, until the keys are all known.
        missed, competing, unseen = [], [], []
        # Animals caught with the same traps open share the term for their competition.
        rivals: dict[tuple[Field, ...], list[np.ndarray]] = defaultdict(list)
        blocks: list[tuple[int, int, np.ndarray, Hits]] = []
        animal = row = 0

        def entries(rows: np.ndarray, field: Field, at: np.ndarray, sign: int = 1) -> Runs:
            return Runs.of_entries(rows, exposures.at(field, at), sign * field.scale)

        for session, quadrature in enumerate(points.quadratures):
            exposed = ExposedAnimals(cases, session, exposures, rules.additive)
            whole = [(np.arange(len(points.meshes[session])), None)]
            for group in range(len(cases.classes)):
                for cells, traps in quadrature.cell_traps or whole:
                    rows = group * len(points.cells) + points.first_cell[session] + cells
                    field = exposed.naive(group, traps)
                    unseen.append(entries(rows, field, points.first[session] + cells))
            for local, near in enumerate(quadrature.animal_points):
                at, history = near + points.first[session], exposed.history(local)
                traps = quadrature.animal_traps[local] if quadrature.animal_traps else None
                for group in np.flatnonzero(cases.classes.possible[animal]).tolist():
                    rows = row + np.arange(len(at))
                    fields = exposed.fields(history, group, 0, history.end, traps)
                    missed += [entries(rows, field, at, -1) for field in fields]
                    for k in history.occasion if rules.competing else ():
                        fields = exposed.fields(history, group, k, k + 1, traps)
                        rivals[tuple(fields)].append(np.array([rows, at]))
                    blocks.append((animal, group, at, exposed.hits(history, group)))
                    row += len(at)
                animal += 1

        uses, self.n_competing = [], 0
        for open_traps, parts in rivals.items():
            rows, at = np.hstack(parts)
            at, position = np.unique(at, return_inverse=True)
            competing += [entries(self.n_competing + np.arange(len(at)), f, at) for f in open_traps]
            uses.append(Runs.of_entries(rows, self.n_competing + position))
            self.n_competing += len(at)
        self.competition = Runs.join(uses)

        self.exposure, self.own_curves, keys = exposures.matrix(radius)
        self.n_exposures = len(keys)
        self.blends, self.n_blended = exposures.blends()
        self.missed, self.competing, self.unseen = (
            runs._replace(column=np.searchsorted(keys, runs.column))
            for runs in map(Runs.join, (missed, competing, unseen))
        )
        self._place_hits(blocks, rules.proportional or rules.repeated)

    def _place_hits(self, blocks: list[tuple[int, int, np.ndarray, Hits]], alike: bool) -> None:
        """If hits are `alike`, each is a multiple of one detection with one unit of effort."""
        animal, group, points, hits = zip(*blocks, strict=True)
        sizes = list(map(len, points))
        self.row_animal, self.row_class = np.repeat(animal, sizes), np.repeat(group, sizes)
        self.row_point = np.concatenate(points)
        self.animal_starts = np.searchsorted(self.row_animal, np.arange(animal[-1] + 2))

        _, case, effort, times = (np.concatenate(column) for column in zip(*hits, strict=True))
        effort, times = (np.ones(len(case)),) * 2 if alike else (effort, times)
        curve = np.column_stack([self.curves.rows[case], self.curves.weight[case]])
        first, table = distinct_rows(pd.DataFrame(np.column_stack([curve, effort, times])))
        self.hit_case, self.hit_effort, self.hit_times = case[first], effort[first], times[first]
        tables = np.split(table, np.cumsum([len(h.case) for h in hits])[:-1])
        self.hits = Runs.join(
            self.lookup.sums(near, h.trap, t, h.times if alike else np.ones(len(t)), np.inf).moved(
                row
            )
            for near, h, t, row in zip(points, hits, tables, np.cumsum([0, *sizes]), strict=False)
        )
