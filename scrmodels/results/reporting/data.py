"""What was fitted: its size, a map, and how its files were read."""

from collections.abc import Iterator, Sequence

import pandas as pd
import shapely

from scrmodels.parts.family import Data
from scrmodels.results.reporting.page import Html, bullets, figure, joined, map_height, table, tag
from scrmodels.results.reporting.subject import Subject
from scrmodels.results.stored import KINDS
from scrmodels.survey import describe
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.telemetry import Telemetry

SESSIONS_ACROSS = 6


def data(fit: Subject) -> Iterator[Html]:
    if fit.data is None:
        yield tag("p", "This fit keeps no survey, since its model uses no likelihood of scrmodels.")
        return
    yield from _source(fit, fit.data)
    for name, group in fit.groups.items():
        if "described" in group.attrs:
            kinds = KINDS | {"Telemetry": Telemetry}
            yield tag("h3", name.capitalize())
            if (added := kinds[group.attrs["kind"]].from_dataset(group)) == fit.data:
                yield tag("p", "These are the data above.")
            else:
                yield from _source(fit, added)
    if names := [name for name in fit.groups if name == "habitat" or name.startswith("habitat_")]:
        habitats = [fit.habitat(n) for n in range(len(names))]
        areas = dict.fromkeys(fit.habitat_area(n) for n in range(len(names)))
        layers = dict.fromkeys(name for one in habitats for name in one.layers)
        yield tag("h3", "Habitat")
        yield tag(
            "p",
            f"Activity centres may lie anywhere in {', '.join(areas)}",
            ", by session. " if len(areas) > 1 else ". ",
            "N is for that area, and grows with it. " if "N" in fit.posterior else "",
            f"Its covariates are {', '.join(layers)}." if layers else "",
        )
        accounts = (fit.groups[name].attrs.get("account", "").splitlines() for name in names)
        if lines := list(dict.fromkeys(line for account in accounts for line in account)):
            yield _account(lines)


def _source(fit: Subject, source: Data | Telemetry) -> Iterator[Html]:
    title, *_ = lines = str(source).splitlines()
    facts = [line for line in lines if line.partition(": ")[0].endswith(" covariates")]
    figures = pd.DataFrame(source.summary()).map(describe.figure)
    tables = []
    for start in range(0, figures.shape[1], SESSIONS_ACROSS):
        part = figures.iloc[:, start : start + SESSIONS_ACROSS]
        titles = ["session", *part] if isinstance(source, Sessions) else []
        tables.append(table(titles, part.itertuples(), wide=False))
    caption = "Where the survey looked. A circle's area is the number of records there."
    if isinstance(source, Telemetry):
        caption = "Where the collared animals were."
    elif isinstance(source, Survey | Sessions):
        what = "call was heard" if fit.counted == "calls" else "animal was detected"
        within = " in a session" if isinstance(source, Sessions) else ""
        caption += f" Lines join the places at which one {what}{within}."
    habitat = fit.habitat() if "habitat" in fit.groups else None
    corners = fit.traps().vertices if habitat is None else shapely.get_coordinates(habitat.geometry)
    drawn = figure(caption, map_height(corners) + 0.6, source.plot, habitat)
    yield tag("p", "; ".join([title, *facts]) + ".")
    if figures.shape[1] > 3:
        yield joined([*tables, drawn])
    else:
        yield tag("div.beside", *tables, drawn)
    yield _account(source.account)


def _account(lines: Sequence[str]) -> Html:
    if not lines:
        return tag("p.note", "These data hold no account of being read from files.")
    return joined([tag("p", tag("b", "How the files were read")), bullets(lines)])
