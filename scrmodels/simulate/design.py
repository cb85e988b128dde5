"""What every simulator shares: trap layouts, and the form of its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scrmodels.habitat.habitat import Habitat
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.telemetry import Telemetry
from scrmodels.survey.traps import Traps

Seed = int | Sequence[int] | np.random.Generator | None


@dataclass(frozen=True)
class Simulation:
    """A simulated study. `truth` is keyed by the names that a fit's posterior uses.

    The fields after it are for models that take more data than one survey.
    """

    survey: Any
    habitat: Habitat | Mapping[str, Habitat] | None
    truth: dict[str, Any]
    telemetry: Telemetry | None = None
    resightings: Survey | None = None
    unmarked: Counts | None = None
    unidentified: Counts | None = None


def trap_grid(columns: int, rows: int, spacing: float, *, unit: str = "m") -> Traps:
    """A regular grid of traps T1, T2, ..., the first at the origin, filled row by row."""
    x, y = np.meshgrid(np.arange(columns) * spacing, np.arange(rows) * spacing)
    ids = [f"T{number}" for number in range(1, x.size + 1)]
    return Traps(ids, np.column_stack([x.ravel(), y.ravel()]), unit=unit)
