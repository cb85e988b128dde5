"""The integrated likelihood as fixed sparse matrices, built once from the data.

A row is a detected animal, a class that it may have, and a point where its centre may be.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scrmodels.engine.exposed import ExposedAnimals, Hits
from scrmodels.engine.exposure import Exposures, Field, curves_for
from scrmodels.engine.quadrature import place_points
from scrmodels.engine.radial import Sources, distance_nodes, radial_sums
from scrmodels.engine.resolution import Resolution
from scrmodels.engine.sparse import Runs
from scrmodels.engine.study import distinct_rows
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh
from scrmodels.parts.cases import DetectionCases
from scrmodels.parts.density import DensitySurface


class Layout:
    """Matrices for `marginal.integrate`, and what their rows and points stand for.

    Points run through each session's quadrature in turn. `cells` are the points of the
    sessions' whole meshes.
    """

    def __init__(
        self, cases: DetectionCases, surface: DensitySurface, resolution: Resolution
    ) -> None:
        self.cases, self.surface, self.resolution = cases, surface, resolution
        study = cases.study
        self.quadratures = [
            place_points(survey, habitat, mesh, resolution)
            for survey, habitat, mesh in zip(
                study.surveys, study.habitats, surface.meshes, strict=True
            )
        ]
        self.xy = np.concatenate([q.column("xy") for q in self.quadratures])
        self.area = np.concatenate([q.column("area") for q in self.quadratures]) / study.area_unit
        self._first_point = np.cumsum([0] + [len(q.column("area")) for q in self.quadratures])
        sizes = [len(mesh) for mesh in surface.meshes]
        self.cell_session = np.repeat(np.arange(len(sizes)), sizes)
        self.cells = np.concatenate(
            [self._first_point[s] + np.arange(n) for s, n in enumerate(sizes)]
        )
        places = np.concatenate([self.xy, *(survey.traps.xy for survey in study.surveys)])
        span = np.hypot(*np.ptp(places, axis=0))
        self.nodes = distance_nodes(resolution.scale, resolution.nodes, span)
        self.curves = curves_for(cases.matrix, max(resolution.nodes * 3 // 8, 4))
        self._place_density()
        self._place_animals()

    @property
    def settings(self) -> dict[str, object]:
        """The choices that made this layout, to keep with a fit."""
        formulas = {d.formula.name: d.formula.text for d in self.cases.designs.values()}
        accuracy = {key: getattr(self.resolution, key) for key in ("spacing", "radius", "nodes")}
        return {
            "detection": self.cases.curve.name,
            "density": self.surface.text,
            **formulas,
            **accuracy,
        }

    @property
    def pieces(self) -> list[tuple[Habitat, Mesh]]:
        """The meshes whose cells, end to end, are the points."""
        both = zip(self.cases.study.habitats, self.quadratures, strict=True)
        return [(habitat, mesh) for habitat, one in both for mesh in one.meshes.values()]

    def refined(self, **changes: Any) -> "Layout":
        """The same model with other settings of its `Resolution`."""
        surface, resolution = self.surface, replace(self.resolution, **changes)
        if "spacing" in changes:
            surface = DensitySurface(
                surface.study, surface.text, resolution.spacing, surface.design
            )
        return Layout(self.cases, surface, resolution)

    def cell_of_points(self) -> np.ndarray:
        """The position among `cells` of the one that holds each point."""
        first = np.searchsorted(self.cell_session, np.arange(len(self.quadratures)))
        return np.concatenate(
            [
                start + quadrature.meshes[0].cell_at(quadrature.column("xy"))
                for start, quadrature in zip(first, self.quadratures, strict=True)
            ]
        )

    def _place_density(self) -> None:
        """Point p has the density at `density_of[p]` among the patches, then their mixtures."""
        indices, mixtures, self.n_mixtures = [], [], 0
        for session, quadrature in enumerate(self.quadratures):
            for level, mesh in quadrature.meshes.items():
                cell, patch, share = self.surface.patches_of(session, level, mesh)
                if level >= self.surface.level:
                    indices.append(patch)
                    continue
                mixtures.append(Runs.of_entries(self.n_mixtures + cell, patch, share))
                indices.append(len(self.surface) + self.n_mixtures + np.arange(len(mesh)))
                self.n_mixtures += len(mesh)
        self.density_of, self.mixtures = np.concatenate(indices), Runs.join(mixtures)

    def _place_animals(self) -> None:
        cases, n_classes = self.cases, len(self.cases.classes)
        exposures = Exposures(self.curves, self.xy)
        # In these three matrices a column is an exposure's key, until the keys are all known.
        missed, competing, unseen = [], [], []
        # Animals caught with the same traps open share the term for their competition.
        rivals: dict[tuple[Field, ...], list[np.ndarray]] = defaultdict(list)
        blocks: list[tuple[int, int, np.ndarray, Hits, float]] = []
        animal = row = 0
        for session, quadrature in enumerate(self.quadratures):
            histories = ExposedAnimals(cases, session, exposures)
            here = np.flatnonzero(self.cell_session == session)
            for group in range(n_classes):
                field = histories.naive(group)
                keys = exposures.at(field, self.cells[here])
                unseen.append(Runs.of_entries(group * len(self.cells) + here, keys, field.scale))
            for local, near in enumerate(quadrature.animal_points):
                points = near + self._first_point[session]
                for group in np.flatnonzero(cases.classes.possible[animal]).tolist():
                    rows = row + np.arange(len(points))
                    for field in histories.whole(local, group):
                        missed.append(
                            Runs.of_entries(rows, exposures.at(field, points), -field.scale)
                        )
                    if cases.study.detector == "multi":
                        for fields in histories.on_captures(local, group):
                            rivals[tuple(fields)].append(np.array([rows, points]))
                    hits = histories.hits(local, group)
                    blocks.append((animal, group, points, hits, histories.constant(local)))
                    row += len(points)
                animal += 1

        uses, self.n_competing = [], 0
        for open_traps, parts in rivals.items():
            rows, points = np.hstack(parts)
            points, position = np.unique(points, return_inverse=True)
            entries = self.n_competing + np.arange(len(points))
            competing += [
                Runs.of_entries(entries, exposures.at(f, points), f.scale) for f in open_traps
            ]
            uses.append(Runs.of_entries(rows, self.n_competing + position))
            self.n_competing += len(points)
        self.competition = Runs.join(uses)

        self.exposure, keys = exposures.matrix(self.nodes, self.resolution.radius)
        self.n_exposures = len(keys)
        self.blends, self.n_blended = exposures.blends(len(self.nodes))
        self.missed, self.competing, self.unseen = (
            runs._replace(column=np.searchsorted(keys, runs.column))
            for runs in map(Runs.join, (missed, competing, unseen))
        )
        self._place_hits(blocks)

    def _place_hits(self, blocks: list[tuple[int, int, np.ndarray, Hits, float]]) -> None:
        animal, group, points, hits, constant = zip(*blocks, strict=True)
        sizes = list(map(len, points))
        self.row_animal, self.row_class = np.repeat(animal, sizes), np.repeat(group, sizes)
        self.row_point = np.concatenate(points)
        self.row_constant = np.repeat(constant, sizes) + np.log(self.area[self.row_point])
        self.animal_starts = np.searchsorted(self.row_animal, np.arange(animal[-1] + 2))

        matrix = self.cases.matrix[np.concatenate([h.case for h in hits])]
        # Only at a binary detector does effort change the shape of a detection's term.
        binary = self.cases.study.detector == "proximity"
        effort = np.concatenate([h.effort for h in hits]) if binary else np.ones(len(matrix))
        first, table = distinct_rows(pd.DataFrame(np.column_stack([matrix, effort])))
        self.hit_matrix, self.hit_effort = matrix[first], effort[first]
        tables = np.split(table, np.cumsum([len(h.case) for h in hits])[:-1])
        self.hits = Runs.join(
            radial_sums(self.xy[near], Sources(h.xy, t, h.times), self.nodes, np.inf).moved(
                rows=row
            )
            for near, h, t, row in zip(points, hits, tables, np.cumsum([0, *sizes]), strict=False)
        )
