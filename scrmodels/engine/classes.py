"""Classes of animals: sexes, the halves of a latent mixture, or steps of a continuous effect."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from scrmodels.engine.columns import label
from scrmodels.engine.study import MarkedStudy
from scrmodels.errors import DataError
from scrmodels.limits import MAX_ANIMAL_EFFECTS, MAX_CLASSES

MIXTURE = "h2"
ANIMAL = "animal"


def animal_variable(effect: str) -> str:
    """The name of a standard normal variable of each animal, which is summed out by quadrature."""
    return f"({ANIMAL}: {effect})"


def is_animal_variable(name: str) -> bool:
    return name.startswith(f"({ANIMAL}: ")


def class_names(study: MarkedStudy) -> set[str]:
    return {MIXTURE, *(str(name) for one in study.surveys for name in one.animal_covariates)}


class Classes:
    """Every combination of the values of some variables of animals, a row each in `table`.

    `levels` holds those of the discrete ones. A continuous one takes `steps` evenly spaced
    points, whose weights multiply to `weight`. `possible` is by (animal, class): an animal whose
    value is unknown may have any.
    """

    def __init__(self, study: MarkedStudy, names: Iterable[str], steps: int = 1) -> None:
        animals = pd.concat([one.animal_covariates for one in study.surveys], ignore_index=True)
        continuous = sorted(filter(is_animal_variable, names := set(names)))
        self.levels: dict[str, list[str]] = {}
        known = {}
        for name in sorted(names - set(continuous)):
            if name == MIXTURE:
                self.levels[name] = ["1", "2"]
                continue
            if name not in animals:
                raise DataError(
                    f"The animals have no covariate {name!r}. They have {list(animals.columns)}."
                )
            known[name] = animals[name].map(label, na_action="ignore")
            self.levels[name] = sorted(known[name].dropna().unique())
            if len(self.levels[name]) < 2:
                raise DataError(
                    f"An effect of {name} cannot be estimated: the only values known are "
                    f"{self.levels[name]}."
                )
        if (count := np.prod([len(levels) for levels in self.levels.values()])) > MAX_CLASSES:
            raise DataError(
                f"{' and '.join(self.levels)} would make {count} classes of animals, past the "
                f"limit of {MAX_CLASSES}. An animal covariate must have a few levels: group its "
                "values."
            )
        if len(continuous) > MAX_ANIMAL_EFFECTS:
            raise ValueError(f"A model may have {MAX_ANIMAL_EFFECTS} random effects of animal.")
        # Gauss-Hermite points would lie too far apart for an often-seen animal's narrow posterior.
        points = min(1.1 * np.sqrt(steps), 4.5) * np.linspace(-1, 1, steps)
        weights = np.exp(-(points**2) / 2)
        rows = itertools.product(*self.levels.values(), *[points] * len(continuous))
        self.table = pd.DataFrame(list(rows), columns=[*self.levels, *continuous])
        self.weight = np.ones(len(self.table))
        for name in continuous:
            self.weight *= (weights / weights.sum())[np.searchsorted(points, self.table[name])]
        self.possible = np.ones((len(animals), len(self)), bool)
        for name, values in known.items():
            matches = values.to_numpy(object)[:, None] == self.table[name].to_numpy(object)
            self.possible &= matches | values.isna().to_numpy()[:, None]

    def __len__(self) -> int:
        return len(self.table)

    def members(self, name: str) -> np.ndarray:
        """1 by (class, level) where the class has that level of one covariate."""
        return (self.table[name].to_numpy(object)[:, None] == self.levels[name]).astype(int)
