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
    """A simulated study.

    Parameters
    ----------
    survey, habitat
        What a builder takes.
    truth
        The true values, by the names that a fit's posterior uses.
    telemetry, resightings, unmarked, unidentified
        For models that take more data than one survey.

    Examples
    --------
    >>> study = scr.simulate.Simulation(survey, habitat, truth={"N": 60, "sigma": 20})
    """

    survey: Any
    habitat: Habitat | Mapping[str, Habitat] | None
    truth: dict[str, Any]
    telemetry: Telemetry | None = None
    resightings: Survey | None = None
    unmarked: Counts | None = None
    unidentified: Counts | None = None


def trap_grid(columns: int, rows: int, spacing: float, *, unit: str = "m") -> Traps:
    """A regular grid of traps.

    Parameters
    ----------
    columns, rows, spacing, unit
        Its size, and the distance between neighbours in "m" or "km".

    Returns
    -------
    Traps
        Traps T1, T2, ..., the first at the origin, filled row by row.

    Examples
    --------
    >>> traps = scr.simulate.trap_grid(8, 5, spacing=1.5, unit="km")
    """
    x, y = np.meshgrid(np.arange(columns) * spacing, np.arange(rows) * spacing)
    ids = [f"T{number}" for number in range(1, x.size + 1)]
    return Traps(ids, np.column_stack([x.ravel(), y.ravel()]), unit=unit)
