"""Fixes of collared animals, from a table or a Movebank export."""

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import PLACE, Kind
from scrmodels.readers.columns.roles import check_columns_found
from scrmodels.readers.columns.sources import Source, open_table
from scrmodels.readers.gis.coordinates import DEGREES, axes_of, on_plane, typed_coordinates
from scrmodels.readers.reading import Columns, Reading
from scrmodels.readers.tables.dates import read_moments
from scrmodels.readers.tables.table import Table
from scrmodels.survey.notices import counted, listed
from scrmodels.survey.projection import CrsLike
from scrmodels.survey.telemetry import Telemetry

MOVEBANK = {
    "animal": ("(individuallocalidentifier|animallocalidentifier|collar(id|no|number)?|name)",),
    "longitude": ("locationlong",),
    "latitude": ("locationlat",),
    "species": ("individualtaxoncanonicalname",),
    "sex": ("(animal|individual)sex",),
    "visible": ("visible",),
    "utm_zone": ("utmzone",),
}
FIXES = Kind(
    "fixes",
    ("animal", "date", "time", "sex", "species", "visible", "utm_zone", *PLACE),
    (("animal",), ("x y", "longitude latitude")),
    MOVEBANK,
)


def read_telemetry(
    path: Source,
    *,
    unit: str = "m",
    crs: CrsLike | None = None,
    columns: Columns | None = None,
    species: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Telemetry:
    """Read the fixes of collared animals.

    Parameters
    ----------
    path
        A table with the columns animal, and x and y or longitude and latitude; or a Movebank
        export. Dates put each animal's fixes in order, and a column sex is kept. Failed fixes,
        repeated rows and Movebank's outliers are left out, with a warning.
    unit, crs, columns, species, date_order, decimal, encoding
        As in `read_survey`.

    Returns
    -------
    Telemetry
        Telemetry, whose `account` says how the data were read.

    Examples
    --------
    >>> scr.read_telemetry("fixes.csv", crs="EPSG:32633")  # doctest: +SKIP
    """
    reading = Reading(
        unit, crs, columns, species, date_order=date_order, decimal=decimal, encoding=encoding
    )
    table = _of_one_species(open_table(path, FIXES, reading), species)
    check_columns_found(reading)
    # Movebank's UTM columns may change zone from fix to fix.
    movebank = all(axis in table and table.header(axis).startswith("location") for axis in DEGREES)
    axes = DEGREES if movebank and not {"x", "y"} & set(columns or ()) else axes_of(table)

    def without(table: Table, rows: np.ndarray, why: str) -> Table:
        if rows.any():
            numbers = listed(map(table.row, np.flatnonzero(rows).tolist()))
            reading.warn(f"{table.name}: left out {counted(rows.sum(), 'row')} {why}: {numbers}.")
        return table.select(~rows)

    if "visible" in table:
        hidden = pd.Series(table["visible"]).str.lower().isin(["false", "0", "f"])
        table = without(table, hidden.to_numpy(), "marked as outliers")
    table = without(table, table.missing(axes[0]) & table.missing(axes[1]), "with no position")
    if movebank:
        table = without(table, table.missing("animal"), "from a collar on no animal")
    if not len(table):
        raise DataError(f"{table.name} has no fixes.")
    animal, xy = table.ids("animal"), typed_coordinates(table, axes)
    if axes == DEGREES:
        table.fault(~xy.any(axis=1), lambda _: "a fix at 0, 0 is a failed one. Remove the row.")
    elif len(zones := set(table.get("utm_zone")) - {""}) > 1:
        raise DataError(
            f"{table.name} has fixes in several UTM zones, {listed(sorted(zones))}. Give "
            "longitude and latitude, or convert them all to one."
        )
    order = np.arange(len(table))
    if "date" in table:
        moments = read_moments(table, "date", ["date"], "time")
        fixes = pd.DataFrame(xy).assign(animal=animal, when=moments.in_zone(0))
        repeated = fixes.duplicated().to_numpy() & ~moments.date_only
        without(table, repeated, "that repeat an earlier fix")
        order = fixes[~repeated].sort_values("when", kind="stable").index.to_numpy()
    covariates = _sexes(table, animal) if "sex" in table else None
    reading.stop_if_faulty()
    xy, system = on_plane(xy[order], table, axes)
    return reading.accounted(
        Telemetry(animal[order], xy, unit=unit, crs=system, animal_covariates=covariates)
    )


def _of_one_species(table: Table, wanted: str | None) -> Table:
    names = pd.Series(table.get("species")).str.casefold()
    found = listed(sorted(set(table.get("species")) - {""}))
    if wanted is None and names[names != ""].nunique() > 1:
        raise DataError(f"{table.name} has several species: {found}. Choose one with species=.")
    if wanted is not None and not (kept := (names == wanted.casefold()).to_numpy()).any():
        raise DataError(f"{table.name} has no species {wanted!r}. It has {found or 'none named'}.")
    return table if wanted is None else table.select(kept)


def _sexes(table: Table, animal: np.ndarray) -> pd.DataFrame:
    sexes = pd.DataFrame({"animal": animal, "sex": table.values("sex")}).groupby("animal")
    table.reading.faults += [
        f"{table.name}: animal {name} has more than one sex. Correct it."
        for name, count in sexes["sex"].nunique().items()
        if count > 1
    ]
    return sexes.first()
