"""Animals known from several sources, so that each has one centre in all of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from scrmodels.engine.columns import label
from scrmodels.engine.quadrature import Quadrature, Resolution
from scrmodels.engine.study import MarkedStudy
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.neighbours import Neighbours
from scrmodels.parts.resolution import Expect
from scrmodels.survey.arrays import covariate_table, frozen, text_index
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import rough_sigma
from scrmodels.survey.notices import listed, notify, rounded
from scrmodels.survey.telemetry import Telemetry
from scrmodels.survey.traps import Traps

POINT_DETECTORS = ("proximity", "multi", "count")
# In spreads of the fixes: how far outside the habitat one may lie, and a single one's centre.
FURTHEST_FIX, FURTHEST_CENTRE = 10.0, 5.0


class KnownAnimals:
    """The `animals` of some surveys and collars, and the places over which each centre is summed.

    Parameters
    ----------
    surveys, habitat, telemetry
        Single sessions and any fixes, in which one id is one animal.
    unseen
        How many more animals are known to be there, though nothing recorded them.
    drifts
        Whether a centre may lie away from the middle of its fixes, as with resource selection.
    spacing, radius, nodes, expect
        As in `Neighbours`.

    Examples
    --------
    >>> known = scr.parts.KnownAnimals([survey], habitat, unseen=2)
    """

    def __init__(
        self,
        surveys: Sequence[Survey],
        habitat: Habitat,
        telemetry: Telemetry | None = None,
        *,
        unseen: int = 0,
        drifts: bool = False,
        spacing: float | None = None,
        radius: float | None = None,
        nodes: int | None = None,
        expect: Expect | None = None,
    ) -> None:
        if not isinstance(habitat, Habitat):
            raise TypeError(f"habitat must be a Habitat, not {type(habitat).__name__}.")
        for survey in surveys:
            if not isinstance(survey, Survey):
                raise TypeError(
                    f"This model takes one session from read_survey, not {type(survey).__name__}."
                )
            if survey.detector not in POINT_DETECTORS:
                raise DataError(f"This model takes {POINT_DETECTORS}, not {survey.detector!r}.")
            check_same_frame(surveys[0].traps, survey.traps, habitat)
        self.surveys, self.habitat, self.drifts = surveys, habitat, drifts
        if not isinstance(telemetry, Telemetry | None):
            raise TypeError(f"Expected fixes from read_telemetry, not {type(telemetry).__name__}.")
        self.telemetry = telemetry and telemetry.beside(surveys[0].traps)
        if self.telemetry and (faults := list(self._astray(self.telemetry))):
            raise DataError(faults)
        sources: list[Survey | Telemetry] = [
            *surveys,
            *([self.telemetry] if self.telemetry else []),
        ]
        names = {f"(unseen {n + 1})" for n in range(unseen)}.union(*(s.animals for s in sources))
        self.animals = text_index(sorted(names), "animal")
        self._covariates = self._merged_covariates()
        self.pooled = self._pooled()
        self._pool = Neighbours(
            self.pooled, habitat, spacing=spacing, radius=radius, nodes=nodes, expect=expect
        )
        self._quadratures: dict[Resolution, Quadrature] = {}

    def near(self, survey: Survey) -> Neighbours:
        """One survey's part in the sums.

        Parameters
        ----------
        survey
            One of the surveys.

        Returns
        -------
        Neighbours
            Its `Neighbours`, in which the animals that it missed have empty histories.

        Examples
        --------
        >>> near = known.near(survey)
        """
        position = self.animals.get_indexer(survey.animals)
        death = np.zeros(len(self.animals), int)
        death[position] = survey.death_occasion
        padded = survey._with(
            animals=self.animals,
            records=survey.records._replace(animal=frozen(position[survey.records.animal])),
            death_occasion=frozen(death),
            _animal_covariates=self._covariates,
        )
        return _Shared(self, padded)

    def quadrature(self, resolution: Resolution) -> Quadrature:
        """An animal with no record may be anywhere."""
        if resolution not in self._quadratures:
            # A longer radius then widens the search for each centre too, and so checks it.
            reach = min(resolution.radius / 3, 3 * resolution.scale) * self.drifts
            wide = replace(resolution, scale=max(resolution.scale, reach))
            (placed,) = self._pool.quadratures(wide)
            own = dict(zip(self.pooled.animals, placed.animal_points, strict=True))
            anywhere = np.arange(len(placed.meshes[0]))
            points = [own.get(animal, anywhere) for animal in self.animals]
            self._quadratures[resolution] = replace(placed, animal_points=points)
        return self._quadratures[resolution]

    def _pooled(self) -> Survey:
        """Every record and fix as a count at a place of its own, to judge where centres can be."""
        records = [
            (one.animals[one.records.animal], one.records.trap, one.records.times, one.traps.xy)
            for one in self.surveys
        ]
        if fixes := self.telemetry:
            each = np.arange(len(fixes))
            records.append((fixes.animals[fixes.animal], each, np.ones_like(each), fixes.xy))
        animal, place, times, xy = zip(*records, strict=True)
        starts, like = np.cumsum([0, *map(len, xy)]), self.surveys[0].traps
        columns = {"animal": animal, "trap": list(map(np.add, place, starts)), "count": times}
        captures = pd.DataFrame({name: np.concatenate(v) for name, v in columns.items()})
        places = Traps(range(starts[-1]), np.vstack(xy), unit=like.unit).in_system(like.crs)
        return Survey(
            places,
            captures.assign(occasion=1),
            detector="count",
            occasions=1,
            animal_covariates=self._covariates,
        )

    def _merged_covariates(self) -> pd.DataFrame:
        tables = [one.animal_covariates for one in self.surveys]
        if self.telemetry:
            tables.append(_spelt_as(self.telemetry.animal_covariates, pd.concat(tables)))
        stacked = pd.concat(tables)
        if stacked.columns.empty:
            return pd.DataFrame(index=self.animals)
        by_animal = stacked.groupby(level=0)
        for name in stacked:
            if (differs := by_animal[name].nunique() > 1).any():
                raise DataError(
                    f"The data disagree on the {name} of animal {listed(differs.index[differs])}. "
                    "Correct it, or leave the column out of one file."
                )
        return covariate_table(by_animal.first().reindex(self.animals), self.animals)

    def _astray(self, fixes: Telemetry) -> Iterator[str]:
        """Fixes that cannot be of an animal centred in the habitat."""
        medians = pd.DataFrame(fixes.xy).groupby(fixes.animal).transform("median").to_numpy()
        spread = np.fmax(1.48 * np.median(np.abs(fixes.xy - medians)), rough_sigma(self.surveys))
        land, unit = self.habitat.geometry, fixes.unit
        outside = np.zeros(len(fixes))
        beyond = ~self.habitat.contains(fixes.xy)
        outside[beyond] = shapely.distance(land, shapely.points(fixes.xy[beyond]))
        far = ~(outside <= FURTHEST_FIX * spread)
        if far.all():
            (x, y), (left, right, bottom, top) = fixes.xy[0], self.habitat.bounds
            yield (
                f"The fixes of {listed(fixes.animals)} all lie far outside the habitat, as at x = "
                f"{x:.7g}, y = {y:.7g}. It spans x {left:.7g} to {right:.7g} and y {bottom:.7g} to "
                f"{top:.7g}. They may be in another projection or unit: give both the fixes and "
                "the traps a crs."
            )
            return
        for n in np.flatnonzero(far):
            yield (
                f"A fix of animal {fixes.animals[fixes.animal[n]]}, at x = {fixes.xy[n, 0]:.7g}, "
                f"y = {fixes.xy[n, 1]:.7g}, is {rounded(outside[n])} {unit} outside the habitat. "
                "Check its projection, or remove it."
            )
        gap = shapely.distance(land, shapely.points(fixes.middles))
        allowed = spread * (FURTHEST_CENTRE / np.sqrt(fixes.totals) + 2 * self.drifts)
        for n in np.flatnonzero((gap > allowed) & ~far.any()):
            yield (
                f"The fixes of animal {fixes.animals[n]} are centred {rounded(gap[n])} {unit} "
                "outside the habitat. Widen the habitat, or leave the animal out."
            )


class _Shared(Neighbours):
    def __init__(self, known: KnownAnimals, survey: Survey) -> None:
        vars(self).update(vars(known._pool))
        self.known, self.study, self._patches = known, MarkedStudy(survey, known.habitat), {}
        self.detector, self.trap_xy = self.study.detector, self.study.trap_xy

    def quadratures(self, resolution: Resolution) -> list[Quadrature]:
        return [self.known.quadrature(resolution)]


def check_same_frame(first: Traps, other: Traps, habitat: Habitat) -> None:
    """Refuse a second set of detectors that cannot belong with the first and the habitat."""
    habitat.check_fits(other)
    if first.unit != other.unit or (first.crs and other.crs and first.crs != other.crs):
        raise DataError(
            f"One set of detectors is in {first.unit} ({first.crs or 'no crs'}), and another in "
            f"{other.unit} ({other.crs or 'no crs'}). Read them with one unit and crs."
        )


def _spelt_as(table: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """The columns that `known` has too, in its spelling. Other values become unknown."""
    table = table[table.columns.intersection(known.columns)].copy()
    for name, given in table.items():
        usual = {label(value).casefold(): value for value in known[name].dropna()}
        table[name] = given.map(label, na_action="ignore").map(
            lambda text, usual=usual: usual.get(text.casefold()), na_action="ignore"
        )
        if len(odd := given[given.notna() & table[name].isna()].unique()):
            notify(
                f"The fixes give {name} as {listed(odd)}, and the survey as "
                f"{listed(usual.values())}, so those were taken as unknown. Spell them alike."
            )
    return table
