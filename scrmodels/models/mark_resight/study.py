"""What mark-resight needs around its model statement."""

from numbers import Integral

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import Counts, Habitat, Survey, Telemetry, parts
from scrmodels.engine.cases import detection_names, kind_of
from scrmodels.engine.graphs import held
from scrmodels.errors import DataError
from scrmodels.limits import MAX_SLOTS
from scrmodels.parts.joint import Term
from scrmodels.parts.known import check_same_frame
from scrmodels.survey.design import SurveyDesign
from scrmodels.survey.detector_types import USUAL, require_detector
from scrmodels.survey.notices import listed

Added = dict[str, SurveyDesign | Telemetry]


def checked(
    marking: Survey | None,
    resightings: Survey,
    unmarked: Counts,
    habitat: Habitat,
    unidentified: Counts | None,
    telemetry: Telemetry | None,
) -> Added:
    """The data besides the first survey, by name, if they can all be of one study."""
    kinds = {
        "marking": (marking, Survey | None, "one session from read_survey, or None"),
        "resightings": (resightings, Survey, "one session from read_survey"),
        "unmarked": (unmarked, Counts, "from read_counts"),
        "habitat": (habitat, Habitat, "a Habitat"),
        "unidentified": (unidentified, Counts | None, "from read_counts"),
        "telemetry": (telemetry, Telemetry | None, "from read_telemetry"),
    }
    for name, (value, kind, words) in kinds.items():
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be {words}, not {type(value).__name__}.")
    if resightings.detector == "multi" or resightings.death_occasion.any():
        raise DataError(
            "A sighting neither holds nor kills an animal. Read the resightings with "
            "detector='count' or 'proximity', and with no deaths."
        )
    require_detector(resightings.detector, USUAL)
    check_same_frame(resightings.traps, unmarked.traps, habitat)
    if unidentified is not None and not is_within(unidentified, resightings):
        raise DataError("The unidentified counts need the traps and occasions of the resightings.")
    if marking is not None and (faults := _strangers(marking, resightings, telemetry)):
        raise DataError(faults)
    added = {"resightings": marking and resightings, "unmarked": unmarked}
    added |= {"unidentified": unidentified}
    fixes = {"telemetry": telemetry.beside((marking or resightings).traps)} if telemetry else {}
    return {**{name: data for name, data in added.items() if data is not None}, **fixes}


def _strangers(marking: Survey, resightings: Survey, telemetry: Telemetry | None) -> list[str]:
    faults, dead = [], marking.animals[marking.death_occasion > 0]
    for data, verb in (resightings, "resighted"), (telemetry, "collared"):
        if data is not None and len(new := data.animals.difference(marking.animals)):
            faults.append(
                f"Animal {listed(new)} was {verb} but never marked. Check its id. If it was marked "
                "before the study, count its sightings as unmarked, or use marking=None."
            )
    if len(ghosts := dead.intersection(resightings.animals)):
        faults.append(f"Animal {listed(ghosts)} died at marking, but was resighted.")
    return faults


def is_within(counts: Counts, survey: Survey) -> bool:
    """Whether the counts were made only at traps and on occasions of the survey."""
    same = counts.effort.shape == survey.effort.shape
    same = same and np.array_equal(counts.traps.xy, survey.traps.xy)
    return bool(same and (survey.effort[counts.effort > 0] > 0).all())


def never_seen(
    marking: Survey | None, resightings: Survey, n_marked: int | None, baseline: str, added: Added
) -> int:
    """How many animals are known to be marked, though they have no record."""
    if marking is not None:
        if n_marked is not None:
            raise ValueError("n_marked is for marking=None. Here the captures list the marked.")
        return 0
    if parts.Formula("baseline", baseline).names:
        raise ValueError("baseline is for the marking. With marking=None, use sighting.")
    if n_marked is None:
        if needs := {"unidentified", "telemetry"} & set(added):
            raise ValueError(f"With marking=None, {min(needs)} needs n_marked.")
        return 0
    seen = len({*resightings.animals, *getattr(added.get("telemetry"), "animals", ())})
    if not isinstance(n_marked, Integral) or not seen <= n_marked <= MAX_SLOTS:
        raise DataError(
            f"n_marked must be a whole number from {seen}, the marked animals that were recorded, "
            f"to {MAX_SLOTS:,}, not {n_marked}."
        )
    return int(n_marked) - seen


def shared_classes(near: parts.Neighbours, sighting: str, sigma: str) -> list[str]:
    """The classes in the formula for sightings, if both formulas suit unmarked animals too."""
    known = detection_names(near.study)
    for name in set(parts.Formula("sigma", sigma).names) - {"animal"}:
        if name not in known or kind_of(near.study, name) != "class":
            raise ValueError(f"Here sigma may differ between animals, but not by {name}.")
    names = sorted(known.intersection(parts.Formula("sighting", sighting).names))
    for name in names:
        if kind_of(near.study, name) == "response":
            raise ValueError(f"sighting cannot use {name}: unmarked animals have no histories.")
    return [name for name in names if kind_of(near.study, name) == "class"]


def default_rate(near: parts.Neighbours, curve: parts.Curve) -> TensorVariable:
    return curve.default_priors(near.resolution.sigma, near.study.typical_effort)["lam0"].prior


def resighted(sights: parts.Marginal, captures: parts.Marginal) -> Term:
    """The log probability of each animal's resightings, given its class and centre."""
    if not sights.cases.classes.table.equals(captures.cases.classes.table):
        raise ValueError("Here a random effect of animal may be in sigma, and in no other formula.")

    def term(marginal: parts.Marginal) -> TensorVariable:
        same = marginal.resolution == sights.resolution
        own = sights if same else parts.Marginal(sights.statement, marginal.resolution)
        layout = own.layout
        weight = own.points.area[layout.row_point] * own.cases.classes.weight[layout.row_class]
        alive = marginal.study.surveys[0].death_occasion[layout.row_animal] == 0
        return pt.mul(own.log_rows - held(np.log(weight)), held(1.0 * alive))

    return term
