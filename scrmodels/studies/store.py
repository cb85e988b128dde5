"""A study's folder: study.json, and a JSON file for each finished replicate."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import TypedDict, cast

from scrmodels._version import __version__
from scrmodels.errors import DataError
from scrmodels.files import atomic_path

FORMAT_VERSION = 2
# How the warning of a fit begins when Ctrl-C cut it short.
STOPPED = "Sampling was stopped early"


class Index(TypedDict):
    format: int
    random_seed: int
    scenarios: list[str]


class Scored(TypedDict):
    truth: float
    mean: float
    sd: float
    quantiles: list[float]
    rank: float
    ess: float
    r_hat: float


class Probe(TypedDict):
    """A value of each free variable, and there the model's log density and what it derives."""

    point: dict[str, object]
    results: dict[str, object]


class Record(TypedDict, total=False):
    """A replicate. One that failed has only the first three. Format 1 has a `fingerprint`."""

    replicate: int
    error: str | None
    seconds: float
    parameters: dict[str, Scored]
    warnings: list[str]
    scores: dict[str, float]
    identity: dict[str, object]
    probes: list[Probe]
    fingerprint: str


class StudyFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._index = self.path / "study.json"

    def index(self) -> Index:
        if not self._index.is_file():
            raise FileNotFoundError(f"There is no study in {self.path}.")
        index = cast(Index, _read(self._index, "format", "Restore it, or use another folder."))
        if index["format"] > FORMAT_VERSION:
            raise DataError(
                f"{self.path} has study format {index['format']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade scrmodels."
            )
        index["scenarios"] = list(dict.fromkeys(map(str, index["scenarios"])))
        return index

    def check_seed(self, seed: int) -> None:
        if self._index.exists() and (stored := self.index()["random_seed"]) != seed:
            raise ValueError(
                f"The study in {self.path} has random_seed={stored}, not {seed}. Use that seed to "
                "resume it, or another folder."
            )

    def open(self, scenarios: list[str], seed: int) -> None:
        """Start a study, or add these scenarios to the one that is there."""
        self.path.mkdir(parents=True, exist_ok=True)
        earlier = self.index()["scenarios"] if self._index.exists() else []
        names = list(dict.fromkeys([*earlier, *scenarios]))
        _write(self._index, Index(format=FORMAT_VERSION, random_seed=seed, scenarios=names))

    def records(self, scenario: str) -> dict[int, Record]:
        records = map(_record, self._folder(scenario).glob("[0-9]*.json"))
        return {r["replicate"]: r for r in sorted(records, key=lambda r: r["replicate"])}

    def add(self, scenario: str, record: Record) -> None:
        folder = self._folder(scenario)
        folder.mkdir(exist_ok=True)
        _write(folder / f"{record['replicate']:05}.json", {**record, "scrmodels": __version__})

    def _folder(self, scenario: str) -> Path:
        # The digest keeps apart names that differ only in case or punctuation.
        readable = re.sub(r"[^A-Za-z0-9]+", "-", scenario).strip("-")[:60]
        return self.path / f"{readable}_{hashlib.sha256(scenario.encode()).hexdigest()[:8]}"


def _record(path: Path) -> Record:
    record = cast(Record, _read(path, "replicate", "Delete it, and a rerun will make it again."))
    # Format 1 stored a replicate that Ctrl-C cut short as if it had finished.
    if stopped := [text for text in record.get("warnings", ()) if text.startswith(STOPPED)]:
        record["error"] = stopped[0]
    for numbers in (record.get("scores", {}), *record.get("parameters", {}).values()):
        for key, value in numbers.items():
            if value is None or isinstance(value, str):
                cast(dict[str, float], numbers)[key] = float(value or "nan")
    return record


def _read(path: Path, required: str, remedy: str) -> object:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise DataError(f"{path} is damaged ({error}). {remedy}") from None
    if not isinstance(content, dict) or required not in content:
        raise DataError(f"{path} is damaged (it has no {required}). {remedy}")
    return content


def _write(path: Path, content: object) -> None:
    # JSON has neither NaN nor infinities. They become null, "Infinity" and "-Infinity".
    strict = json.loads(json.dumps(content), parse_constant=lambda c: None if c == "NaN" else c)
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(strict), encoding="utf-8")
