"""The likelihood of marked animals, with their centres and classes summed out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import betaln, gammaln

from scrmodels.engine.cases import Cases
from scrmodels.engine.columns import columns_in, fill, variables_of
from scrmodels.engine.conditions import EFFORT
from scrmodels.engine.exposure import curves_for
from scrmodels.engine.graphs import TINY, held, log_of, substitute
from scrmodels.engine.layout import Layout, Points, Rules
from scrmodels.engine.lookups import CaseMatrix, Lookup, PairLookup, RadialLookup, ShapeLookup
from scrmodels.engine.quadrature import Quadrature, Resolution
from scrmodels.engine.radial import distance_nodes
from scrmodels.engine.sparse import Runs, segment_logsumexp, shared
from scrmodels.errors import DataError
from scrmodels.parts.centres import Centres
from scrmodels.parts.detectors import Detector, log_caught
from scrmodels.parts.expressions import cell_patches, on_patches, spatial_names
from scrmodels.parts.neighbours import Neighbours
from scrmodels.survey.notices import rounded

COUNT, RATE = pt.dvector("count"), pt.dvector("rate")


class Recorded:
    """A detector's methods, called once, so that nothing depends on its Python state afterwards."""

    def __init__(self, detector: Detector) -> None:
        self.rules = Rules(*(getattr(detector, name, False) for name in Rules._fields))
        self.log_miss = detector.log_probability(pt.zeros_like(RATE), RATE)
        own = getattr(detector, "log_hit", None)
        self.log_hit = own(COUNT, RATE) if own else Detector.log_hit(detector, COUNT, RATE)
        self.count = detector.draw(RATE)
        if columns_in(self.log_miss, self.log_hit):
            raise ValueError("A detector's own parameters cannot depend on covariates.")


@dataclass(frozen=True)
class Statement:
    """A model of marked animals: where centres are, their hazards, and what detectors record.

    `of_distance` is the hazard as a function of distance, if it is one. `by_cell` says that the
    density has a value for each cell. `classes` names those that neither it nor the hazard need
    show. A detected animal has its `own_density`, if that is given.
    """

    near: Neighbours
    density: TensorVariable
    by_cell: bool
    hazard: TensorVariable
    of_distance: TensorVariable | None
    detector: Recorded
    centres: Centres
    classes: tuple[str, ...] = ()
    own_density: TensorVariable | None = None
    log_extra: Callable[[np.ndarray, np.ndarray], TensorVariable] | None = None

    @property
    def radial(self) -> bool:
        """Whether the hazard is a function of straight distance, and not a value a pair."""
        return self.hazard is self.of_distance


class Marginal:
    """The likelihood's pieces, as nodes of the model's graph.

    - `log_histories`: for each detected animal, the log of the expected number with its history.
    - `log_no_others`: the log probability that no other animal was detected.
    - `log_rows`: the terms of the histories' sums.
    - `expected`, `detected`: the expected numbers of animals and of those detected, by class in
      turn and cell.
    - `density`: by class and patch.

    Parameters
    ----------
    statement, resolution
        The model as `sum_over_centres` states it, and the accuracy of its sums.

    Examples
    --------
    >>> scr.parts.family_of(model).marginal.log_histories
    """

    def __init__(self, statement: Statement, resolution: Resolution) -> None:
        self.statement, self.resolution = statement, resolution
        self.study, rules = statement.near.study, statement.detector.rules
        columns = columns_in(statement.hazard)
        # Where misses do not add up, each effort is a case of its own.
        names = variables_of(columns.values()) + [EFFORT] * (not rules.additive)
        steps = max(resolution.nodes * 11 // 32, 3)
        self.cases = cases = Cases(self.study, names, statement.classes, steps)
        self.columns = CaseMatrix(columns, cases.frame)
        self.points, lookup = self._places()

        effort = np.zeros(len(cases.frame)) if rules.additive else np.log(cases.frame[EFFORT])
        codes = np.r_[self.columns.codes, False] | (not statement.radial)
        matrix = np.column_stack([self.columns.values, effort])
        curves = curves_for(matrix, max(resolution.nodes * 3 // 8, 4), codes)
        self.layout = Layout(cases, curves, self.points, lookup, rules, resolution.radius)
        self.density = on_patches(
            statement.near, statement.density, self.points.patches, cases.classes
        )
        self._integrate()

    @cached_property
    def log_likelihood(self) -> TensorVariable:
        return self.log_histories.sum() + self.log_no_others

    def refined(self, changes: Mapping[str, float]) -> "Marginal":
        """The same model with other settings of its `Resolution`."""
        return Marginal(self.statement, replace(self.resolution, **changes))  # type: ignore[arg-type]

    def _places(self) -> tuple[Points, Lookup]:
        near, study, resolution = self.statement.near, self.study, self.resolution
        names = spatial_names(near, self.statement.density)
        by_cell = self.statement.by_cell
        patches = cell_patches(near, names) if by_cell else near.patches(names, resolution.spacing)
        if not self.statement.radial:
            pairs = PairLookup(near.pairs, (len(near.mesh), len(near.trap_xy)), resolution.radius)
            return Points(study, _within_reach(near, pairs, resolution.radius), patches), pairs
        points = Points(study, near.quadratures(resolution), patches)
        sites = study.sites(resolution.spacing / 2)
        span = np.hypot(*np.ptp(np.vstack([points.xy, sites.xy]), axis=0))
        nodes = distance_nodes(resolution.scale, resolution.nodes, span)
        if study.dimension:
            return points, ShapeLookup(points.xy, sites, nodes)
        return points, RadialLookup(points.xy, study.trap_xy, nodes)

    def _integrate(self) -> None:
        """log P(history | centre) is minus the exposure, plus a term for each detection."""
        layout, points, detector = self.layout, self.points, self.statement.detector
        n_classes, n_rows = len(self.cases.classes), len(layout.row_point)
        exposure, density = self._exposure(), self._density()
        hit, hits, n_hits = self._hits()

        width = len(points.patches) + points.n_mixtures
        place = layout.row_class * width + points.density_of[layout.row_point]
        log_density, n_places = pt.log(pt.maximum(density, TINY)), n_classes * width
        if (own := self.statement.own_density) is not None:
            own = fill(own, self.cases.classes.table) * held(self.cases.classes.weight[:, None])
            log_density, n_places = pt.log(own).ravel(), n_classes * self.study.n_animals
            place = layout.row_class * self.study.n_animals + layout.row_animal
        terms = [
            (layout.missed, exposure, layout.n_exposures),
            (hits, hit, n_hits),
            (Runs.of_entries(np.arange(n_rows), place), log_density, n_places),
        ]
        if detector.rules.competing:
            caught = log_caught(layout.competing.times(exposure, layout.n_competing))
            terms.append((layout.competition, caught, layout.n_competing))
        matrices, vectors, sizes = zip(*terms, strict=True)
        starts = np.cumsum([0, *sizes[:-1]])
        matrix = Runs.join(m.moved(columns=s) for m, s in zip(matrices, starts, strict=True))
        constant = self._constants()[layout.row_animal] + np.log(points.area[layout.row_point])
        self.log_rows = matrix.times(pt.concatenate(vectors), n_rows) + shared(constant)
        if self.statement.log_extra is not None:
            self.log_rows += self.statement.log_extra(
                layout.row_animal, points.xy[layout.row_point]
            )
        self.log_histories = segment_logsumexp(self.log_rows, layout.animal_starts)

        place = np.arange(n_classes)[:, None] * width + points.density_of[points.cells]
        rows = np.arange(place.size).reshape(place.shape)
        self.expected = Runs.of_entries(rows, place, points.area[points.cells]).times(
            density, place.size
        )
        # Interpolating a curve far narrower than its nodes can dip below 0, and reward a large D.
        self.unseen = pt.exp(-pt.abs(layout.unseen.times(exposure, place.size)))
        self.seen = 1 - self.unseen
        self.detected = self.expected * self.seen
        self.patch = np.tile(points.density_of[points.cells], n_classes)
        self.log_no_others = self.statement.centres.log_no_others(self.detected, self.patch)

    def _exposure(self) -> TensorVariable:
        layout, hazard, detector = self.layout, self.statement.hazard, self.statement.detector
        value, rows = hazard if detector.rules.additive else log_of(hazard), layout.curves.matrix
        table, row, matrix = layout.nearby.tabulate(value, self.columns, rows, layout.exposure)
        if not detector.rules.additive:
            table = -substitute([detector.log_miss], {RATE: table + shared(rows[row, -1])})[0]
        if layout.n_blended:
            table = pt.concatenate([table, layout.blends.times(table, layout.n_blended)])
        exposure = matrix.times(table, layout.n_exposures)
        if layout.own_curves and isinstance(layout.nearby, RadialLookup):
            exposure += layout.own_curves.times(table, layout.nearby.nodes, layout.n_exposures)
        return exposure

    def _hits(self) -> tuple[TensorVariable, Runs, int]:
        layout, detector = self.layout, self.statement.detector
        value, rows = log_of(self.statement.hazard), self.columns.values[layout.hit_case]
        table, row, matrix = layout.lookup.tabulate(value, self.columns, rows, layout.hits)
        if not detector.rules.proportional:
            if (layout.hit_effort != 1).any():
                table += shared(np.log(layout.hit_effort)[row])
            given = {RATE: table, COUNT: shared(layout.hit_times[row].astype(float))}
            (table,) = substitute([detector.log_hit], given)
        return table, matrix, len(row)

    def _density(self) -> TensorVariable:
        """For each class in turn: in the patches, and then in the cells that mix several."""
        points, n_classes = self.points, len(self.cases.classes)
        if not points.n_mixtures:
            return self.density.ravel()
        n, width = len(points.patches), len(points.patches) + points.n_mixtures
        one = Runs.join([Runs.of_entries(np.arange(n), np.arange(n)), points.mixtures.moved(n)])
        matrix = Runs.join(one.moved(group * width, group * n) for group in range(n_classes))
        return matrix.times(self.density.ravel(), n_classes * width)

    def _constants(self) -> np.ndarray:
        """By animal, what Poisson or binomial counts add that depends on no parameter."""
        parts, rules = [], self.statement.detector.rules
        for survey in self.study.surveys:
            animal, occasion, trap, times = survey.records
            effort = survey.effort[trap, occasion]
            terms = times * np.log(effort) - gammaln(times + 1)
            terms = (
                -np.log1p(effort) - betaln(times + 1, effort - times + 1)
                if rules.repeated
                else terms
            )
            parts.append(np.bincount(animal, terms, survey.n_animals))
        return np.concatenate(parts) * (rules.proportional or rules.repeated)


def _within_reach(near: Neighbours, pairs: PairLookup, radius: float) -> list[Quadrature]:
    """An animal's centre may be in any cell that is paired with every trap that detected it."""
    study, paired, quadratures, first_cell = near.study, (pairs.position > 0).tocsc(), [], 0
    for session, (survey, mesh) in enumerate(zip(study.surveys, near.meshes, strict=True)):
        points = []
        for animal, name in enumerate(survey.animals):
            traps = np.unique(survey.records.trap[survey.records.animal == animal])
            counts = paired[:, study.first_trap[session] + traps].sum(axis=1)
            points.append(np.flatnonzero(counts == len(traps)) - first_cell)
            if not len(points[-1]):
                raise DataError(
                    f"No cell is within radius={rounded(radius)} of all the traps that detected "
                    f"animal {name}{study.variables.where(session)}. Check its records, or raise "
                    "radius."
                )
        quadratures.append(Quadrature([mesh], points))
        first_cell += len(mesh)
    return quadratures
