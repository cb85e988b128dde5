"""A study's folder: study.json, and a JSON file for each finished replicate."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

from scrmodels._version import __version__
from scrmodels.errors import DataError
from scrmodels.files import atomic_path

FORMAT_VERSION = 1


class StudyFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._index = self.path / "study.json"

    def index(self) -> dict[str, Any]:
        if not self._index.is_file():
            raise FileNotFoundError(f"There is no study in {self.path}.")
        index = _read(self._index, "Restore it, or use another folder.")
        if index["format"] > FORMAT_VERSION:
            raise DataError(
                f"{self.path} has study format {index['format']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade scrmodels."
            )
        return index

    def open(self, scenarios: list[str], seed: int) -> None:
        """Start a study, or add these scenarios to the one that is there."""
        self.path.mkdir(parents=True, exist_ok=True)
        fresh: dict[str, Any] = {"random_seed": seed, "scenarios": []}
        index = self.index() if self._index.exists() else fresh
        if index["random_seed"] != seed:
            raise ValueError(
                f"The study in {self.path} has random_seed={index['random_seed']}, not {seed}. Use "
                "that seed to resume it, or another folder."
            )
        index["scenarios"] = list(dict.fromkeys([*index["scenarios"], *scenarios]))
        _write(self._index, index | {"format": FORMAT_VERSION})

    def records(self, scenario: str) -> dict[int, dict[str, Any]]:
        files = self._folder(scenario).glob("[0-9]*.json")
        records = (_read(file, "Delete it, and a rerun will make it again.") for file in files)
        return {r["replicate"]: r for r in sorted(records, key=lambda r: r["replicate"])}

    def add(self, scenario: str, record: dict[str, Any]) -> None:
        folder = self._folder(scenario)
        folder.mkdir(exist_ok=True)
        _write(folder / f"{record['replicate']:05}.json", record | {"scrmodels": __version__})

    def _folder(self, scenario: str) -> Path:
        # The digest keeps apart names that differ only in case or punctuation.
        readable = re.sub(r"[^A-Za-z0-9]+", "-", scenario).strip("-")[:60]
        return self.path / f"{readable}_{hashlib.sha256(scenario.encode()).hexdigest()[:8]}"


def _read(path: Path, remedy: str) -> dict[str, Any]:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise DataError(f"{path} is damaged ({error}). {remedy}") from None


def _write(path: Path, content: dict[str, Any]) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content), encoding="utf-8")
