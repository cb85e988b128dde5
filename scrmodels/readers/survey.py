"""Detections of marked animals, from files and tables."""

from typing import Any

import pandas as pd

from scrmodels.survey.marked import Survey
from scrmodels.survey.traps import Traps


def as_table(source: Any, secr_columns: list[str]) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if str(source).endswith(".csv"):
        return pd.read_csv(source, dtype={"trap": str, "animal": str})
    table = pd.read_csv(source, sep=r"\s+", comment="#", header=None, dtype=str)
    return table.rename(columns=dict(enumerate(secr_columns)))


def as_traps(source: Any, unit: str) -> Traps:
    table = as_table(source, ["trap", "x", "y"])
    covariates = table.drop(columns=["x", "y"])
    return Traps(table["trap"], table[["x", "y"]], unit=unit, covariates=covariates)


def read_survey(
    traps: Any, captures: Any, *, detector: str, occasions: int | None = None, unit: str = "m"
) -> Survey:
    """Read columns trap, x, y and animal, occasion, trap, or secr's text files."""
    places = as_traps(traps, unit)
    rows = as_table(captures, ["session", "animal", "occasion", "trap"])
    ids = dict(zip(map(tuple, places.xy), places.ids, strict=True))
    if 5 in rows:
        rows["trap"] = [ids[tuple(xy)] for xy in rows[["trap", 4]].to_numpy(float)]
    last = int(rows["occasion"].astype(int).max())
    return Survey(places, rows, detector=detector, occasions=occasions or last)
