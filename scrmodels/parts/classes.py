"""Classes of animals, such as sexes or the two halves of a latent mixture."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.errors import DataError
from scrmodels.limits import MAX_CLASSES
from scrmodels.parts.priors import PROBABILITY, Default, Priors
from scrmodels.parts.study import MarkedStudy

MIXTURE = "h2"


class Classes:
    """Every combination of the levels of some animal covariates, a row each in `table`.

    Undetected animals have classes too, so each covariate's shares are estimated.
    """

    def __init__(self, study: MarkedStudy, names: Sequence[str]) -> None:
        animals = pd.concat([one.animal_covariates for one in study.surveys], ignore_index=True)
        self.levels: dict[str, list[str]] = {}
        known = {}
        for name in names:
            if name == MIXTURE:
                self.levels[name], known[name] = ["1", "2"], pd.Series(None, animals.index, object)
                continue
            if name not in animals:
                raise DataError(
                    f"The animals have no covariate {name!r}. They have {list(animals.columns)}."
                )
            known[name] = animals[name].map(_label, na_action="ignore")
            self.levels[name] = sorted(known[name].dropna().unique())
            if len(self.levels[name]) < 2:
                raise DataError(
                    f"An effect of {name} cannot be estimated: the only values known are "
                    f"{self.levels[name]}."
                )
        count = np.prod([len(levels) for levels in self.levels.values()])
        if count > MAX_CLASSES:
            raise DataError(
                f"{' and '.join(names)} would make {count} classes of animals, past the limit of "
                f"{MAX_CLASSES}. An animal covariate must have a few levels: group its values."
            )
        self.table = pd.DataFrame(list(itertools.product(*self.levels.values())), columns=names)
        # (animal, class): an animal whose value is unknown may be in any class.
        self.possible = np.ones((len(animals), len(self)), bool)
        for name, values in known.items():
            matches = values.to_numpy(object)[:, None] == self.table[name].to_numpy(object)
            self.possible &= matches | values.isna().to_numpy()[:, None]

    def __len__(self) -> int:
        return max(len(self.table), 1)

    def codes(self, name: str) -> np.ndarray:
        """Each class's level of one covariate."""
        return pd.Index(self.levels[name]).get_indexer(self.table[name])

    def default_priors(self) -> dict[str, Default]:
        return {
            f"{name}_share": Default(pm.Dirichlet.dist(np.ones(len(levels))), PROBABILITY)
            for name, levels in self.levels.items()
        }

    def log_shares(self, priors: Priors) -> TensorVariable:
        """Add the shares to the current model, and return the log share of each class."""
        total = pt.zeros(len(self))
        for name, levels in self.levels.items():
            given = priors.given.get(key := f"{name}_share")
            joint = isinstance(given, TensorVariable) and given.type.shape == (len(levels),)
            if not (given is None or callable(given) or (joint and given.owner.op.ndim_supp)):
                raise ValueError(f"The prior for {key} must be a Dirichlet over {levels}.")
            pm.modelcontext(None).add_coord(name, levels)
            total += pt.log(priors.make(key, name))[self.codes(name)]
        return total


def _label(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
