"""A fit as the sections of its report need it."""

from functools import cached_property

import numpy as np

from scrmodels.compat import Fit
from scrmodels.inference.convergence import scalar_draws
from scrmodels.parts.family import Data
from scrmodels.parts.formulas import Formula
from scrmodels.results.reporting.page import in_words, number, spread
from scrmodels.results.stored import Stored
from scrmodels.results.summary import summary
from scrmodels.results.units import HECTARES, area_named, densities, in_unit, readable_area
from scrmodels.survey.traps import DENSITY_AREAS

MEANINGS = {
    "N": "number of animals",
    "D": "expected density",
    "D_mean": "expected density, averaged over the habitat",
    "sigma": "distance scale of detection",
    "p0": "chance of detection at distance 0",
    "lam0": "rate of detection at distance 0",
    "shape": "steepness of the detection curve's shoulder",
    "psi": "share of the max_n slots that are animals",
}


class Subject(Stored):
    """`shown` is the posterior with its densities `per` the report's area, if it has any.

    `told` is the description of the model, which is empty in a fit from before there were any.
    """

    def __init__(self, idata: Fit, per: str | None) -> None:
        super().__init__(idata)
        self.idata, self.densities = idata, densities(self.posterior)
        found = [name for name in ("D_mean", "D") if name in self.densities]
        self.density = found[0] if found else None
        # Where D counts something else, the unit is chosen for the animals.
        animals = [
            name for name in [*found, *self.densities] if self.densities[name][0] == "animals"
        ]
        if per is None and (names := animals or found):
            typical = float(np.median(self.draws(names[0])))
            per = readable_area(typical, self.densities[names[0]][1])
        self.per = None if per is None else area_named(per)
        self.shown, self.table = in_unit(self.posterior, per), summary(idata, per=per)
        self.told = self.note("description")
        self.edits: dict[str, list[str]] = self.told.get("edits", {})
        changed = {"redefines", "removes"} & set(self.edits)
        self.effects: dict[str, str] = {} if changed else self.told.get("effects", {})

    @cached_property
    def data(self) -> Data | None:
        return self.survey() if "survey" in self.groups else None

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The draws of each row of `table`."""
        return scalar_draws(self.shown)

    def labels(self, name: str) -> list[str]:
        """The rows of `table` that a variable has."""
        return [label for label in self.columns if label == name or label.startswith(f"{name}[")]

    def estimate(self, label: str) -> tuple[str, str]:
        whole = self.shown[label if label in self.shown else label.partition("[")[0]].dtype.kind
        return spread(self.columns[label], whole in "iu")

    def habitat_area(self, position: int = 0) -> str:
        """In hectares or km², to go with the unit of density."""
        stored, size = DENSITY_AREAS[self.traps(position).unit]
        area = (self.per or stored).removeprefix("100 ")
        hectares = self.habitat(position).area / size * HECTARES[stored]
        return f"{number(hectares / HECTARES[area])} {area}"

    @property
    def model_name(self) -> str:
        """As it may stand in a sentence. An edited model is never called the builder's own."""
        if not self.told:
            return f"a model whose builder is named {self.builder}"
        if not (name := self.told["name"]):
            called = "" if self.builder == "custom" else f", under the name {self.builder}"
            return f"a model that its author wrote or edited{called}"
        return f"{'an edited form of ' if self.edits else ''}{name}"

    @property
    def edit_words(self) -> str:
        return in_words(f"{verb} {in_words(names)}" for verb, names in self.edits.items())

    def meaning(self, name: str) -> str:
        known = MEANINGS | self.note("meanings")
        if self.note("settings").get("detection") == "odds":
            known["lam0"] = "odds of capture at distance 0"
        if self.told and not self.told["name"]:
            # In an author's own model, a familiar name need not have its usual meaning.
            known = {k: v for k, v in known.items() if k not in self.note("refusals")}
            known |= self.note("meanings")
        if name in known:
            return known[name]
        stem, _, ending = name.rpartition("_")
        if ending == "typical" and stem in known:
            return f"{known[stem]}, overall"
        if ending == "share" and stem in self.posterior.dims:
            return f"share of the animals, by {stem}"
        if (group := name.removeprefix("N_")) != name and group in self.posterior[name].dims:
            return f"number of animals, by {group}"
        if ending == "coef" and stem in self.effects:
            return f"change in the log of {self.effects[stem]}, for one unit of the term"
        if ending in ("coef", "intercept") and stem in self.formulas:
            return f"{'coefficient' if ending == 'coef' else ending} of {stem}, on its link scale"
        if name in self.random_sds:
            formula, group = self.random_sds[name]
            return f"SD of the effect of {group} on {formula}, on its link scale"
        return ""

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """Those among the settings that have any variable."""
        texts = {k: v for k, v in self.note("settings").items() if str(v).lstrip().startswith("~")}
        return {name: one for name, text in texts.items() if (one := Formula(name, text)).names}

    @cached_property
    def random_sds(self) -> dict[str, tuple[str, str]]:
        """The formula and the group of each SD of a random effect."""
        pairs = [(name, group) for name, one in self.formulas.items() for group in one.groups]
        return {key: pair for pair in pairs if (key := f"{pair[0]}_{pair[1]}_sd") in self.shown}
