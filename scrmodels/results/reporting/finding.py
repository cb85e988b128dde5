"""What the fit found, in a sentence, and any reasons for care."""

import pandas as pd

from scrmodels.results.reporting.checks import misfits
from scrmodels.results.reporting.page import Html, bullets, in_words, joined, tag
from scrmodels.results.reporting.subject import Subject
from scrmodels.survey.notices import counted


def finding(fit: Subject, goodness: pd.DataFrame | str) -> Html:
    cautions = []
    if doubts := fit.note("warnings"):
        cautions.append(f"The fit raised {counted(len(doubts), 'warning')}, listed below.")
    if failed := misfits(goodness):
        cautions.append(
            f"The model fails its test of goodness of fit by {in_words(failed)}, so the estimates "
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
        size = _values(fit, "N", f" animals {where}", first=True)
        return f"About {size}; this model has no area, so it gives no density."
    habitat = f"the {fit.habitat_area()} of habitat" if "habitat" in fit.groups else "the habitat"
    what = (
        "animals have their activity centres in" if fit.counted == "animals" else "calls came from"
    )
    if fit.density is None:
        return f"About {_values(fit, 'N', f' {what} {habitat}', first=True)}."
    density = _values(fit, fit.density, f" {fit.counted} per {fit.per}", first=True)
    if fit.counted != "animals":
        for name in (name for name, (one, _) in fit.densities.items() if one == "animals"):
            density += f", or {_values(fit, name, f' animals per {fit.per}')}"
    return f"Density is {density}, and about {_values(fit, 'N', f' {what} {habitat}')}."


def _values(fit: Subject, name: str, words: str, first: bool = False) -> str:
    """A variable's estimate, with its `words`; of several, the first and the last."""
    labels, dims, phrases = fit.labels(name), fit.shown[name].dims[2:], []
    for label in dict.fromkeys([labels[0], labels[-1]]):
        median, interval = fit.spread(label)
        where = f" for {', '.join(map(str, dims))} {label[len(name) + 1 : -1]}" if dims else ""
        phrases.append(f"{median}{words}{where} ({'95% interval ' if first else ''}{interval})")
        words, first = "", False
    return " and ".join(phrases)


def _events(fit: Subject) -> str:
    """A variable that is 1 or 0 names what it stands for in its attribute `event`."""
    return "".join(
        f" The probability that {draws.attrs['event']} is {float(draws.mean()):.2f}."
        for draws in fit.posterior.values()
        if "event" in draws.attrs
    )
