"""The animals that sessions share, and one mesh for them all."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scrmodels import Habitat, Sessions, Survey, Traps, parts
from scrmodels.engine.columns import label, number
from scrmodels.engine.quadrature import Quadrature, Resolution, place_points
from scrmodels.errors import DataError
from scrmodels.models.open.timeline import checked_intervals, in_order
from scrmodels.survey.movement import detection_totals, rough_sigma
from scrmodels.survey.notices import notify

INTERVAL, TREND = "(interval)", "trend"
POINT_DETECTORS = ("proximity", "count", "multi")
NO_LINKS = (
    "No animal was detected in two sessions, so the data cannot tell survival from 0. Check that "
    "an animal has the same id in every session."
)
# m detections place a centre within sigma / sqrt(m), and a cell may be this many of those wide.
CELL_IN_SDS = 2.0
FINEST_CELL = 0.25
# The misses past the radius add up over the sessions of a centre that stays.
FURTHER = 1.15
MAX_MOVEMENT_CELLS = 250_000


class OpenNeighbours(parts.Neighbours):
    """One mesh for all sessions, and who was detected in which.

    Attributes
    ----------
    sessions, intervals, times
        In the order of time. `interval` is a placeholder for the time from a session to the next.
    animals, who
        The ids, and the position among them of each session's animals in turn.
    first, last, removed, death
        By animal: its first and last session with a detection, whether it died on capture, and
        the session after which it is known to have died, or -1.
    """

    def __init__(
        self,
        sessions: Sessions,
        habitat: Habitat,
        intervals: ArrayLike | None,
        deaths: Mapping[str, object] | None,
        moving: bool,
        spacing: float | None,
        radius: float | None,
        nodes: int | None,
        expect: parts.Expect,
    ) -> None:
        if isinstance(habitat, Mapping):
            raise DataError("An open population has one habitat for all its sessions.")
        self.sessions, self.moving = in_order(sessions), moving
        if self.sessions.detector not in POINT_DETECTORS:
            raise DataError(f"An open population needs point detectors, not {sessions.detector}.")
        self.intervals = checked_intervals(list(self.sessions), intervals)
        self.times, self.interval = np.r_[0, np.cumsum(self.intervals)], number(INTERVAL)
        covariates = pd.DataFrame({TREND: self.times}, self.sessions.covariates.index)
        dated = Sessions(self.sessions, covariates=covariates.assign(**self.sessions.covariates))
        super().__init__(dated, habitat, spacing=spacing, radius=radius, nodes=nodes, expect=expect)

        study, ids = self.study, np.concatenate([one.animals for one in self.study.surveys])
        self.who, self.animals = pd.factorize(pd.Index(ids, dtype=object), sort=True)
        span = pd.Series(study.animal_session).groupby(self.who)
        self.first, self.last = span.min().to_numpy(), span.max().to_numpy()
        died = np.concatenate([one.death_occasion for one in study.surveys]) > 0
        self.removed = np.bincount(self.who, died) > 0
        given = {} if deaths is None else deaths
        self.deaths = {str(animal): label(name) for animal, name in given.items()}
        self.death = np.full(len(self.animals), -1)
        if faults := [*self._seen_after_dying(died), *self._place_deaths()]:
            raise DataError(faults)
        if (self.first == self.last).all():
            notify(NO_LINKS)
        self.pooled = self._pooled()
        self._suit_resolution(spacing is None, radius is None)

    @property
    def coords(self) -> dict[str, list[str]]:
        """An interval is named after the session that it follows."""
        return {"session": self.study.names, "interval": self.study.names[:-1]}

    @property
    def interval_frame(self) -> pd.DataFrame:
        """A row for each interval, with the variables of the session that it follows."""
        frame = self.study.sessions.iloc[:-1].assign(**{INTERVAL: self.intervals})
        return frame.set_axis([f"session {name}" for name in frame["session"]])

    def quadratures(self, resolution: Resolution) -> list[Quadrature]:
        """A centre that stays has one window, about the detections of all sessions."""
        left, right, bottom, top = self.study.habitats[0].bounds
        cells = (right - left) * (top - bottom) / resolution.spacing**2
        if self.moving and cells > MAX_MOVEMENT_CELLS:
            raise DataError(
                f"Movement would be followed on a grid of {cells:,.0f} cells, past the limit of "
                f"{MAX_MOVEMENT_CELLS:,}. Use a wider spacing, or fit distant sites apart."
            )
        study, mesh = self.study, self._meshes_at(resolution.spacing)[0]

        def windows(survey: Survey) -> list[np.ndarray]:
            found = place_points(survey, study.habitats[0], mesh, resolution)
            cell = mesh.cell_at(np.concatenate([one.xy for one in found.meshes]))
            cell[: len(mesh)] = np.arange(len(mesh))
            return [np.unique(cell[points]) for points in found.animal_points]

        if self.moving:
            return [Quadrature([mesh], windows(survey)) for survey in study.surveys]
        shared = dict(zip(self.pooled.animals, windows(self.pooled), strict=True))
        return [Quadrature([mesh], [shared[a] for a in one.animals]) for one in study.surveys]

    def _pooled(self) -> Survey:
        """Every detection, as if on one occasion."""
        study, rows = self.study, []
        for survey, first in zip(study.surveys, study.first_trap, strict=False):
            animal, _, trap, times = survey.records
            found = {"animal": survey.animals[animal], "trap": first + trap, "count": times}
            rows.append(pd.DataFrame(found))
        traps = Traps(range(len(study.trap_xy)), study.trap_xy, unit=self.sessions.unit)
        return Survey(traps, pd.concat(rows).assign(occasion=1), detector="count", occasions=1)

    def _suit_resolution(self, spacing: bool, radius: bool) -> None:
        """One mesh must place every animal, and a centre that stays explains all its detections."""
        now, surveys = self.resolution, self.study.surveys if self.moving else [self.pooled]
        wider = float(np.fmax(rough_sigma(surveys) / rough_sigma(self.study.surveys), 1))
        most = np.quantile(np.concatenate(list(map(detection_totals, surveys))), 0.95)
        cell = wider * min(now.spacing, now.scale * max(CELL_IN_SDS / np.sqrt(most), FINEST_CELL))
        self.resolution = replace(
            now,
            scale=now.scale * wider,
            spacing=float(cell) if spacing else now.spacing,
            radius=now.radius * wider * (1 if self.moving else FURTHER) if radius else now.radius,
        )

    def _seen_after_dying(self, died: np.ndarray) -> Iterator[str]:
        names = self.study.names
        for animal, session in zip(self.who[died], self.study.animal_session[died], strict=True):
            if self.last[animal] > session:
                yield (
                    f"Animal {self.animals[animal]} died on capture in session {names[session]}, "
                    f"but was detected after its death, in session {names[self.last[animal]]}."
                )

    def _place_deaths(self) -> Iterator[str]:
        names = self.study.names
        for name, session in self.deaths.items():
            if name not in self.animals:
                yield f"deaths has animal {name}, which was never detected."
            elif session not in names[:-1]:
                yield (
                    f"deaths gives {session!r} for animal {name}. Give the last session before it "
                    f"died, from {names[:-1]}, and leave out deaths after the study."
                )
            elif self.removed[animal := self.animals.get_loc(name)]:
                yield f"Animal {name} died on capture, so leave it out of deaths."
            elif self.last[animal] > names.index(session):
                yield (
                    f"Animal {name} is known to have died after session {session}, but was "
                    f"detected after its death, in session {names[self.last[animal]]}."
                )
            else:
                self.death[animal] = names.index(session)
