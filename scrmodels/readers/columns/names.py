"""What people call their columns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from scrmodels.errors import DataError
from scrmodels.readers.reading import Columns
from scrmodels.survey.notices import listed

# The rank of a column that the user named, and of one whose role the file's format fixes.
CHOSEN, FIXED = -2, -1
# From this rank on, a name has other common meanings.
VAGUE = 2
ROW_NAMES = 9

# For each role, its names from the surest to the vaguest. They are compared without case,
# punctuation or a unit. A covariate that has a role's name gets an underscore after it.
_ID = "(id|no|nr|num|number|name|code)?"
_WHEN = "(date|datetime|timestamp)?"
SPELLINGS = {
    "trap": (
        "trap",
        f"(trap|detector|station|trapsite|trapstation|camerastation|snare|hairsnare){_ID}",
        f"(camera|cam|cameratrap|location|loc|point|site|net|placename|deployment|segment){_ID}",
    ),
    "animal": (
        "animal",
        f"(animal|individual|indiv|ind){_ID}",
        f"(tag|eartag|pittag|band|ring|mark|genotype|identity){_ID}",
        "id",
    ),
    "occasion": (
        "occasion",
        f"(occasion|occ|so|samplingoccasion|secondary|k){_ID}",
        f"(night|trapnight|day|visit|replicate|rep|week|round|check){_ID}",
    ),
    "session": ("session", f"(session|sess|primary|primaryperiod|primarysession){_ID}"),
    "x": ("x", "(utm)?(east|easting|eastings)|utm[xe]|xutm|x(coord|coordinate)|(coord|loc|point)x"),
    "y": (
        "y",
        "(utm)?(north|northing|northings)|utm[yn]|yutm|y(coord|coordinate)|(coord|loc|point)y",
    ),
    "longitude": ("(decimal|gps)?(longitude|long|lon|lng)(dd|deg|wgs84)?",),
    "latitude": ("(decimal|gps)?(latitude|lat)(dd|deg|wgs84)?",),
    "count": ("count", "counts|n?detections|ncaptures"),
    "died": ("died", "dead|death"),
    "sex": ("sex", "gender"),
    "species": (
        "species",
        "scientificname",
        "commonname|speciesname|taxon",
        f"(species|spp?|taxon|latin|binomial|vernacular){_ID}|species(common|latin)(name)?",
        "genus",
    ),
    "effort": ("effort",),
    "usage": ("usage",),
    "date": (
        "datetime(original)?|dateandtime|timestamp|eventstart",
        "(capture|detection|photo|sample|event|record|observation|survey)?date",
    ),
    "time": ("(capture|detection|photo|event|record|observation)?time",),
    "start": (
        f"(deployment)?(start|setup|deploy|deployed|installed){_WHEN}|setdate"
        "|date(start|set|setup|deployed)|deploymentdate",
        "from|begin",
    ),
    "end": (
        f"(deployment)?(end|retrieval|retrieved|pickup){_WHEN}|(removal|stop)date"
        "|date(end|retrieved|removed)",
        "to|until",
    ),
    "start_time": ("(start|setup|set|deploy|deployment)time",),
    "end_time": ("(end|retrieval|pickup|removal|stop)time",),
}
EFFORT_WORDS = (
    "(trap|cam|camera|is|n|no|num|total)?(effort|usage|used?|inuse|active|op|oper|operation(al)?"
    "|operating|operative|working|functioning|functional|running|open|nights|days|hours|minutes"
    "|duration)(active|set|open|operational|days|nights|hours|minutes)?"
)
COUNT_WORDS = (
    "(n|no|num|number|total)?(of)?(objects|individuals|animals)(count|seen)?|(group|herd)size"
    "|(n|no|num|number)(of)?(ind|indiv|birds|seen|detected|detections)|quantity|qty|abundance"
    "|(individual|animal|object)count"
)
# Headers that suggest a role without being enough to take it.
LOOKS_LIKE = {
    "session": f".*(session|season).*|(survey|study)?(year|yr|period|study|grid|phase){_ID}",
    "effort": f".*effort.*|{EFFORT_WORDS}|(trap|camera)?status",
    "count": f"counts?|n|freq|frequency|times|(n|no|num|number)(of)?(photos|visits)|{COUNT_WORDS}",
    "species": ".*species.*",
}
# Where traps are searched shapes, these name them too.
SHAPE = re.compile(f"(poly|polygon|transect|track|trail|route|line|plot|quadrat){_ID}")
ZONE = re.compile("(utm|grid)?zone(no|number|utm)?|utm|epsg(code)?|crs|srid")
UNIT = re.compile(r"\s*[(\[](.*)[)\]]\s*$|[_. ](m|km|metres|meters)\.?$", re.I)
# What R's read.csv makes of a # or a byte-order mark at the start of a header.
MANGLED = re.compile(r"^(X\.U\.FEFF\.|ï\.\.|ï»¿|X\.+)(?=[A-Za-z]{2})")


@dataclass(frozen=True, eq=False)
class Kind:
    """A sort of table: the roles it can have, and for each need the sets of roles that meet it."""

    name: str
    roles: tuple[str, ...]
    needs: tuple[tuple[str, ...], ...]
    # Vaguer names than those of `SPELLINGS`, and roles that only this kind has.
    also: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The role that may have a column for each occasion.
    wide: str = ""
    # False for a standard whose fields have exact names.
    guesses: bool = True

    def unmet(self, roles: Iterable[str]) -> list[tuple[str, ...]]:
        have = set(roles)
        return [need for need in self.needs if not any(set(w.split()) <= have for w in need)]


PLACE = ("x", "y", "longitude", "latitude")
PERIOD = ("start", "end", "start_time", "end_time")
# The fields of Camtrap DP that tell events from the pictures of them, and blank pictures.
EVENTS = {
    "observation_level": ("observationlevel",),
    "observation_type": ("observationtype",),
    "event_id": ("eventid",),
    "event_end": ("eventend",),
    "blank_picture": ("(is)?(blank|empty)",),
}
VOCABULARY = {
    "observation_level": ("event", "media"),
    "observation_type": ("animal", "human", "vehicle", "blank", "unknown", "unclassified"),
}
PARTS = {
    "band": ("band", "(distance|dist)?(band|bin|class|interval)(no|number)?"),
    "pass": ("pass", "(removal)?(pass|run|sweep)(no|number)?"),
    "distance": ("distance", "(radial)?(distance|dist)(m|km)?"),
}
_RECORD = ("trap", "session", "occasion", "date", "time", "count", "species", *PLACE, *EVENTS)
_COORDINATES = ("x y", "longitude latitude")
_TRAP = {"trap": ("id", "name")}
_COUNT = {**_TRAP, "count": ("n|number|freq|frequency", COUNT_WORDS)}
_SPLIT = ("trap", "occasion", "session", "count", "species")

TRAPS = Kind(
    "traps",
    ("trap", "session", "effort", "usage", *PLACE, *PERIOD),
    (_COORDINATES,),
    _TRAP,
    "effort",
)
CAPTURES = Kind(
    "captures", ("animal", "died", "sex", *_RECORD), (("animal",), ("trap", *_COORDINATES)), EVENTS
)
COUNTS = Kind("counts", ("effort", *_RECORD), (("trap",),), _COUNT | EVENTS, "count")
EFFORT = Kind(
    "effort",
    ("trap", "session", "occasion", "effort", "usage", *PERIOD, *PLACE),
    (("trap", "occasion"),),
    {**_TRAP, "effort": (EFFORT_WORDS, "value|status|set|on")},
    "effort",
)
BANDS = Kind("counts", (*_SPLIT, "band", "distance"), (("trap",),), _COUNT | PARTS, "band")
PASSES = Kind("counts", (*_SPLIT, "pass"), (("trap",),), _COUNT | PARTS, "pass")
POINTS = Kind(
    "points",
    (*PLACE, "is_habitat"),
    (_COORDINATES,),
    {"is_habitat": ("(is)?(habitat|hab|suitable|suitability|mask)",)},
)


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header).casefold()


def stem(header: str) -> str:
    """What is left of a header without case, punctuation, or an ending such as ID."""
    return re.sub(f"(?<=...){_ID}$", "", plain(header))


def is_unnamed(header: str) -> bool:
    """Blank, or as pandas or R's tidyverse fills a blank."""
    return re.fullmatch(r"#?|Unnamed: .*|\.\.\.\d+", header) is not None


def stated_unit(header: str) -> str | None:
    """The unit of length in a header such as "Easting (km)"."""
    found = UNIT.search(header)
    word = plain(found[1] or found[2] or "") if found else ""
    return {"km": "km", "m": "m", "metres": "m", "meters": "m"}.get(word)


@lru_cache(maxsize=4096)
def meanings(header: str, kind: Kind) -> dict[str, int]:
    """The roles that a header may stand for, with their ranks."""
    if len(header) > 80 or not kind.guesses:
        return {}
    name = plain(UNIT.sub("", header))
    found = {
        role: rank
        for role in kind.roles
        for rank, pattern in [*enumerate(SPELLINGS.get(role, ()) + kind.also.get(role, ()))][::-1]
        if re.fullmatch(pattern, name)
    }
    return meanings(MANGLED.sub("", header), kind) if MANGLED.match(header) and not found else found


def chosen_names(columns: Columns | None) -> dict[str, list[str]]:
    """The user's `columns` as our name -> their headers, whichever way round it was written."""
    if not isinstance(columns, Mapping | None):
        raise DataError(f"columns is a dict such as {{'trap': 'Snare'}}, not {columns!r}.")
    chosen: dict[str, list[str]] = {}
    for ours, theirs in (columns or {}).items():
        if ours not in (*SPELLINGS, "toa") and isinstance(theirs, str) and theirs in SPELLINGS:
            ours, theirs = theirs, ours
        headers = [] if theirs is None else [theirs] if isinstance(theirs, str | int) else theirs
        chosen.setdefault(ours, []).extend(map(str, headers))
    return chosen


def match(headers: Sequence[str], kind: Kind, columns: Columns | None) -> dict[str, dict[int, int]]:
    """For each role or chosen name, the position and rank of every header with a claim to it."""
    claims: dict[str, dict[int, int]] = {}
    for name, wanted in chosen_names(columns).items():
        if name in kind.roles or name not in SPELLINGS:
            keys = set(map(plain, wanted))
            found = [n for n, header in enumerate(headers) if header in wanted]
            if found := found or [n for n, header in enumerate(headers) if plain(header) in keys]:
                claims[name] = dict.fromkeys(found, CHOSEN)
    taken = {n for found in claims.values() for n in found}
    by_month = "month" in map(plain, headers)
    for n, header in enumerate(headers):
        if n not in taken and not (by_month and plain(header) == "day"):
            for role, rank in meanings(header, kind).items():
                claims.setdefault(role, {})[n] = rank
    # R and pandas write a matrix's row names under no header, which read.csv then makes X.
    row_names = headers and (is_unnamed(headers[0]) or (headers[0] == "X" and "y" not in claims))
    long = "occasion" in claims and not numbered(headers)
    if row_names and kind.wide and not long and len(set(headers[1:])) == len(headers) - 1:
        claims.setdefault("trap", {0: ROW_NAMES})
    return claims


def lacking(name: str, headers: Sequence[str], roles: Iterable[str], kind: Kind) -> DataError:
    wanted = [role for need in kind.unmet(roles) for role in need[0].split() if role not in roles]
    example = ", ".join(f"'{role}': '...'" for role in wanted)
    return DataError(
        f"{name} has no column for {' or '.join(wanted)}. Its columns are "
        f"{listed((repr(header[:40]) for header in headers), 20)}. Rename them, or pass "
        f"columns={{{example}}}."
    )


def numbered(headers: Iterable[str]) -> dict[str, list[str]]:
    """Runs of headers such as occ1, occ2, ... by stem, each in the order of its numbers."""
    runs: dict[str, dict[int, str]] = {}
    for header in headers:
        if found := re.fullmatch(r"(?:(\D*?)[\W_]*|([^\W\d].*?)[\W_]+)(\d{1,5})", header[:200]):
            runs.setdefault(found[1] or found[2] or "", {})[int(found[3])] = header
    return {stem: [run[number] for number in sorted(run)] for stem, run in runs.items()}


def counts_from_one(run: Sequence[str]) -> bool:
    return [int(re.findall(r"\d+", header)[-1]) for header in run] == [*range(1, len(run) + 1)]
