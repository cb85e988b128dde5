"""The covariates of traps, occasions and sessions, and the distinct sets of them that occur."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from scrmodels.engine.columns import distinct_rows, label
from scrmodels.errors import DataError
from scrmodels.survey.design import SurveyDesign

# The name under which a model can ask for each trap's effort on each occasion.
EFFORT = "(effort)"


class TrapVariables:
    """Every variable that depends on trap, occasion or session.

    `sessions` has a row of covariates for each survey, and their names as `session`.
    """

    def __init__(self, surveys: Sequence[SurveyDesign], sessions: pd.DataFrame | None = None):
        self.surveys = surveys
        self.sessions = pd.DataFrame(index=[0]) if sessions is None else sessions
        self._meanings = [self._of_session(session) for session in range(len(surveys))]
        self.names = {name for session in self._meanings for name in session} - {EFFORT}

    def values(self, name: str, session: int) -> np.ndarray:
        """Ready to broadcast to (trap, occasion). NaN in a session that lacks the variable."""
        first, *others = self._meanings[session].get(name, [np.full(1, np.nan)])
        if others:
            raise DataError(f"{name!r} has two meanings in these formulas. Rename the column.")
        return first

    def population(self, names: Iterable[str]) -> pd.DataFrame:
        """A row for each trap, occasion or pair of them: whichever these variables describe."""
        names, frames = list(names), []
        for session in range(len(self.surveys)):
            arrays = np.broadcast_arrays(*(self.values(name, session) for name in names))
            frames.append(pd.DataFrame(dict(zip(names, map(np.ravel, arrays), strict=True))))
        return pd.concat(frames).dropna()

    def levels(self, name: str) -> list[str]:
        """Traps, occasions and sessions keep their own order."""
        found = list(self.population([name])[name].map(label).unique())
        return found if name in ("trap", "occasion", "session") else sorted(found)

    def where(self, session: int) -> str:
        several = len(self.surveys) > 1
        return f" in session {self.sessions['session'].iloc[session]}" if several else ""

    def _of_session(self, session: int) -> dict[str, list[np.ndarray]]:
        survey = self.surveys[session]
        occasion = np.arange(survey.n_occasions)
        width = len(str(max(one.n_occasions for one in self.surveys)))
        pairs = [
            ("x", survey.traps.xy[:, :1]),
            ("y", survey.traps.xy[:, 1:]),
            ("t", np.array([f"{k + 1:0{width}}" for k in occasion], object)),
            ("T", occasion.astype(float)),
            (EFFORT, survey.effort),
            *((name, v.to_numpy()[:, None]) for name, v in survey.traps.covariates.items()),
            *((name, v.to_numpy()) for name, v in survey.occasion_covariates.items()),
            *survey.trap_occasion_covariates.items(),
            *((name, v.to_numpy()[[session]]) for name, v in self.sessions.items()),
        ]
        meanings: dict[str, list[np.ndarray]] = {}
        for name, values in pairs:
            meanings.setdefault(str(name), []).append(values)
        # A trap is the same trap in every session, and an occasion is not.
        prefix = f"{self.sessions['session'].iloc[session]}/" if len(self.surveys) > 1 else ""
        meanings.setdefault("trap", [survey.traps.ids.to_numpy(object)[:, None]])
        meanings.setdefault("occasion", [np.array([f"{prefix}{k + 1}" for k in occasion], object)])
        return meanings


class Conditions:
    """The distinct values that the variables `names` take together at open traps, a row each.

    `index[session][trap, occasion]` is a row of `frame`. `weight` counts each row's occurrences,
    and `recurs` says whether it has any after the first occasion.
    """

    def __init__(self, variables: TrapVariables, names: Iterable[str]) -> None:
        names, frames, places = sorted(names), [], []
        for session, survey in enumerate(variables.surveys):
            trap, occasion = np.nonzero(survey.effort)
            values = {
                name: np.broadcast_to(variables.values(name, session), survey.effort.shape)
                for name in names
            }
            chosen = {name: matrix[trap, occasion] for name, matrix in values.items()}
            frames.append(pd.DataFrame(chosen, pd.RangeIndex(len(trap))))
            places.append(np.column_stack([np.full(len(trap), session), trap, occasion]))
        frame, place = pd.concat(frames, ignore_index=True), np.concatenate(places)
        first, row = distinct_rows(frame)
        self.index = [np.zeros(survey.effort.shape, np.int32) for survey in variables.surveys]
        for session, matrix in enumerate(self.index):
            here = place[:, 0] == session
            matrix[place[here, 1], place[here, 2]] = row[here]
        labels = [
            f"trap {variables.surveys[s].traps.ids[j]}, occasion {k + 1}{variables.where(s)}"
            for s, j, k in place[first]
        ]
        self.frame = frame.iloc[first].set_axis(labels)
        self.weight, self.recurs = np.bincount(row), np.bincount(row, place[:, 2] > 0) > 0
