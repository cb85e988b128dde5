"""One session's encounter histories, as the sums over detectors that their likelihood needs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from scrmodels.engine.exposure import Exposures, Field
from scrmodels.parts.cases import DetectionCases


class Hits(NamedTuple):
    """An animal's detections: where, in which case, with what effort, and how many times."""

    xy: np.ndarray
    case: np.ndarray
    effort: np.ndarray
    times: np.ndarray


class ExposedAnimals:
    """For an animal of a given class: its detections, and the fields that it was exposed to.

    `b` starts on the occasion after its first detection, `bk` on the one after its first at that
    trap, and exposure ends with the occasion on which it died.
    """

    def __init__(self, cases: DetectionCases, session: int, exposures: Exposures) -> None:
        self.cases, self.exposures = cases, exposures
        self.survey, self.setting = cases.study.surveys[session], cases.settings[session]
        self._starts = np.searchsorted(self.survey.records.animal, range(self.survey.n_animals + 1))
        self._spans: dict[tuple[int, ...], Field] = {}

    def naive(self, group: int) -> Field:
        """The whole exposure of an animal that is never detected."""
        return self._span(group, 0, 0, self.survey.n_occasions)

    def whole(self, animal: int, group: int) -> Iterator[Field]:
        """Fields that add up to the animal's exposure over all its occasions."""
        occasion, _, _ = self._records(animal)
        end = self.survey.death_occasion[animal] or self.survey.n_occasions
        change = occasion[0] + 1 if self.cases.uses_b else end
        yield self._span(group, 0, 0, change)
        if change < end:
            yield self._span(group, 1, change, end)
        if self.cases.uses_bk:
            yield self._return_visits(animal, group, 0, end)

    def on_captures(self, animal: int, group: int) -> Iterator[list[Field]]:
        """For each occasion with a capture, fields that add up to the exposure on that occasion."""
        occasions, _, _ = self._records(animal)
        for k in occasions:
            later = k > occasions[0]
            fields = [self._span(group, int(later and self.cases.uses_b), k, k + 1)]
            if later and self.cases.uses_bk:
                fields.append(self._return_visits(animal, group, k, k + 1))
            yield fields

    def hits(self, animal: int, group: int) -> Hits:
        occasion, trap, times = self._records(animal)
        state = (occasion > occasion[0]) * int(self.cases.uses_b)
        if self.cases.uses_bk:
            _, first, place = np.unique(trap, return_index=True, return_inverse=True)
            state[occasion > occasion[first][place]] = self.cases.n_states - 1
        case = self.cases.case(self.setting[trap, occasion], group, state)
        return Hits(self.survey.traps.xy[trap], case, self.survey.effort[trap, occasion], times)

    def constant(self, animal: int) -> float:
        """The part of the log likelihood that depends on no parameter."""
        if self.survey.detector == "proximity":
            return 0.0
        occasion, trap, times = self._records(animal)
        return float(times @ np.log(self.survey.effort[trap, occasion]) - gammaln(times + 1).sum())

    def _records(self, animal: int) -> tuple[np.ndarray, ...]:
        rows = slice(self._starts[animal], self._starts[animal + 1])
        return tuple(column[rows] for column in self.survey.records[1:])

    def _span(self, group: int, state: int, start: int, stop: int) -> Field:
        key = (group, state, start, stop)
        if key not in self._spans:
            trap, occasion = np.nonzero(self.survey.effort[:, start:stop])
            where = trap, occasion + start
            case = self.cases.case(self.setting[where], group, state)
            self._spans[key] = self.exposures.field(
                self.survey.traps.xy, trap, case, self.survey.effort[where]
            )
        return self._spans[key]

    def _return_visits(self, animal: int, group: int, start: int, stop: int) -> Field:
        """What `bk` changes from occasion `start` to `stop`, at traps that had caught it."""
        occasions, traps, _ = self._records(animal)
        traps, first = np.unique(traps, return_index=True)
        place, occasion = np.nonzero(np.arange(start, stop) > occasions[first][:, None])
        where = traps[place], occasion + start
        states = np.array([[self.cases.n_states - 1], [int(self.cases.uses_b)]])
        case = self.cases.case(self.setting[where], group, states).ravel()
        effort = np.outer([1, -1], self.survey.effort[where]).ravel()
        return self.exposures.field(self.survey.traps.xy, np.tile(where[0], 2), case, effort)
