"""From a study's stored replicates to bias, precision and coverage."""

import os
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from scrmodels.studies.store import Record, StudyFolder

# The limit of R-hat that Milleret et al. use, and the ESS below which R-hat says little.
MAX_RHAT, MIN_ESS = 1.1, 20
MEASURES = ("mean", "bias", "relative_bias", "cv", "mse", "width", "coverage")
COLUMNS = ("truth", "mean", "sd", "lower", "upper", "rank", "ess", "r_hat")


def load_study(
    folder: str | os.PathLike[str], *, interval: float = 0.95, by_replicate: bool = False
) -> pd.DataFrame:
    """Read a stored study, finished or not.

    Parameters
    ----------
    folder
        The one that `run_study` was given.
    interval
        The probability of the intervals whose width and coverage are scored.
    by_replicate
        Give the rows that are averaged, one for each scenario, replicate and parameter.

    Returns
    -------
    DataFrame
        The table of `run_study`, over every stored scenario and replicate, or its rows.

    Examples
    --------
    >>> scr.load_study("study-grid", interval=0.9)  # doctest: +SKIP
    """
    store = StudyFolder(folder)
    rows = replicate_rows(
        {name: store.records(name) for name in store.index()["scenarios"]}, interval
    )
    return rows if by_replicate else summarise(rows)


def replicate_rows(records: Mapping[str, Mapping[int, Record]], interval: float) -> pd.DataFrame:
    """A row for each scenario, replicate and parameter; one with its error if it failed."""
    if not 0 < interval < 1:
        raise ValueError(f"interval must be between 0 and 1, such as 0.95, not {interval}.")
    rows = [
        {"scenario": name, "replicate": number, "seconds": record["seconds"], **row}
        for name, replicates in records.items()
        for number, record in replicates.items()
        for row in _rows_of(record, interval)
    ]
    order = [
        "scenario",
        "replicate",
        "parameter",
        *COLUMNS,
        "converged",
        "warnings",
        "error",
        "seconds",
    ]
    return pd.DataFrame(rows, columns=order)


def _rows_of(record: Record, interval: float) -> Iterator[dict[str, object]]:
    if record["error"]:
        yield {"error": record["error"]}
        return
    parameters = record["parameters"]
    converged = not any(p["r_hat"] > MAX_RHAT or p["ess"] < MIN_ESS for p in parameters.values())
    common = {"converged": converged, "warnings": "\n".join(record["warnings"])}
    for name, scored in parameters.items():
        levels = np.linspace(0, 1, len(scored["quantiles"]))
        lower, upper = np.interp(
            [(1 - interval) / 2, (1 + interval) / 2], levels, scored["quantiles"]
        )
        yield {"parameter": name, **scored, "lower": lower, "upper": upper, **common}
    for name, value in record["scores"].items():
        yield {"parameter": name, "mean": value, **common}


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Means over replicates, with Monte Carlo standard errors. Unconverged fits are included."""
    error = rows["mean"] - rows["truth"]
    covered = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])
    rows = rows.assign(
        bias=error,
        relative_bias=error / rows["truth"].where(rows["truth"] != 0),
        cv=rows["sd"] / rows["mean"].abs(),
        mse=error**2,
        width=rows["upper"] - rows["lower"],
        coverage=covered.astype(float).where(rows["truth"].notna()),
    )
    table = []
    for scenario, group in rows.groupby("scenario", sort=False):
        fits = group.drop_duplicates("replicate")
        counts = {
            "replicates": len(fits),
            "failed": int(fits["error"].notna().sum()),
            "unconverged": int(fits["converged"].eq(False).sum()),
        }
        for parameter, values in list(group.groupby("parameter", sort=False)) or [(None, group)]:
            row = {"scenario": scenario, "parameter": parameter, **counts}
            row["truth"] = values["truth"].mean()
            for measure in MEASURES:
                column = values[measure].astype(float)
                row |= {measure: column.mean(), f"{measure}_se": column.sem()}
            table.append(row)
    return pd.DataFrame(table)
