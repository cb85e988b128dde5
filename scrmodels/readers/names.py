"""What people call their columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from scrmodels.readers.reading import Columns

# For each role, its names from the surest to the vaguest. A surer name wins, and two columns that
# are equally sure are a fault. Names are compared without case, punctuation or a unit.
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
    "session": ("session", f"(session|sess|primary|primaryperiod){_ID}"),
    "x": ("x", "(utm)?(east|easting|eastings)|utm[xe]|xutm|x(coord|coordinate)|(coord|loc|point)x"),
    "y": (
        "y",
        "(utm)?(north|northing|northings)|utm[yn]|yutm|y(coord|coordinate)|(coord|loc|point)y",
    ),
    "longitude": ("(decimal|gps)?(longitude|long|lon|lng)(dd|deg|wgs84)?",),
    "latitude": ("(decimal|gps)?(latitude|lat)(dd|deg|wgs84)?",),
    "count": ("count", "counts|n?detections|ncaptures", "n|number|freq|frequency"),
    "died": ("died", "dead|death"),
    "sex": ("sex", "gender"),
    "species": ("species", "scientificname", "commonname|speciesname|taxon"),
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
UNIT = re.compile(r"\s*[(\[](.*)[)\]]\s*$|[_. ](m|km|metres|meters)\.?$", re.I)
PLACE = ("x", "y", "longitude", "latitude")
PERIOD = ("start", "end", "start_time", "end_time")


@dataclass(frozen=True)
class Kind:
    """A sort of table: the roles it can have, and for each need the sets of roles that meet it."""

    name: str
    roles: tuple[str, ...]
    needs: tuple[tuple[str, ...], ...]

    def unmet(self, roles: Iterable[str]) -> list[tuple[str, ...]]:
        have = set(roles)
        return [need for need in self.needs if not any(set(w.split()) <= have for w in need)]


_RECORD = ("trap", "session", "occasion", "date", "time", "count", "species", *PLACE)
_COORDINATES = ("x y", "longitude latitude")
TRAPS = Kind("traps", ("trap", "session", "effort", "usage", *PLACE, *PERIOD), (_COORDINATES,))
CAPTURES = Kind(
    "captures", ("animal", "died", "sex", *_RECORD), (("animal",), ("trap", *_COORDINATES))
)
COUNTS = Kind("counts", ("effort", *_RECORD), (("trap",),))
EFFORT = Kind(
    "effort",
    ("trap", "session", "occasion", "effort", "usage", *PERIOD, *PLACE),
    (("trap", "occasion"),),
)


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header).casefold()


def is_unnamed(header: str) -> bool:
    return header in ("", "#") or header.startswith("Unnamed: ")


def stated_unit(header: str) -> str | None:
    """The unit of length in a header such as "Easting (km)"."""
    found = UNIT.search(header)
    word = plain(found[1] or found[2] or "") if found else ""
    return {"km": "km", "m": "m", "metres": "m", "meters": "m"}.get(word)


@lru_cache(maxsize=4096)
def _meanings(header: str) -> dict[str, int]:
    if len(header) > 80:
        return {}
    name = plain(UNIT.sub("", header))
    return {
        role: rank
        for role, ranks in SPELLINGS.items()
        for rank, pattern in reversed(list(enumerate(ranks)))
        if re.fullmatch(pattern, name)
    }


def chosen_names(columns: Columns | None) -> dict[str, list[str]]:
    """The user's `columns` as our name -> their headers, whichever way round it was written."""
    chosen: dict[str, list[str]] = {}
    for ours, theirs in (columns or {}).items():
        if ours not in SPELLINGS and isinstance(theirs, str) and theirs in SPELLINGS:
            ours, theirs = theirs, ours
        headers = [] if theirs is None else [theirs] if isinstance(theirs, str | int) else theirs
        chosen.setdefault(ours, []).extend(map(str, headers))
    return chosen


def match(headers: Sequence[str], kind: Kind, columns: Columns | None) -> dict[str, list[int]]:
    """For each role or chosen name, the positions of the headers with the best claim to it."""
    claims: dict[str, list[int]] = {}
    for name, wanted in chosen_names(columns).items():
        if name in kind.roles or name not in SPELLINGS:
            keys = set(map(plain, wanted))
            if found := [n for n, header in enumerate(headers) if plain(header) in keys]:
                claims[name] = found
    taken = {n for found in claims.values() for n in found}
    meanings = {n: _meanings(header) for n, header in enumerate(headers) if n not in taken}
    for role in kind.roles:
        ranks = {n: meaning[role] for n, meaning in meanings.items() if role in meaning}
        if role == "occasion" and "month" in map(plain, headers):
            ranks = {n: rank for n, rank in ranks.items() if plain(headers[n]) != "day"}
        if role == "count" and "animal" in kind.roles:  # a bare "number" may be a tag or a photo
            ranks = {n: rank for n, rank in ranks.items() if rank < 2}
        if role == "trap" and "animal" not in kind.roles and not ranks:
            ranks = {n: 0 for n in meanings if plain(headers[n]) == "id"}
            ranks = ranks or {n: 0 for n in meanings if plain(headers[n]) == "name"}
            # R and pandas write a matrix's row names under no header.
            if not ranks and 0 in meanings and is_unnamed(headers[0]) and all(headers[1:]):
                long = "occasion" in kind.roles and any("occasion" in m for m in meanings.values())
                ranks = {} if long and not numbered(headers) else {0: 0}
        if ranks and role not in claims:
            best = min(ranks.values())
            claims[role] = [n for n, rank in ranks.items() if rank == best]
    return claims


def numbered(headers: Iterable[str]) -> dict[str, list[str]]:
    """Runs of headers such as occ1, occ2, ... by stem, each in the order of its numbers."""
    runs: dict[str, dict[int, str]] = {}
    for header in headers:
        if found := re.fullmatch(r"(\D*?)[\W_]*(\d{1,5})", header):
            runs.setdefault(found[1], {})[int(found[2])] = header
    return {stem: [run[number] for number in sorted(run)] for stem, run in runs.items()}


def number_of(header: str) -> int:
    return int(re.findall(r"\d+", header)[-1])
