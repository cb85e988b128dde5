"""New studies of marked animals, from the nodes that their likelihood used."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from scrmodels.engine.classes import MIXTURE
from scrmodels.engine.graphs import substitute
from scrmodels.engine.lookups import DISTANCE, PairLookup, RadialLookup
from scrmodels.engine.sparse import Runs
from scrmodels.parts.histories_drawn import draw_survey
from scrmodels.parts.marginal import RATE, Marginal
from scrmodels.parts.population import scatter
from scrmodels.parts.run import Run
from scrmodels.simulate.marked import animal_ids, near_pairs
from scrmodels.simulate.scatter import near_places
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions

# Pairs with fewer encounters than this in a whole survey are left out.
NEGLIGIBLE = 1e-8
HEADROOM = 1.5
# For each pair of an animal and a trap: the animal, the trap, and from its case to its hazard.
Meetings = tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]


class Replicates:
    """Called with a draw's position, it returns a new survey and its true N and centres."""

    def __init__(self, run: Run, marginal: Marginal) -> None:
        self.run, self.marginal, statement = run, marginal, marginal.statement
        self._expected = run.evaluator([marginal.expected])
        self._counts = run.evaluator([statement.detector.count], [RATE])
        lookup, columns = marginal.layout.lookup, marginal.columns
        if isinstance(lookup, RadialLookup):
            rows = marginal.layout.curves.matrix
            table = lookup.tabulate(statement.hazard, columns, rows, Runs.join([])).values
            self._table = run.evaluator([table.reshape((len(rows), -1)).max(axis=0)])
            inputs = {
                v: pt.tensor(dtype=v.dtype, shape=(1, None, *v.type.shape[2:]))
                for v in columns.placeholders
            }
            hazard = substitute([statement.hazard], inputs)
            self._hazard = run.evaluator(hazard, [DISTANCE, *inputs.values()])
        else:
            self._keys, values, self._index = every_case(marginal)
            self._table = run.evaluator([values])

    def __call__(self, draw: int) -> tuple[Survey | Sessions, Mapping[str, object]]:
        points, study, rng = self.marginal.points, self.marginal.study, self.run.rng
        (expected,), (table,) = self._expected(draw), self._table(draw)
        drawn = self.marginal.statement.centres.draw_all(expected, self.marginal.patch, rng)
        group, cell = np.divmod(drawn, len(points.cells))
        xy, surveys = scatter(points.pieces, points.cells[cell], rng), {}
        for session, name in enumerate(study.names):
            here = points.cell_session[cell] == session
            surveys[name] = self.survey(draw, session, table, group[here], cell[here], xy[here])
        if study.several:
            sizes = np.bincount(points.cell_session[cell], minlength=len(surveys))
            return Sessions(surveys, covariates=study.covariates), {"N": sizes}
        centres = pd.DataFrame(xy, animal_ids(len(xy)), ["x", "y"])
        return surveys[study.names[0]], {"N": len(xy), "centre": centres}

    def survey(
        self,
        draw: int,
        session: int,
        table: np.ndarray,
        group: np.ndarray,
        cell: np.ndarray,
        xy: np.ndarray,
    ) -> Survey:
        """One session's records of animals with these classes, cells and centres."""
        if not self.marginal.statement.radial:
            return self._survey(draw, session, group, self._by_pair(session, table, cell))
        if self.marginal.study.dimension:
            return self._search(draw, session, table, group, xy)
        return self._survey(draw, session, group, self._by_distance(draw, session, table, xy))

    def _survey(self, draw: int, session: int, group: np.ndarray, meetings: Meetings) -> Survey:
        repeated = self.marginal.statement.detector.rules.repeated
        least = NEGLIGIBLE / self.marginal.study.surveys[session].n_occasions

        def record(_: int, hazard: np.ndarray, effort: np.ndarray) -> np.ndarray:
            # PyMC's distributions may refuse a rate of 0.
            met = np.flatnonzero(hazard * effort > least)
            met = met.repeat(effort[met].astype(int)) if repeated else met
            (drawn,) = self._counts(draw, (hazard if repeated else hazard * effort)[met])
            return np.bincount(met, drawn, len(effort)).astype(int)

        return self.recorded(session, group, meetings, record)

    def _search(
        self, draw: int, session: int, table: np.ndarray, group: np.ndarray, xy: np.ndarray
    ) -> Survey:
        """Finds are thinned from a process whose rate no hazard passes, even between nodes."""
        like, rng = self.marginal.study.surveys[session], self.run.rng
        top = HEADROOM * table.max() * like.effort.max()
        animal, trap, distance, place = near_places(
            xy, like.traps, self.reach(like, table), top * like.n_occasions, rng
        )
        when, bar = rng.integers(like.n_occasions, size=len(trap)), top * rng.random(len(trap))

        def record(k: int, hazard: np.ndarray, effort: np.ndarray) -> np.ndarray:
            return 1 * ((when == k) & (hazard * effort > bar))

        meetings = animal, trap, partial(self.hazard, draw, distance)
        return self.recorded(session, group, meetings, record, {"x": place[:, 0], "y": place[:, 1]})

    def recorded(
        self,
        session: int,
        group: np.ndarray,
        meetings: Meetings,
        record: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
        measured: Mapping[str, np.ndarray] | None = None,
    ) -> Survey:
        """`record(occasion, hazard, effort)` draws each pair's detections."""
        cases, (animal, trap, hazard) = self.marginal.cases, meetings
        like, condition = cases.study.surveys[session], cases.conditions.index[session]

        def counts(k: int, responses: np.ndarray) -> np.ndarray:
            case = cases.case(condition[trap, k], group[animal], responses)
            return record(k, hazard(case), like.effort[trap, k])

        known = [name for name in cases.classes.levels if name != MIXTURE]
        labels = cases.classes.table[known].iloc[group] if known else None
        return draw_survey(like, len(group), animal, trap, counts, self.run.rng, labels, measured)

    def _by_distance(self, draw: int, session: int, top: np.ndarray, xy: np.ndarray) -> Meetings:
        like = self.marginal.study.surveys[session]
        animal, trap, distance = near_pairs(xy, like.traps, self.reach(like, top))
        return animal, trap, partial(self.hazard, draw, distance)

    def hazard(self, draw: int, distance: np.ndarray, case: np.ndarray) -> np.ndarray:
        """A function of distance, at each distance in its case."""
        columns = self.marginal.columns
        values = columns.split(columns.values[case][None]).items()
        return self._hazard(draw, distance[None], *(a.astype(v.dtype) for v, a in values))[0][0]

    def reach(self, like: Survey, top: np.ndarray) -> float:
        """How far a hazard matters, if it is at most `top` at the nodes."""
        nodes = self.marginal.layout.lookup.nodes  # type: ignore[attr-defined]
        effort = like.effort.sum(axis=1) * like.traps.size
        matters = np.flatnonzero(top * effort.max() > NEGLIGIBLE)
        return float(nodes[min(matters.max(initial=0) + 1, len(nodes) - 1)])

    def _by_pair(self, session: int, table: np.ndarray, cell: np.ndarray) -> Meetings:
        found = self.marginal.layout.lookup.position[cell].tocoo()  # type: ignore[attr-defined]
        n_cases, pair = len(self.marginal.cases.frame), found.data.astype(np.int64) - 1

        def hazard(case: np.ndarray) -> np.ndarray:
            # A closed trap has no case of its own, and no effort.
            entry = np.searchsorted(self._keys, pair * n_cases + case).clip(max=len(self._keys) - 1)
            return table[self._index[entry]]

        return found.row, found.col - self.marginal.study.first_trap[session], hazard


def every_case(marginal: Marginal) -> tuple[np.ndarray, pt.TensorVariable, np.ndarray]:
    """For a hazard by pair: sorted keys of (pair, case), its values, and each key's place there."""
    cases, lookup = marginal.cases, marginal.layout.lookup
    assert isinstance(lookup, PairLookup)
    within, parts = len(cases.classes) * len(cases.states), []
    for session, condition in enumerate(cases.conditions.index):
        trap, occasion = np.nonzero(cases.study.surveys[session].effort)
        trap, row = np.unique([trap, condition[trap, occasion]], axis=1)
        found = lookup.position[:, cases.study.first_trap[session] + trap].tocoo()
        first = (found.data.astype(np.int64) - 1) * len(cases.frame) + row[found.col] * within
        parts.append((first[:, None] + np.arange(within)).ravel())
    keys = np.sort(np.concatenate(parts))
    pair, case = np.divmod(keys, len(cases.frame))
    columns = marginal.columns
    return keys, *lookup.layered(marginal.statement.hazard, columns, columns.values, case, pair)
