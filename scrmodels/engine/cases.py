"""The distinct circumstances in which detection happens."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from scrmodels.engine.classes import Classes, class_names, is_animal_variable
from scrmodels.engine.conditions import Conditions
from scrmodels.engine.responses import RESPONSES, possible_states
from scrmodels.engine.study import MarkedStudy
from scrmodels.errors import DataError

# A user's own column takes any other built-in name, such as k or trap.
RESERVED = {"b", "bk"}


def detection_names(study: MarkedStudy) -> set[str]:
    """Every variable that detection can depend on."""
    return study.variables.names | class_names(study) | set(RESPONSES)


def kind_of(study: MarkedStudy, name: str) -> str:
    """Whether a variable is a "class", a "response" or a "condition" of traps and occasions."""
    of_traps = name in study.variables.names
    of_animals = name in class_names(study) or is_animal_variable(name)
    if (of_traps and name not in ("trap", "occasion")) + of_animals + (name in RESERVED) > 1:
        raise DataError(f"{name!r} has two meanings in these formulas. Rename the column.")
    if of_animals:
        return "class"
    return "response" if name in RESPONSES and not of_traps else "condition"


class Cases:
    """A case is a row of `conditions`, a class and a state of response. `frame` has a row each.

    `names` are the variables that tell cases apart, and `classes` any more that make classes.
    """

    def __init__(
        self, study: MarkedStudy, names: Iterable[str], classes: Iterable[str] = (), steps: int = 1
    ) -> None:
        kinds: dict[str, list[str]] = {"class": [*classes], "response": [], "condition": []}
        for name in sorted(set(names)):
            kinds[kind_of(study, name)].append(name)
        self.study, self.classes = study, Classes(study, kinds["class"], steps)
        self.conditions = Conditions(study.variables, kinds["condition"])
        self.mask, self.states = possible_states(kinds["response"])
        shape = (len(self.conditions.frame), len(self.classes), len(self.states))
        self.condition, self.group, state = np.indices(shape).reshape(3, -1)
        self.frame = self.conditions.frame.iloc[self.condition].assign(
            **{str(name): v.to_numpy()[self.group] for name, v in self.classes.table.items()},
            **{
                name: 1.0 * (self.states[state] & RESPONSES[name] > 0) for name in kinds["response"]
            },
        )
        self.naive, self.weight = state == 0, self.conditions.weight[self.condition]
        self.occurs = self.naive | self.conditions.recurs[self.condition]

    def case(
        self, condition: np.ndarray, group: np.ndarray | int, bits: np.ndarray | int = 0
    ) -> np.ndarray:
        state = np.searchsorted(self.states, bits & self.mask)
        return (condition * len(self.classes) + group) * len(self.states) + state

    def population(self, names: list[str]) -> pd.DataFrame:
        if all(kind_of(self.study, name) == "condition" for name in names):
            return self.study.variables.population(names)
        return self.frame[names][self.occurs]
