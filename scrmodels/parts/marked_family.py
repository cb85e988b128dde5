"""What follows sampling when centres are summed out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from scrmodels.engine.classes import is_animal_variable
from scrmodels.engine.columns import distinct_rows, fill
from scrmodels.engine.conditions import EFFORT
from scrmodels.engine.graphs import held, substitute
from scrmodels.engine.lookups import DISTANCE
from scrmodels.parts import checks
from scrmodels.parts.accuracy import accuracy
from scrmodels.parts.buffer import Profile, median_of
from scrmodels.parts.centres import Binomial
from scrmodels.parts.coverage import disagreeing_shares, unsampled_habitat
from scrmodels.parts.curves import Curve
from scrmodels.parts.description import Description
from scrmodels.parts.family import About, Evidence, Family, Simulator
from scrmodels.parts.marginal import Marginal
from scrmodels.parts.population import Population
from scrmodels.parts.replicates import Replicates, every_case
from scrmodels.parts.run import Run

# Of more cases than this, an even spread stands for all.
MAX_CASES = 200
PROFILE_CONDITIONS = 20


@dataclass
class MarkedFamily(Family):
    """The family that `observe_marked` attaches. `refines` are the settings that it checks.

    Parameters
    ----------
    about, marginal, curve
        What the fit keeps, the likelihood's pieces, and the curve that they were made from.

    Examples
    --------
    >>> usual = scr.parts.family_of(model)
    >>> family = scr.parts.MarkedFamily(scr.parts.About("my_scr", survey, habitat), usual.marginal)
    """

    about: About
    marginal: Marginal
    curve: Curve | None = None

    terms = ("detected", "undetected")
    latent = ("centre",)
    refines: ClassVar[tuple[str, ...]] = ("spacing", "radius", "nodes")

    def options(self, model: pm.Model) -> Mapping[str, object]:
        chosen: dict[str, object] = {"tune": 200}
        if not model.discrete_value_vars:
            chosen["nuts_sampler"] = "nutpie"
        if any(variable.name.endswith("_effect") for variable in model.deterministics):
            chosen["target_accept"] = 0.95
        return chosen

    def complete(self, run: Run) -> None:
        population = Population(run, self.marginal)
        population.add_abundance()
        population.add_mean_density()
        population.add_centres()
        run.add_log_likelihood(population.log_conditional, self.marginal.study.animals)

    def check(self, run: Run) -> Iterator[str]:
        study, centres = self.marginal.study, self.marginal.statement.centres
        yield from checks.recaptures(study.surveys)
        if isinstance(centres, Binomial):
            yield from checks.bound_on_n(run.draws("N"), centres.max_n)
        yield from checks.ceiling(run)
        # Before the buffer, which a short radius can make look too small.
        yield from accuracy(run, self.marginal, self.refines)
        middles = run.draws("centre").mean(axis=0)
        for session, profile in enumerate(self.profiles(run)):
            survey, habitat = study.surveys[session], study.habitats[session]
            own, where = middles[study.animal_session == session], study.variables.where(session)
            yield from checks.marked_survey(survey, habitat, profile, own, where)
        yield from unsampled_habitat(run, self.marginal)
        yield from disagreeing_shares(run, self.marginal)

    def simulator(self, run: Run) -> Simulator:
        return Replicates(run, self.marginal)

    def hazard(self, distance: np.ndarray) -> Evidence | None:
        """An animal's own random effects are 0 here."""
        if self.marginal.statement.of_distance is None:
            return None
        cases = self.marginal.cases
        frame = cases.frame[cases.occurs].drop(columns=EFFORT, errors="ignore")
        frame = frame.assign(**{name: 0.0 for name in frame if is_animal_variable(name)})
        frame = frame.iloc[_spread(distinct_rows(frame)[0], MAX_CASES)]
        return Evidence(frame, self._hazard_at(frame, distance))

    def density(self) -> Evidence | None:
        rows = _spread(np.arange(len(self.marginal.points.patches)), MAX_CASES)
        values = self.marginal.density.sum(axis=0)[rows]
        return Evidence(self.marginal.points.patches.frame.iloc[rows], values)

    def profiles(self, run: Run) -> Iterator[Profile]:
        """For each session, the hazard of its widest-ranging class before any response."""
        marginal, cases = self.marginal, self.marginal.cases
        kind = distinct_rows(cases.classes.table[list(cases.classes.levels)])[1]
        if not marginal.statement.radial:
            keys, values, index = every_case(marginal)
            pair, case = np.divmod(keys, len(cases.frame))
            near, hazard = marginal.statement.near, median_of(run, values)[index]
            ring = (near.distance[pair] / near.resolution.spacing).astype(int)
        for session, survey in enumerate(cases.study.surveys):
            if marginal.statement.radial:
                conditions = np.unique(cases.conditions.index[session][survey.effort > 0])
                chosen = np.isin(cases.condition, _spread(conditions, PROFILE_CONDITIONS))
                rows, distance = (
                    np.flatnonzero(chosen),
                    Profile.distances(marginal.resolution.scale),
                )
                hazard = median_of(run, self._hazard_at(cases.frame.iloc[rows], distance)).ravel()
                case, ring = (
                    np.repeat(rows, len(distance)),
                    np.resize(np.arange(len(distance)), len(hazard)),
                )
                weight, distances = cases.weight[case], distance[ring]
            else:
                weight, distances = near.session[pair] == session, near.distance[pair]
            weight = weight * cases.naive[case] * cases.classes.weight[cases.group[case]]
            groups = kind[cases.group[case]]
            options = [
                _averaged(ring, distances, hazard, weight * (groups == k)) for k in set(kind)
            ]
            yield max(options, key=lambda profile: profile.sigma)

    def _hazard_at(self, frame: pd.DataFrame, distance: np.ndarray) -> TensorVariable:
        (hazard,) = substitute(
            [self.marginal.statement.of_distance], {DISTANCE: held(distance[None])}
        )
        return fill(hazard, frame) + held(np.zeros((len(frame), len(distance))))

    def _as_shipped(self) -> Description:
        told = Description(
            "a closed-population spatial capture-recapture model", self.about.settings
        )
        self._tell_centres(told)
        self._tell_detection(told)
        if "distance" in told.settings:
            told.say("Distances are not straight lines, but those of the author's own function.")
        return told

    def _tell_centres(self, told: Description) -> None:
        if isinstance(centres := self.marginal.statement.centres, Binomial):
            told.slots(centres.max_n)
        else:
            told.poisson_centres()
        told.density()
        if self.marginal.study.several:
            told.say("Each session has a population of its own, which is closed within it.")
        else:
            told.say("The population is closed: no animal arrives or leaves during the survey.")

    def _tell_detection(self, told: Description, what: str = "detection") -> None:
        assert self.curve is not None
        told.classes(list(self.marginal.cases.classes.levels))
        told.curve(self.curve.name)
        told.curve_formulas(self.curve.baseline, what)
        told.records(self.marginal.statement.near.detector)


def _spread(values: np.ndarray, most: int) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def _averaged(
    ring: np.ndarray, distance: np.ndarray, hazard: np.ndarray, weight: np.ndarray
) -> Profile:
    total = np.bincount(ring, weight)
    means = (
        np.bincount(ring, weight * values)[total > 0] / total[total > 0]
        for values in (distance, hazard)
    )
    return Profile(*means)
