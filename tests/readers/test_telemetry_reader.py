"""Fixes from tables and Movebank exports."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels.survey.projection import transform

MOVEBANK = """\
event-id,visible,timestamp,location-long,location-lat,sensor-type,\
individual-taxon-canonical-name,tag-local-identifier,individual-local-identifier,study-name,\
utm-easting,utm-northing,utm-zone
1,true,2024-05-02 06:00:00.000,11.999,61.002,gps,Lynx lynx,77,Ada,Made up,662170,6766560,32N
2,true,2024-05-01 06:00:00.000,12.001,61.001,gps,Lynx lynx,77,Ada,Made up,337820,6766450,33N
3,false,2024-05-03 06:00:00.000,14.000,65.000,gps,Lynx lynx,77,Ada,Made up,452850,7208820,33N
4,true,2024-05-04 06:00:00.000,,,gps,Lynx lynx,77,Ada,Made up,,,
5,true,2024-05-01 06:00:00.000,12.001,61.001,gps,Lynx lynx,77,Ada,Made up,337820,6766450,33N
6,true,2024-05-01 07:00:00.000,12.020,61.010,gps,Lynx lynx,78,Bo,Made up,338890,6767410,33N
7,true,2024-04-01 07:00:00.000,10.700,59.900,gps,,78,,Made up,595100,6641500,32N
"""


def test_a_movebank_export():
    with pytest.warns(scr.DataWarning) as caught:
        fixes = scr.read_telemetry(io.StringIO(MOVEBANK))
    text = " ".join(str(one.message) for one in caught)
    for words in "outliers: 4", "no position: 5", "earlier fix: 6", "no animal: 8":
        assert words in text
    assert list(fixes.to_frame()["animal"]) == ["Ada", "Ada", "Bo"]
    degrees = np.array([[12.001, 61.001], [11.999, 61.002], [12.02, 61.01]])
    traps = scr.Traps(["T"], [[662.0, 6766.0]], unit="km", crs="EPSG:32632")
    wanted = transform(degrees, "EPSG:4326", "EPSG:32632") / 1000
    np.testing.assert_allclose(fixes.beside(traps).xy, wanted, atol=1e-6, rtol=0)


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_dates_undo_any_order_of_rows_and_thinning_keeps_each_first_fix(seed, every):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(1000, 2000, (12, 2)).round(1), columns=["Easting", "Northing"])
    table = table.assign(Animal=np.sort(rng.choice(["a", "b", "c"], 12)))
    table["Date"] = [f"2024-05-{day:02}" for day in range(1, 13)]
    fixes = scr.read_telemetry(io.StringIO(table.sample(frac=1, random_state=rng).to_csv()))
    kept = table[table.groupby("Animal").cumcount() % every == 0]
    assert fixes.thinned(every) == scr.Telemetry(kept["Animal"], kept[["Easting", "Northing"]])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("animal,x,y\nA,1000,\nA,2000,3000", "row 2: y is missing"),
        ("animal,x,y\n,1000,2000\nA,2000,3000", "row 2: animal is missing"),
        ("animal,lon,lat\nA,0,0\nA,12.1,61.1", "row 2: a fix at 0, 0"),
        ("animal,x,y,sex\nA,1000,2000,F\nA,2000,3000,M", "A has more than one sex"),
        ("animal,x,y,species\nA,1000,2000,fox\nB,2000,3000,lynx", "several species: fox, lynx"),
        ("animal,x,y,utm-zone\nA,662170,6766560,32N\nA,337820,6766450,33N", "several UTM zones"),
        ("x,y\n1000,2000", "no column for animal"),
    ],
)
def test_faults_are_named(text, problem):
    with pytest.raises(scr.DataError, match=problem):
        scr.read_telemetry(io.StringIO(text))


def test_another_unit_without_a_system_is_refused():
    with pytest.raises(scr.DataError, match="fixes are in m, but the traps are in km"):
        scr.Telemetry(["A"], [[1, 2]]).beside(scr.Traps(["T"], [[1, 2]], unit="km"))
