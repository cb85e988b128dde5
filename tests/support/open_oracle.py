"""An open population by brute force: every entry, exit and path of centres, one at a time."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pymc as pm

import scrmodels as scr
from scrmodels import parts
from scrmodels.parts.family import binding_of
from scrmodels.parts.run import as_dataset
from support.slow_scr import log_history


@dataclass
class Kind:
    """A class of animals. `first` is its expected number in each cell in the first session.

    `phi` and `f` have a value for each interval. `hazard(session)` is as `log_history` takes it,
    and `kernel(distance, interval)` is the relative chance of a move.
    """

    first: np.ndarray
    phi: np.ndarray
    f: np.ndarray
    hazard: object
    kernel: object = None


@dataclass
class Oracle:
    sessions: scr.Sessions
    mesh: object
    intervals: np.ndarray
    kinds: dict
    deaths: dict = field(default_factory=dict)
    recovery: float = 0.0

    def __post_init__(self):
        self.surveys = list(self.sessions.values())
        self.animals = sorted({animal for one in self.surveys for animal in one.animals})

    def sizes(self, kind):
        return kind.first.sum() * np.cumprod([1, *(kind.phi + kind.f) ** self.intervals])

    def entrants(self, kind):
        sizes = self.sizes(kind)
        return sizes - np.r_[0, sizes[:-1] * kind.phi**self.intervals]

    def chances(self, animal, kind, session):
        """Of the animal's record in a session, at each cell."""
        survey = self.surveys[session]
        y, last = np.zeros((survey.n_occasions, len(survey.traps)), int), survey.n_occasions
        if animal in survey.animals:
            i = survey.animals.get_loc(animal)
            own = survey.records.animal == i
            y[survey.records.occasion[own], survey.records.trap[own]] = survey.records.times[own]
            last = survey.death_occasion[i] or last
        return np.exp(log_history(survey, y, last, self.mesh.xy, kind.hazard(session)))

    def moves(self, kind, interval):
        if kind.kernel is None:
            return np.eye(len(self.mesh))
        middles = np.column_stack([self.mesh.column, self.mesh.row]) * self.mesh.spacing
        distance = np.linalg.norm(middles[:, None] - middles, axis=2)
        weights = kind.kernel(distance / np.sqrt(self.intervals[interval]), interval)
        return weights * self.mesh.area / (weights @ self.mesh.area)[:, None]

    def lives(self, animal, conditional=False):
        """For each class, entry and exit, the weights of the paths, with an axis a session."""
        n, names = len(self.surveys), list(self.sessions)
        seen = [s for s, one in enumerate(self.surveys) if animal in one.animals]
        known = [self.surveys[s].animal_covariates.get("sex", {}).get(animal) for s in seen]
        known = {value for value in known if isinstance(value, str)}
        removed = any(
            self.surveys[s].death_occasion[self.surveys[s].animals.get_loc(animal)] for s in seen
        )
        spans = itertools.combinations_with_replacement(range(n), 2)
        for (label, kind), (entry, leave) in itertools.product(self.kinds.items(), spans):
            if (label and known - {label}) or not all(entry <= s <= leave for s in seen):
                continue
            if (conditional and entry != seen[0]) or (removed and leave != seen[-1]):
                continue
            survival = np.r_[kind.phi**self.intervals, 0]
            ending = 1.0 if removed else 1 - survival[leave]
            if animal in self.deaths:
                ending *= self.recovery * (names[leave] == self.deaths[animal])
            elif seen and not removed and leave < n - 1:
                ending *= 1 - self.recovery
            scale = 1 if conditional else self.entrants(kind)[entry] / kind.first.sum()
            paths = scale * kind.first * self.chances(animal, kind, entry)
            for s in range(entry, leave):
                step = survival[s] * self.moves(kind, s) * self.chances(animal, kind, s + 1)
                paths = paths[..., None] * step
            yield label, entry, leave, ending * paths

    def total(self, animal, conditional=False):
        return sum(paths.sum() for *_, paths in self.lives(animal, conditional))

    def log_likelihood(self, conditional=False):
        logs = sum(np.log(self.total(animal, conditional)) for animal in self.animals)
        kinds = self.kinds.values()
        if not conditional:
            return logs - sum(self.entrants(kind).sum() for kind in kinds) + self.total(None)
        for animal in self.animals:
            first = next(s for s, one in enumerate(self.surveys) if animal in one.animals)
            logs -= np.log(sum(k.first @ (1 - self.chances(None, k, first)) for k in kinds))
        return logs

    def presence(self, animal, conditional=False):
        """By (session, cell): an animal's chance of being there, or for None the expected number
        of the animals that were never detected."""
        result = np.zeros((len(self.surveys), len(self.mesh)))
        for _, entry, _, paths in self.lives(animal, conditional):
            for axis in range(paths.ndim):
                result[entry + axis] += np.moveaxis(paths, axis, 0).reshape(len(paths), -1).sum(1)
        return result / (self.total(animal, conditional) if animal else 1)


def run_at(model, values, n=1, seed=1):
    """A run whose `n` draws all have the same `values` of the model's variables."""
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    draws = {k: np.broadcast_to(values[k], (1, n, *np.shape(values[k]))) for k in names}
    groups = {"posterior": as_dataset(model, draws)}
    return binding_of(model).run(model, groups, np.random.default_rng(seed))


def mesh_of(model: pm.Model):
    return parts.family_of(model).likelihood.mesh
