"""One or several sessions with their habitats, in the one form that the likelihood reads."""

from collections.abc import Mapping

import numpy as np

from scrmodels.engine.conditions import TrapVariables
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.shapes import Spots
from scrmodels.survey.traps import DENSITY_AREAS


class MarkedStudy:
    """`surveys` and `habitats` by session. `several` says whether results have a session dim."""

    def __init__(self, survey: Survey | Sessions, habitat: Habitat | Mapping[str, Habitat]) -> None:
        if not isinstance(survey, Survey | Sessions):
            raise TypeError(
                f"This model needs marked animals, from read_survey, not {type(survey).__name__}."
            )
        self.survey = survey
        self.several = isinstance(survey, Sessions)
        sessions = survey if isinstance(survey, Sessions) else Sessions({"1": survey})
        self.names, self.surveys = list(sessions), list(sessions.values())
        self.detector, self.covariates = sessions.detector, sessions.covariates
        self.area_unit = DENSITY_AREAS[sessions.unit][1]
        self.habitat: Habitat | dict[str, Habitat]
        if isinstance(habitat, Mapping) and self.several:
            self.habitat = {str(name): value for name, value in habitat.items()}
            if absent := [name for name in self.names if name not in self.habitat]:
                raise DataError(f"There is no habitat for session {absent[0]}.")
            self.habitats = [self.habitat[name] for name in self.names]
        elif isinstance(habitat, Habitat):
            self.habitat, self.habitats = habitat, [habitat] * len(self.names)
        else:
            raise TypeError(f"habitat must be a Habitat, not {type(habitat).__name__}.")
        for one, shape in zip(self.surveys, self.habitats, strict=True):
            shape.check_fits(one.traps)
        self.n_animals = sum(one.n_animals for one in self.surveys)
        if not self.n_animals:
            raise DataError("No animal was detected, so there is nothing to estimate from.")
        # A row a session, with the variables that formulas can use.
        self.sessions = self.covariates.assign(session=self.names)
        self.variables = TrapVariables(self.surveys, self.sessions)
        self.trap_xy = np.concatenate([one.traps.xy for one in self.surveys])
        self.dimension = self.surveys[0].traps.dimension
        self.first_record = np.cumsum([0, *(len(one.found_at) for one in self.surveys)])
        self.first_trap = np.cumsum([0, *(len(one.traps) for one in self.surveys)])
        sizes = [one.n_animals for one in self.surveys]
        self.animal_session = np.repeat(np.arange(len(sizes)), sizes)

    def check_bound(self, max_n: int | None) -> None:
        if max_n is None:
            return
        if self.several:
            raise ValueError("max_n is for one session. Leave it out, and each N is Poisson.")
        if max_n != int(max_n) or max_n <= self.n_animals:
            raise ValueError(
                f"max_n must be a whole number above the {self.n_animals} animals detected, "
                f"not {max_n}."
            )

    @property
    def areas(self) -> np.ndarray:
        """Each session's habitat, in the unit that density is per."""
        return np.array([habitat.area for habitat in self.habitats]) / self.area_unit

    @property
    def typical_effort(self) -> float:
        return float(np.concatenate([one.effort[one.effort > 0] for one in self.surveys]).mean())

    def typical_size(self, sigma: float) -> float:
        """How much of one searched shape a home range can take in. It is 1 for points."""
        size = np.concatenate([one.traps.size for one in self.surveys]).mean()
        within = (np.sqrt(2 * np.pi) * sigma) ** self.dimension / self.surveys[0].traps.size_unit
        return float(min(size, within))

    def sites(self, step: float) -> Spots:
        """Every session's traps in turn, as `spots`. After them, each find is a site of its own."""
        parts = [one.traps.spots(step) for one in self.surveys]
        parts = [p._replace(trap=p.trap + n) for p, n in zip(parts, self.first_trap, strict=False)]
        if self.dimension:
            finds = np.concatenate([one.found_at for one in self.surveys])
            parts.append(
                Spots(finds, len(self.trap_xy) + np.arange(len(finds)), np.ones(len(finds)))
            )
        return Spots(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def coords(self) -> dict[str, list[str]]:
        return {"session": self.names} if self.several else {}

    @property
    def animals(self) -> list[str]:
        """The detected animals' ids, as session/id where there are sessions."""
        return [
            f"{name}/{animal}" if self.several else animal
            for name, one in zip(self.names, self.surveys, strict=True)
            for animal in one.animals
        ]
