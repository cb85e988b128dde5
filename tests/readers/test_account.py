"""Every reader says how it read, and the account stays with the data."""

from html import escape

import pytest
import xarray as xr

import scrmodels as scr
from support.fits import fit
from support.reading import CAPTURES, TRAPS, expected, file, notice, read

TABLES = {
    "read_counts": ("trap,1,2\nA1,1,0\nA2,0,0\nA10,2,1", {}),
    "read_removal_counts": ("trap,pass1,pass2\nA1,1,0\nA2,0,0\nA10,2,1", {}),
    "read_distance_counts": ("trap,band1\nA1,1\nA2,0\nA10,2", {"breaks": [0, 50]}),
    "read_survey": (CAPTURES, {"detector": "count", "occasions": 3}),
}


@pytest.mark.parametrize("reader", TABLES)
def test_the_account_is_printed_and_stored_but_not_compared(reader, tmp_path):
    records, options = TABLES[reader]
    data = getattr(scr, reader)(file(TRAPS, "tråps.csv"), file(records, "b.csv"), **options)
    assert "tråps.csv, 3 rows: trap = 'trap'; x = 'x'; y = 'y'." in data.account
    assert all(line in str(data) for line in data.account)
    data.to_dataset().to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf")
    assert type(data).from_dataset(stored).account == data.account
    del stored.attrs["account"]
    without = type(data).from_dataset(stored)
    assert without.account == () and without == data


def test_the_account_names_every_column_and_decision():
    traps = '"",Pole,lon,lat,from,to,soil\n1,A,15,60,2024-05-01T00:00+02,2024-05-05T00:00+02,wet'
    records = "ind,trap,date,species,photo\na,A,2024-05-02T10:00Z,lynx,p1\n"
    records += "a,A,2024-05-02T11:00Z,lynx,p2\nb,A,2024-05-03T10:00Z,fox,p3"
    with notice("left out photo"):
        survey = read(traps, records, detector="count", occasion_length=2, species="lynx")
    for part in (
        "trap = 'Pole'; longitude = 'lon'; latitude = 'lat'; start = 'from'; end = 'to'",
        "covariate = 'soil'; ignored as row names = column 1 (no header)",
        "animal = 'ind'",
        "ignored = 'photo'",
        "left out 1 row of another species, or blank",
        "UTM zone 33N, projected from WGS 84",
        "Time zone: UTC+2",
        "2 occasions of 2 d, from 2024-05-01 until 2024-05-05",
    ):
        assert part in repr(survey.summary())
    assert "How the data" not in str(expected())


def test_the_report_and_the_stored_fit_have_the_accounts(tmp_path):
    survey = read(TRAPS, CAPTURES, detector="count", occasions=3)
    (x, y), cells = survey.traps.xy.mean(axis=0), range(-900, 901, 300)
    points = "x,y,<b>\n" + "\n".join(f"{x + i},{y + j},1" for i in cells for j in cells)
    habitat = scr.Habitat.from_points(file(points, "mask.csv"))
    scr.save(fit(scr.closed_scr(survey, habitat), draws=10, tune=10), tmp_path / "fit.nc")
    scr.write_report(scr.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert survey.account and "<b>" in "".join(habitat.account)
    assert all(escape(line) in page for line in (*survey.account, *habitat.account))


def test_each_session_has_its_own_lines():
    sessions = read(TRAPS, "a 1 1 A1\nb 1 2 A2", occasions=[1, 2])
    first, second = "captures.csv, session a: 1 occasion.", "captures.csv, session b: 2 occasions."
    assert sessions.account[-2:] == (first, second) and second not in sessions["a"].account
    assert second in str(sessions) and second in repr(sessions.summary())
