"""Counts of unmarked animals, from files and tables."""

from typing import Any

from scrmodels.readers.survey import as_table, as_traps
from scrmodels.survey.counts import Counts


def read_counts(traps: Any, counts: Any, *, unit: str = "m") -> Counts:
    """Read columns trap, x, y and trap, occasion, count."""
    places = as_traps(traps, unit)
    rows = as_table(counts, []).astype({"trap": str})
    wide = rows.pivot(index="trap", columns="occasion", values="count").reindex(places.ids)
    return Counts(places, wide.to_numpy(float))
