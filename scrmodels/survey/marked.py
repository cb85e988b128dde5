"""Detections of animals that can be told apart."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.survey.arrays import (
    Covariates,
    covariate_table,
    frozen,
    pack_columns,
    text_index,
    unpack_columns,
)
from scrmodels.survey.design import SurveyDesign
from scrmodels.survey.detector_types import DETECTORS, EXCLUSIVE, REPEATING, SEARCHES
from scrmodels.survey.movement import (
    Records,
    rough_sigma,
    spatial_recaptures,
    spokes,
    suggested_buffer,
)
from scrmodels.survey.notices import counted
from scrmodels.survey.projection import METRES
from scrmodels.survey.traps import Traps

# A find may lie this many metres from its shape, as rounding leaves it.
ROUNDING = 0.01


class Survey(SurveyDesign):
    """One closed session of detections of marked animals. `read_survey` makes one from files.

    Animals are kept in the order of their ids, so the order of rows never matters.

    Parameters
    ----------
    traps
        The detectors.
    captures
        A table with the columns animal, occasion (from 1) and trap, and perhaps count and died.
        Searches add each find's x and y, and microphones its signal and perhaps toa, the time of
        arrival in seconds. These are kept in `measured`, with a value for each of the `records`.
    detector
        "proximity", "multi", "count", "binomial", "polygon", "polygonX", "transect", "transectX" or
        "signal".
    occasions
        How many there were, counting those without a detection.
    effort
        A number, or one for each trap or each trap and occasion. 0 is closed, and the default is 1.
    animal_covariates
        A table with a row for each animal.
    occasion_covariates
        A table with a row for each occasion.
    trap_occasion_covariates
        A (trap, occasion) matrix for each name.

    Examples
    --------
    >>> early = survey.captures.query("occasion <= 2")
    >>> scr.Survey(traps, early, detector=survey.detector, occasions=2)
    """

    def __init__(
        self,
        traps: Traps,
        captures: pd.DataFrame,
        *,
        detector: str,
        occasions: int,
        effort: ArrayLike | None = None,
        animal_covariates: Covariates = None,
        occasion_covariates: Covariates = None,
        trap_occasion_covariates: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if detector not in DETECTORS:
            raise DataError(f"detector must be one of {DETECTORS}, not {detector!r}.")
        super().__init__(traps, occasions, effort, occasion_covariates, trap_occasion_covariates)
        self.detector = detector
        _check_design(self)
        measures = ["x", "y"] if detector in SEARCHES else []
        if detector == "signal":
            measures = ["signal", "toa"] if "toa" in captures else ["signal"]
        rows = _checked_rows(captures, self, measures)
        codes, names = pd.factorize(rows["animal"])
        order, ids = pd.factorize(text_index(names, "animal"), sort=True)
        animal = order[codes]
        cells = _summed(rows.assign(animal=animal), measures)
        self.animals = text_index(ids, "animal")
        self._measured = {name: frozen(cells.pop(name), float) for name in measures}
        self.records = Records(*(frozen(cells[name], np.int64) for name in cells.columns))
        # Where each record was made.
        places = traps.xy[self.records.trap]
        if traps.dimension:
            places = np.column_stack([self._measured["x"], self._measured["y"]])
        self.found_at = frozen(places)
        # The occasion, from 1, on which each animal died on capture; 0 for those released alive.
        died = rows["died"].to_numpy()
        death = np.full(len(ids), self.n_occasions + 1)
        np.minimum.at(death, animal[died], rows["occasion"].to_numpy(int)[died] + 1)
        self.death_occasion = frozen(np.where(death > self.n_occasions, 0, death))
        self._animal_covariates = covariate_table(animal_covariates, self.animals)
        if faults := list(self._impossible_records()):
            raise DataError(faults)

    @property
    def n_animals(self) -> int:
        """The number detected."""
        return len(self.animals)

    @property
    def animal_covariates(self) -> pd.DataFrame:
        """A copy of the table of covariates, by animal."""
        return self._animal_covariates.copy()

    @property
    def measured(self) -> dict[str, np.ndarray]:
        """For each of the `records`, a find's x and y, or a call's signal and toa."""
        return dict(self._measured)

    @property
    def captures(self) -> pd.DataFrame:
        """A row for each animal, occasion and trap with a detection."""
        animal, occasion, trap, times = self.records
        return pd.DataFrame(
            {
                "animal": self.animals[animal],
                "occasion": occasion + 1,
                "trap": self.traps.ids[trap],
                "count": times,
                "died": self.death_occasion[animal] == occasion + 1,
                **self._measured,
            }
        )

    def with_captures(self, captures: pd.DataFrame, animal_covariates: Covariates) -> "Survey":
        """Other animals on the same design.

        Parameters
        ----------
        captures
            A table of their detections, as `Survey` takes it.
        animal_covariates
            A table with a row for each of them, or None.

        Returns
        -------
        Survey
            With this one's traps, occasions, effort and their covariates.

        Examples
        --------
        >>> others = survey.captures[survey.captures["animal"] != survey.animals[0]]
        >>> survey.with_captures(others, None)
        """
        return Survey(
            self.traps,
            captures,
            detector=self.detector,
            occasions=self.n_occasions,
            effort=self.effort,
            animal_covariates=animal_covariates,
            occasion_covariates=self.occasion_covariates,
            trap_occasion_covariates=self.trap_occasion_covariates,
        )

    def __repr__(self) -> str:
        what = "calls" if self.detector == "signal" else "animals"
        return (
            f"<Survey: {self.n_animals:,} {what}, {self.records.times.sum():,} detections, "
            f"{len(self.traps):,} {self.detector} detectors, "
            f"{counted(self.n_occasions, 'occasion')}>"
        )

    def __str__(self) -> str:
        return self._described(f"Survey with {self.detector} detectors")

    def _figures(self) -> dict[str, float]:
        if self.detector == "signal":
            signals = self._measured["signal"] if self.n_animals else np.array([np.nan])
            heard = {"calls": self.n_animals, "weakest signal": signals.min()}
            return super()._figures() | heard | {"strongest signal": signals.max()}
        moved = spatial_recaptures(self)
        return super()._figures() | {
            "animals": self.n_animals,
            "recaptures": int(self.records.times.sum()) - self.n_animals,
            "spatial recaptures": moved,
            "deaths": int(np.count_nonzero(self.death_occasion)),
            f"rough sigma ({self.unit})": rough_sigma(self) if moved else np.nan,
            f"suggested buffer ({self.unit})": suggested_buffer([self]),
        }

    def _covariates_by_level(self) -> dict[str, Iterable[str]]:
        return {"animal": self._animal_covariates, **super()._covariates_by_level()}

    def _on_map(self) -> tuple[Traps, np.ndarray, np.ndarray, np.ndarray]:
        if self.traps.dimension:
            return self.traps, self.found_at, self.records.times, spokes(self)
        return self.traps, self.traps.xy, self._detections_by_trap(), spokes(self)

    def _detections_by_trap(self) -> np.ndarray:
        return np.bincount(self.records.trap, self.records.times, len(self.traps))

    def _impossible_records(self) -> Iterator[str]:
        animal, occasion, trap, times = self.records
        death = self.death_occasion[animal]
        again = np.r_[False, (np.diff(animal) == 0) & (np.diff(occasion) == 0)][: len(animal)]
        repeated = (times > 1) | (again & (np.diff(trap, prepend=-1) == 0))
        effort, other = self.effort[trap, occasion], "multi-catch trap"
        if self.traps.dimension:
            away = shapely.distance(self.traps.geometry[trap], shapely.points(self.found_at))
            astray, other = away * METRES[self.unit] > ROUNDING, self.detector
        else:
            astray = np.zeros(len(trap), bool)
        problems = {
            "the trap was closed (effort 0)": effort == 0,
            "x and y are off that shape (read_survey moves near misses onto it)": astray,
            "its count exceeds the effort, which is the number of trials": (times > effort)
            & (self.detector == "binomial"),
            "it had died by then": (death > 0) & (occasion + 1 > death),
            f"a {self.detector} detector records an animal once an occasion": repeated
            & (self.detector not in REPEATING),
            f"it was also in another {other}": again & ~repeated & (self.detector in EXCLUSIVE),
        }
        for reason, rows in problems.items():
            for row in np.flatnonzero(rows):
                yield (
                    f"Animal {self.animals[animal[row]]} at trap {self.traps.ids[trap[row]]} on "
                    f"occasion {occasion[row] + 1} is impossible: {reason}."
                )

    def _contents(self) -> xr.Dataset:
        columns = self.records._asdict() | self._measured
        records = {f"record_{key}": ("record", v) for key, v in columns.items()}
        return (
            super()
            ._contents()
            .assign_coords(animal=self.animals.to_numpy(str))
            .assign(
                {
                    **records,
                    "death_occasion": ("animal", self.death_occasion),
                    **pack_columns(self._animal_covariates, "animal_covariate", ("animal",)),
                }
            )
            .assign_attrs(detector=self.detector)
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Survey":
        """The inverse of `to_dataset`.

        Parameters
        ----------
        dataset
            What `to_dataset` gave, or the group of a fit that holds it.

        Returns
        -------
        Survey
            Equal to the one that was stored.

        Examples
        --------
        >>> scr.Survey.from_dataset(survey.to_dataset())
        """
        animal, occasion, trap, times = (dataset[f"record_{k}"].to_numpy() for k in Records._fields)
        captures = {
            "animal": dataset["animal"].to_numpy()[animal],
            "occasion": occasion + 1,
            "trap": dataset["trap"].to_numpy()[trap],
            "count": times,
            "died": dataset["death_occasion"].to_numpy()[animal] == occasion + 1,
        }
        for name in ("x", "y", "signal", "toa"):
            if f"record_{name}" in dataset:
                captures[name] = dataset[f"record_{name}"].to_numpy()
        return cls(
            captures=pd.DataFrame(captures),
            detector=dataset.attrs["detector"],
            occasions=dataset.sizes["occasion"],
            animal_covariates=unpack_columns(dataset, "animal_covariate"),
            **cls._design_arguments(dataset),
        )._with_account_in(dataset)


def _check_design(survey: Survey) -> None:
    detector, effort = survey.detector, survey.effort
    if (needed := SEARCHES.get(detector, 0)) != survey.traps.dimension:
        kinds = ("points", "lines", "polygons")
        raise DataError(
            f"{detector} detectors are {kinds[needed]}, but these traps are "
            f"{kinds[survey.traps.dimension]}."
        )
    if detector == "binomial" and (effort % 1 > 0).any():
        raise DataError("For binomial counts, effort is the number of trials: a whole number.")
    if detector == "signal" and (survey.n_occasions > 1 or not np.isin(effort, (0, 1)).all()):
        raise DataError(
            "A call is made once, so signal detectors have one occasion, and an effort of 1 (or 0 "
            "for a microphone that was off). Pool the recordings, or make each a session, and put "
            "the time spent listening in the call rate."
        )


def _summed(rows: pd.DataFrame, measures: list[str]) -> pd.DataFrame:
    """The total count of each distinct record, in order."""
    keys = ["animal", "occasion", "trap"]
    if measures or rows.empty:
        return rows.groupby([*keys, *measures], as_index=False)["count"].sum()
    # As one number, the keys sort several times faster.
    shape = tuple(rows[keys].max() + 1)
    numbers = np.ravel_multi_index([rows[key].to_numpy() for key in keys], shape)
    cells, cell = np.unique(numbers, return_inverse=True)
    found = dict(zip(keys, np.unravel_index(cells, shape), strict=True))
    return pd.DataFrame(found | {"count": np.bincount(cell, rows["count"]).astype(int)})


def _checked_rows(
    captures: pd.DataFrame, design: SurveyDesign, measures: list[str]
) -> pd.DataFrame:
    """The rows with a detection, with traps and occasions as positions from 0."""
    if absent := [
        name for name in ("animal", "occasion", "trap", *measures) if name not in captures
    ]:
        raise DataError(f"The captures have no column {' or '.join(absent)}.")
    given = captures.reset_index(drop=True)
    given = given.assign(count=given.get("count", 1), died=given.get("died", False))
    codes, names = pd.factorize(given["trap"], use_na_sentinel=False)
    trap = design.traps.ids.get_indexer(text_index(names, "trap"))[codes]
    occasion = pd.to_numeric(given["occasion"], errors="coerce").to_numpy(float)
    count = pd.to_numeric(given["count"], errors="coerce").to_numpy(float)
    values = {n: pd.to_numeric(given[n], errors="coerce").to_numpy(float) for n in measures}
    problems = {
        **{name: ("is not a number", ~np.isfinite(v)) for name, v in values.items()},
        "animal": ("is missing", given["animal"].isna()),
        "trap": ("is not among the traps", trap < 0),
        "occasion": (
            f"is not a whole number from 1 to {design.n_occasions}",
            ~np.isin(occasion, np.arange(1, design.n_occasions + 1)),
        ),
        "count": (
            "is not a whole number, 0 or more",
            ~(np.isfinite(count) & (count >= 0) & (count == np.round(count))),
        ),
        "died": ("is not True or False", ~given["died"].isin([True, False, 0, 1])),
    }
    faults = [
        f"Captures, row {row + 1}: {column} {given[column][row]} {problem}."
        for column, (problem, rows) in problems.items()
        for row in np.flatnonzero(rows)
    ]
    if faults:
        raise DataError(faults)
    checked = {
        "animal": given["animal"],
        "occasion": occasion.astype(int) - 1,
        "trap": trap,
        "count": count.astype(int),
        "died": given["died"].astype(bool),
    }
    return pd.DataFrame(checked | values)[count > 0]
