"""One or several sessions with their habitats, in the one form that the likelihood reads."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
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

    def session_values(self) -> pd.DataFrame:
        """A row a session, with the variables that formulas can use."""
        return self.covariates.assign(session=self.names)

    def where(self, session: int) -> str:
        return f" in session {self.names[session]}" if self.several else ""


def distinct_rows(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The position of each distinct row, in sorted order, and every row's place among them."""
    if frame.columns.empty:
        return np.zeros(min(len(frame), 1), int), np.zeros(len(frame), int)
    codes = frame.groupby(list(frame.columns), dropna=False).ngroup().to_numpy()
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return first, inverse
