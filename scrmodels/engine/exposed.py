"""One session's encounter histories, as the sums over detectors that their likelihood needs."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scrmodels.engine.cases import Cases
from scrmodels.engine.exposure import Exposures, Field
from scrmodels.engine.responses import ANYWHERE, HERE, LAST, SITE, states_from


class Hits(NamedTuple):
    """An animal's detections: at which traps, in which case, with what effort, and how often.

    For a search, `trap` is each find's own site. For a microphone, `times` is the signal.
    """

    trap: np.ndarray
    case: np.ndarray
    effort: np.ndarray
    times: np.ndarray


class History(NamedTuple):
    """An animal's records, its last occasion, and its states of response.

    `anywhere` is by occasion, and `here` by occasion at each of the traps that detected it.
    """

    occasion: np.ndarray
    trap: np.ndarray
    times: np.ndarray
    end: int
    anywhere: np.ndarray
    own_traps: np.ndarray
    here: np.ndarray
    rows: slice


class ExposedAnimals:
    """For an animal of a given class: its detections, and the fields that it was exposed to.

    Exposure ends with the occasion on which it died. It is weighted by effort if `additive`.
    `traps`, where a method takes them, are the only ones that the animal meets.
    """

    def __init__(self, cases: Cases, session: int, exposures: Exposures, additive: bool) -> None:
        self.cases, self.exposures = cases, exposures
        self.survey = survey = cases.study.surveys[session]
        self._condition = cases.conditions.index[session]
        self._first_trap = cases.study.first_trap[session]
        self._first_find = len(cases.study.trap_xy) + cases.study.first_record[session]
        self._weight = survey.effort if additive else 1.0 * (survey.effort > 0)
        self._starts = np.searchsorted(survey.records.animal, range(survey.n_animals + 1))
        self._spans: dict[tuple[int | bytes | None, ...], Field] = {}
        self._site = np.broadcast_to(0, survey.effort.shape)
        if cases.mask & SITE * LAST:
            used = np.zeros(survey.effort.shape, bool)
            used[survey.records.trap, survey.records.occasion] = True
            self._site = SITE * states_from(used)

    def history(self, animal: int) -> History:
        rows = slice(self._starts[animal], self._starts[animal + 1])
        occasion, trap, times = (column[rows] for column in self.survey.records[1:])
        own, place = np.unique(trap, return_inverse=True)
        detected = np.zeros((len(own), self.survey.n_occasions), bool)
        detected[place, occasion] = True
        anywhere = ANYWHERE * states_from(detected.any(axis=0)) & self.cases.mask
        here = HERE * states_from(detected) & self.cases.mask
        end = self.survey.death_occasion[animal] or self.survey.n_occasions
        return History(occasion, trap, times, end, anywhere, own, here, rows)

    def naive(self, group: int, traps: np.ndarray | None) -> Field:
        """The whole exposure of an animal that is never detected."""
        return self._span(group, 0, 0, self.survey.n_occasions, traps)

    def fields(
        self, history: History, group: int, start: int, stop: int, traps: np.ndarray | None
    ) -> Iterator[Field]:
        """Fields that add up to the animal's exposure from occasion `start` to `stop`."""
        changes = start + 1 + np.flatnonzero(np.diff(history.anywhere[start:stop]))
        for first, last in pairwise([start, *changes, stop]):
            yield self._span(group, int(history.anywhere[first]), first, last, traps)
        place, occasion = np.nonzero(history.here[:, start:stop])
        if len(place):
            # At its own traps, the case that the spans assumed gives way to the true one.
            trap, occasion = history.own_traps[place], occasion + start
            bits = history.anywhere[occasion] + np.outer([1, 0], history.here[place, occasion])
            case = self._case(trap, occasion, group, bits).ravel()
            weight = np.outer([1, -1], self._weight[trap, occasion]).ravel()
            yield self.exposures.field(self._first_trap + np.tile(trap, 2), case, weight)

    def hits(self, history: History, group: int) -> Hits:
        occasion, trap, times = history[:3]
        here = history.here[np.searchsorted(history.own_traps, trap), occasion]
        case = self._case(trap, occasion, group, history.anywhere[occasion] + here)
        site, rows = self._first_trap + trap, history.rows
        if self.survey.traps.dimension:
            site = self._first_find + np.arange(rows.start, rows.stop)
        times = self.survey.measured["signal"][rows] if self.survey.detector == "signal" else times
        return Hits(site, case, self.survey.effort[trap, occasion], times)

    def _case(
        self, trap: np.ndarray, occasion: np.ndarray, group: int, bits: np.ndarray | int
    ) -> np.ndarray:
        where = trap, occasion
        return self.cases.case(self._condition[where], group, bits + self._site[where])

    def _span(
        self, group: int, bits: int, start: int, stop: int, traps: np.ndarray | None
    ) -> Field:
        key = (group, bits, start, stop, None if traps is None else traps.tobytes())
        if key not in self._spans:
            rows = slice(None) if traps is None else traps
            trap, occasion = np.nonzero(self._weight[rows, start:stop])
            trap, occasion = trap if traps is None else traps[trap], occasion + start
            case, weight = self._case(trap, occasion, group, bits), self._weight[trap, occasion]
            self._spans[key] = self.exposures.field(self._first_trap + trap, case, weight)
        return self._spans[key]
