"""New studies of an open population, from the nodes that its likelihood used."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from scrmodels import Sessions, Survey, parts
from scrmodels.errors import DataError
from scrmodels.models.open.likelihood import OpenLikelihood
from scrmodels.models.open.states import Animals, Walks
from scrmodels.parts.centres import place
from scrmodels.parts.population import scatter
from scrmodels.parts.replicates import Replicates
from scrmodels.simulate.marked import animal_ids

MAX_ANIMALS = 1_000_000


class OpenReplicates(Replicates):
    """A model that is conditional on first captures gets as many in each session as were made."""

    def __init__(self, run: parts.Run, model: OpenLikelihood) -> None:
        super().__init__(run, model.within)
        self.model, self.walks = model, Walks(model, run.rng)
        recovery = pt.zeros(()) if model.dynamics.recovery is None else model.dynamics.recovery
        nodes = [model.newcomers * model.area, model.seen, model.survival, model.kernels, recovery]
        self._rates = run.evaluator(nodes)
        self._firsts = np.bincount(model.near.first, minlength=model.n_sessions)

    def __call__(self, draw: int) -> tuple[Sessions, Mapping[str, object]]:
        model, rng, names = self.model, self.run.rng, self.model.near.study.names
        *rates, recovery = self._rates(draw)
        (group, cell), (table,) = self._population(*rates), self._table(draw)
        alive, ids = cell >= 0, animal_ids(len(cell))
        entry, marked = alive.argmax(axis=1), np.zeros(len(cell), bool)
        surveys, xy = {}, np.zeros((len(cell), 2))
        for session, name in enumerate(names):
            stays = marked if model.dynamics.conditional else True
            here = np.flatnonzero(alive[:, session] & (stays | (entry == session)))
            old = entry[here] < session
            xy[here] = self._centres(xy[here], cell[here, session - 1], cell[here, session], old)
            meetings = self._by_distance(draw, session, table, xy[here])
            survey = self._survey(draw, session, group[here], meetings)
            found = here[pd.Index(animal_ids(len(here))).get_indexer(survey.animals)]
            kept = np.full(len(found), True)
            if model.dynamics.conditional:
                kept = marked[found] | (np.cumsum(~marked[found]) <= self._firsts[session])
            marked[found[kept]] = True
            surveys[name] = _renamed(survey, pd.Series(ids[found], survey.animals)[kept])

        truth = {} if model.dynamics.conditional else head_counts(alive)
        last = entry + alive.sum(axis=1) - 1
        known = marked & ~alive[:, -1] & (rng.random(len(ids)) < recovery)
        deaths = {ids[animal]: names[last[animal]] for animal in np.flatnonzero(known)}
        sessions = Sessions(surveys, covariates=model.near.sessions.covariates)
        return sessions, truth | ({"deaths": deaths} if model.near.deaths else {})

    def _population(
        self, expected: np.ndarray, seen: np.ndarray, survival: np.ndarray, kernels: np.ndarray
    ) -> Animals:
        model, rng = self.model, self.run.rng
        if model.dynamics.conditional:
            # Enough that nearly always more are detected than are needed.
            caught = (expected * seen).reshape(model.n_classes, model.n_sessions, -1).sum((0, 2))
            needed = (self._firsts + 5 * np.sqrt(self._firsts) + 5) * (self._firsts > 0)
            expected = expected * np.tile(needed / (caught + 1e-300), model.n_classes)[:, None]
        if not (expected.min() >= 0 and expected.sum() < MAX_ANIMALS):
            raise DataError(
                f"These parameters need negative recruitment, or over {MAX_ANIMALS:,} animals. "
                "Use firmer priors."
            )
        drawn = place(expected.ravel(), rng.poisson(expected.sum()), rng)
        layer, paths = self.walks.entering(drawn)
        dying, anywhere = np.broadcast_arrays(1 - survival.reshape(-1, 1), model.area)
        self.walks.extend(paths, layer, 1, dying, anywhere, kernels)
        return self.walks.animals(layer, paths)

    def _centres(
        self, xy: np.ndarray, before: np.ndarray, now: np.ndarray, old: np.ndarray
    ) -> np.ndarray:
        """An `old` animal keeps its place within the cell, or the mesh would lengthen moves."""
        habitat, mesh = piece = self.marginal.points.pieces[0]
        corner = np.column_stack([mesh.column, mesh.row]) * mesh.spacing
        moved = xy + (corner[now] - corner[before])
        anew = ~(old & habitat.contains(moved))
        moved[anew] = scatter([piece], now[anew], self.run.rng)
        return moved


def head_counts(alive: np.ndarray) -> dict[str, np.ndarray]:
    """From who was alive, by (animal, session)."""
    recruits = (alive[:, 1:] & ~alive[:, :-1]).sum(axis=0)
    return {"N": alive.sum(axis=0), "recruits": recruits, "N_super": alive.any(axis=1).sum()}


def _renamed(survey: Survey, ids: pd.Series) -> Survey:
    """With only the animals in the index of `ids`, under their new names."""
    captures = survey.captures
    return Survey(
        survey.traps,
        captures.assign(animal=captures["animal"].map(ids)).dropna(),
        detector=survey.detector,
        occasions=survey.n_occasions,
        effort=survey.effort,
        animal_covariates=survey.animal_covariates.loc[ids.index].set_axis(ids.to_numpy()),
        occasion_covariates=survey.occasion_covariates,
        trap_occasion_covariates=survey.trap_occasion_covariates,
    )
