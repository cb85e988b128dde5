"""What the fit found, in a sentence, and any reasons for care."""

import numpy as np
import pandas as pd

from scrmodels.results.reporting.checks import misfits
from scrmodels.results.reporting.page import Html, bullets, in_words, joined, tag
from scrmodels.results.reporting.subject import Subject
from scrmodels.survey.notices import counted


def finding(fit: Subject, goodness: pd.DataFrame | str) -> Html:
    cautions = []
    if doubts := fit.note("warnings"):
        cautions.append(f"The fit raised {counted(len(doubts), 'warning')}, listed below.")
    if failed := misfits(fit, goodness):
        cautions.append(
            f"The model fails its test of goodness of fit for {in_words(failed)}, so the estimates "
            "may be biased and their intervals too narrow."
        )
    passed = [] if doubts else ["The checks of sampling and of accuracy raised no warning."]
    if isinstance(goodness, str):
        passed.append("Whether the model suits the data was not tested.")
    elif not failed:
        passed.append("The tests of goodness of fit found no misfit.")
    care = tag("div.caution", tag("p", tag("b", "Use with care")), bullets(cautions))
    return joined(
        [
            tag("p.finding", _sentence(fit) + _events(fit)),
            care if cautions else "",
            tag("p", " ".join([f"The estimates come from {fit.model_name}.", *passed])),
        ]
    )


def _sentence(fit: Subject) -> str:
    if not fit.labels("N"):
        named = [name for name in fit.note("meanings") if fit.labels(name)]
        if not named:
            return "This model has no variable N, so it gives no abundance."
        main = f"The {fit.meaning(named[0])} is {_values(fit, named[0], '', first=True)}"
        return f"{main}; this model gives no abundance."
    if "habitat" not in fit.groups and "habitat_0" not in fit.groups:
        where = "are estimated" if fit.data is None else "were within reach of the survey"
        size = _values(fit, "N", f" {fit.counted} {where}", first=True)
        return f"About {size}; this model has no area, so it gives no density."
    habitat = f"the {fit.habitat_area()} of habitat" if "habitat" in fit.groups else "the habitat"
    verb = "have their activity centres in" if fit.counted == "animals" else "came from"
    size = _values(fit, "N", f" {fit.counted}", first=fit.density is None)
    if fit.density is None:
        return f"About {size} {verb} {habitat}."
    density = _values(fit, fit.density, f" {fit.counted} per {fit.per}", first=True)
    if fit.counted != "animals":
        for name in (name for name, (one, _) in fit.densities.items() if one == "animals"):
            density += f", or {_values(fit, name, f' animals per {fit.per}')}"
    return f"Density is {density}, and about {size} {verb} {habitat}."


def _values(fit: Subject, name: str, unit: str, first: bool = False) -> str:
    """A variable's estimate; of several, the first and the last. The `first` names its interval."""
    labels, dims = fit.labels(name), " and ".join(map(str, fit.shown[name].dims[2:]))
    places = {
        label: f" for {dims} {label[len(name) + 1 : -1]}" for label in (labels[0], labels[-1])
    }
    if all(np.allclose(fit.columns[label], fit.columns[labels[0]], 1e-9, 0) for label in labels):
        places = {labels[0]: f" for every {dims}" if dims else ""}
    phrases = []
    for label, place in places.items():
        median, interval = fit.estimate(label)
        phrases.append(f"{median}{unit} ({'95% interval ' if first else ''}{interval}){place}")
        unit, first = "", False
    return " and ".join(phrases)


def _events(fit: Subject) -> str:
    """A variable that is 1 or 0 names what it stands for in its attribute `event`."""
    return "".join(
        f" The probability that {draws.attrs['event']} is {_chance(float(draws.mean()))}."
        for draws in fit.posterior.values()
        if "event" in draws.attrs
    )


def _chance(share: float) -> str:
    """Draws cannot show that anything is certain."""
    return "under 0.01" if share < 0.01 else "over 0.99" if share > 0.99 else f"{share:.2f}"
