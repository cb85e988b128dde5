"""Several closed sessions, analysed together."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from scrmodels.errors import DataError
from scrmodels.survey.arrays import Covariates, covariate_table, text_index
from scrmodels.survey.describe import SummaryTable, as_text, covariate_lines, figure
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import suggested_buffer
from scrmodels.survey.traps import Traps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from scrmodels.habitat.habitat import Habitat

Name = TypeVar("Name")


class Sessions(Mapping[str, Survey]):
    """Surveys by session name. Each has its own traps, occasions and animals.

    Parameters
    ----------
    surveys
        A `Survey` for each session, all with one type of detector and one unit. Names become text.
    covariates
        A table with a row for each session.

    Examples
    --------
    >>> years = scr.Sessions({"2023": survey, "2024": survey})
    >>> years["2024"]
    """

    def __init__(self, surveys: Mapping[Name, Survey], *, covariates: Covariates = None) -> None:
        self._surveys = {str(name): survey for name, survey in surveys.items()}
        kinds = {(s.detector, s.unit) for s in self._surveys.values()}
        if len(kinds) != 1:
            raise DataError(
                "Sessions need at least one survey, and all must have the same detector type and "
                f"unit. These have {sorted(kinds)}."
            )
        self.detector, self.unit = kinds.pop()
        self._covariates = covariate_table(covariates, text_index(self._surveys, "session"))

    def __getitem__(self, name: str) -> Survey:
        return self._surveys[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._surveys)

    def __len__(self) -> int:
        return len(self._surveys)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sessions):
            return NotImplemented
        same = self._surveys == other._surveys
        return same and self._covariates.sort_index().equals(other._covariates.sort_index())

    def __repr__(self) -> str:
        return "\n".join(f"Session {name}: {survey!r}" for name, survey in self.items())

    def __str__(self) -> str:
        buffer = figure(suggested_buffer(self.values()))
        notes = [f"suggested buffer for all sessions ({self.unit}): {buffer}"]
        title = f"{len(self)} sessions with {self.detector} detectors"
        notes += covariate_lines(survey._covariates_by_level() for survey in self.values())
        return as_text(title, self.summary(), notes)

    def summary(self) -> pd.DataFrame:
        """The size of each session's survey and of its catch.

        Returns
        -------
        DataFrame
            Each `Survey.summary`, a column a session. It prints with the account of how the data
            were read.

        Examples
        --------
        >>> years = scr.Sessions({"2023": survey, "2024": survey})
        >>> years.summary()
        """
        summary = SummaryTable({name: pd.Series(one.summary()) for name, one in self.items()})
        summary.attrs["account"] = self.account
        return summary

    def plot(self, habitat: "Habitat | None" = None, *, ax: "Axes | None" = None) -> "Axes":
        """Map all sessions together. `sessions[name].plot` maps one.

        Parameters
        ----------
        habitat
            Drawn underneath, if it is given.
        ax
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            As from `Survey.plot`, with detections added up over the sessions.

        Examples
        --------
        >>> years = scr.Sessions({"2023": survey, "2024": survey})
        >>> years.plot(habitat)
        """
        from scrmodels.survey.plot import plot_surveys

        return plot_surveys([survey._on_map() for survey in self.values()], habitat, ax)

    @property
    def account(self) -> tuple[str, ...]:
        """A line of text for each decision made in reading the sessions from files."""
        return tuple(dict.fromkeys(line for survey in self.values() for line in survey.account))

    @property
    def covariates(self) -> pd.DataFrame:
        """A copy of the table of covariates, by session."""
        return self._covariates.copy()

    @property
    def traps(self) -> Traps:
        """Every trap site of any session, from which to make one habitat for them all."""
        first, *others = (survey.traps for survey in self.values())
        if all(traps == first for traps in others):
            return first
        frames = [
            survey.traps.to_frame().assign(trap=f"{name}/" + survey.traps.ids)
            for name, survey in self.items()
        ]
        place = ["geometry"] if first.dimension else ["x", "y"]
        sites = pd.concat(frames).drop_duplicates(place)
        return Traps(sites["trap"], sites[place], unit=self.unit).in_system(first.crs)
