"""Faults name the file, the row and the remedy. Assumptions are said aloud."""

import numpy as np
import pytest

import scrmodels as scr
from support.reading import CAPTURES, TRAPS, expected, fault, no_notices, notice, read

pytestmark = no_notices

USAGE = "trap,x,y,usage\nA1,0,0,101\nA2,30,0,111\nA10,0,30,111\n"


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("a,1,A01", {}, "trap 'A01' is not in traps.csv. Did you mean 'A1'"),
        ("a,1,a 10", {}, "Did you mean 'A10'"),
        ("a,1,Z", {}, "add the trap"),
        ("a,1,", {}, "trap is missing"),
        (",1,A1", {}, "animal is missing"),
        ('"007\nagain",1,A1', {}, "holds a line break"),
        ("a,,A1", {}, "occasion is missing"),
        ("a,4,A1", {}, "occasion 4 is past the last, 3"),
        ("a,0,A1", {}, "occasion '0' is not a whole number from 1"),
        ("a,1.5,A1", {}, "not a whole number"),
        ("a,20240131,A1", {"occasions": None}, "occasion_length"),
        ("a,2,A1", {"traps": USAGE}, "trap A1 was closed on occasion 2"),
        ("007,1,A2", {"detector": "multi"}, "also in trap A1 in row 2"),
    ],
)
def test_a_faulty_capture(row, options, message):
    with fault(f"captures.csv, row 6: .*{message}") as caught:
        read(captures=CAPTURES + row, **{"traps": USAGE.replace("101", "111"), **options})
    assert len(caught.value.faults) == 1


def test_the_zero_that_a_spreadsheet_dropped_is_suggested():
    with fault("trap '1' is not in traps.csv. Did you mean '01'"):
        read("trap,x,y\n01,0,0\n10,30,0", "animal,occasion,trap\na,1,1")


def test_all_faulty_rows_are_listed_at_once_by_their_place_in_the_file():
    captures = (
        "Title\n\nanimal,occasion,trap,sex\na,1,Z,F\n\na,9,A1,F\na,2,A1,M\nb,-1,A1,\nb,2,A2,\n"
    )
    with fault("4 faults") as caught:
        read(captures=captures)
    by_row = dict(
        text.removeprefix("captures.csv, row ").split(": ", 1) for text in caught.value.faults
    )
    assert by_row.keys() == {"4", "6", "7", "9"}
    assert "has sex M here, but F in row 4" in by_row["7"]
    assert "after its death on occasion 1" in by_row["9"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A1,5,5", "trap A1 is also in row 2, at another place"),
        ("B,,5", "x is missing"),
        ("B,5,NA", "y is missing"),
        ("B,5,12 m", "y '12 m' is not a number"),
        ("B,5,1e999", "not a number"),
        (",5,5", "trap is missing"),
    ],
)
def test_a_faulty_trap(row, message):
    with fault(f"traps.csv, row 5: .*{message}"):
        read(TRAPS + row)


def test_row_numbers_stand_in_for_ids_only_with_a_notice():
    for traps in "x,y,Falle\n0,0,2\n30,0,1", ",x,y,Falle\n1,0,0,2\n2,30,0,1":
        with notice("numbered from 1"):
            read(traps, "animal,occasion,trap\na,1,1")


def test_nothing_to_read():
    with fault("captures.csv has no captures"):
        read(captures="animal,occasion,trap\n")
    with fault("has no captures"):
        read(captures="s NONE 3 0")
    with fault("traps.csv has no traps"):
        read("trap,x,y\n")
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        scr.read_survey("absent.csv", "captures.csv", detector="multi")


def test_repeats_are_collapsed_and_counted_at_binary_detectors_only():
    captures = CAPTURES + "007,1,A1\n007,1,A1\n"
    with notice("collapsed 2 repeats") as caught:
        assert read(captures=captures) == expected()
    assert caught[0].filename.endswith("reading.py") and "tests" in caught[0].filename
    assert read(captures=captures, detector="count").records.times.tolist() == [3, 1, 1, 1]


def test_trailing_occasions_are_kept_or_the_assumption_is_said():
    assert read(occasions=5).n_occasions == 5
    assert read(USAGE.replace("1\n", "111\n"), occasions=None).n_occasions == 5
    with notice("assumed 3 occasions"):
        assert read(occasions=None) == expected()
    with fault("has 5 occasions, but the effort for traps.csv covers 3"):
        read(USAGE, occasions=5)
    for bad in 0, 2.5, 10**9, "3":
        with fault("occasions"):
            read(occasions=bad)


def test_detector_types():
    with notice("fitted as multi-catch"):
        assert read(detector="single").detector == "multi"
    with fault("'capped' is not modelled"):
        read(detector="capped")
    with fault("'camera' is not known"):
        read(detector="camera")


def test_species_and_years_are_not_pooled_silently():
    captures = "animal,occasion,trap,Species,year\na,1,A1,lynx,2020\nb,1,A1,Puma,2021\n"
    with fault("several species.*Puma, lynx"):
        read(captures=captures)
    assert list(read(captures=captures, species="puma").animals) == ["b"]
    with notice("more than one year"):
        read(captures=captures, columns={"species": None})


DEGREES = "trap,x,y\nA1,15.00,60.00\nA2,15.00,60.01\nA10,15.02,60.00\n"


def test_degrees_are_projected_when_declared_and_never_silently_metres():
    with notice("look like degrees"):
        read(DEGREES)
    assert read(DEGREES, crs="local").traps.xy[0].tolist() == [15, 60]
    declared = read(DEGREES, crs="EPSG:4326")
    assert declared == read(DEGREES.replace("x,y", "Longitude,lat"))
    assert declared.traps.crs == "EPSG:32633"
    # A hundredth of a degree of latitude at 60 degrees north, and UTM's scale on its meridian.
    metres = np.hypot(*(declared.traps.xy[1] - declared.traps.xy[0]))
    assert metres == pytest.approx(1114.12 * 0.9996, abs=0.05)
    kilometres = read(DEGREES, crs=4326, unit="km")
    np.testing.assert_allclose(kilometres.traps.xy * 1000, declared.traps.xy)
    assert read(DEGREES.replace("x,y", "lon,lat"), crs=25833).traps.crs == "EPSG:25833"


def test_a_study_across_the_date_line_stays_together():
    survey = read("trap,lon,lat\nA1,179.99,-17\nA2,-179.99,-17\nA10,179.99,-17.01\n")
    assert np.hypot(*(survey.traps.xy[1] - survey.traps.xy[0])) == pytest.approx(2130, rel=0.005)


def test_projections_that_would_mislead_are_converted():
    mercator = "trap,x,y\nA1,1669792,8399738\nA2,1671792,8399738\nA10,1669792,8401738\n"
    with notice("distorts distances"):
        assert read(mercator, crs="EPSG:3857").traps.spacing == pytest.approx(1000, rel=0.005)
    feet = "trap,x,y\nA1,984000,200000\nA2,985000,200000\nA10,984000,201000\n"
    with notice("US survey foot"):
        assert read(feet, crs="EPSG:2263").traps.spacing == pytest.approx(304.8, rel=1e-4)


def test_doubtful_coordinates():
    with fault("row 2: lat '2000' is beyond 90 degrees"):
        read(TRAPS.replace("x,y", "lon,lat"))
    with fault("Pass unit='km'"):
        read(TRAPS.replace("x,y", "x (km),y (km)"))
    with fault("not a known coordinate system"):
        read(crs="UTM")
    with notice("trap B is very far"):
        read(TRAPS + "B,1030,203000")
    with notice("merged 1 repeated row"):
        assert read(TRAPS + "A1,1000.5,2000") == expected()
    with notice("row 2: the coordinates are far from those of trap A1"):
        read(captures="animal,occasion,trap,x,y\na,1,A1,1100,2000")
