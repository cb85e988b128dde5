"""Polygons, transects, microphones, binomial counts and single-catch traps, from files."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels.survey.projection import transform
from support.data import public
from support.fits import doubts, fit
from support.reading import fault, frame, no_notices, notice, quietly, r_object, read, saved

pytestmark = no_notices
SQUARE = "trap,x,y\nA,0,0\nA,100,0\nA,100,100\nA,0,100\n"
LINES = "transect,x,y\nA,0,0\nA,0,100\nA,50,100\nB,200,0\nB,200,100\n"
UTM, CORNER = "EPSG:32633", np.array([500_000.0, 6_000_000.0])


def finds(*places, head="animal,occasion,x,y"):
    return "\n".join([head, *(f"a,{k + 1},{place}" for k, place in enumerate(places))]) + "\n"


def test_vertices_make_shapes_and_finds_need_no_trap():
    survey = read(LINES, finds("0,40", "200,70"), detector="Transect")
    assert survey.traps.size.tolist() == [0.15, 0.1]
    assert survey.captures[["trap", "x", "y"]].values.tolist() == [["A", 0, 40], ["B", 200, 70]]
    named = finds("A,0,40", "B,200,70", head="animal,occasion,Transect,x,y")
    assert read(LINES, named, detector="transect") == survey
    secr = "# Session ID Occasion X Y\n1 a 1 0 40\n1 a 2 200 70\n"
    for text in secr, secr.partition("\n")[2]:
        traps = "A 0 0\nA 0 100\nA 50 100\nB 200 0\nB 200 100\n"
        assert read(traps, text, detector="transect") == survey


@pytest.mark.parametrize(
    ("traps", "hectares"),
    [
        (SQUARE + "A,0,0\n", 1),
        ("x,y\n0,0\n100,0\n100,0\n100,100\n0,100\n", 1),
        (SQUARE + "A,0,0\nA,40,40\nA,60,40\nA,60,60\nA,40,60\n", 0.96),
        (SQUARE + "A,0,0\nA,40,40\nA,60,40\nA,60,60\nA,40,60\nA,40,40\nA,0,0\n", 0.96),
        (SQUARE + "A,0,0\nA,200,0\nA,300,0\nA,300,100\n", 1.5),
        ("plot,ring,x,y\nA,1,0,0\nA,1,200,0\nA,1,0,200\nA,2,20,20\nA,2,40,20\nA,2,20,40\n", 1.98),
        ("polyID,vertex,x,y\nA,3,100,100\nA,1,0,0\nA,4,0,100\nA,2,100,0\n", 1),
    ],
)
def test_rings_holes_and_parts(traps, hectares):
    assert read(traps, finds("5,5"), detector="polygon").traps.size == pytest.approx([hectares])


@given(st.integers(0, 10**6))
def test_any_polygon_survives_as_a_table_of_its_rings(seed):
    centres = np.random.default_rng(seed).uniform(0, 99, (9, 2))
    shape = shapely.union_all([shapely.Point(p).buffer(20, quad_segs=2) for p in centres])
    traps = pd.DataFrame(shapely.get_coordinates(shape), columns=["x", "y"])
    place = "{0.x},{0.y}".format(shape.point_on_surface())
    assert read(traps, finds(place), detector="polygonX").traps.geometry[0].equals(shape)


@pytest.mark.parametrize(
    ("traps", "captures", "detector", "message"),
    [
        ("x,y\n0,0\n99,99\n99,0\n0,99\n", finds("5,50"), "polygon", "crosses itself"),
        (SQUARE + "A,0,0\nA,50,50\nA,150,50\nA,150,70\n", finds("5,5"), "polygon", "crosses"),
        ("trap,x,y\nA,0,0\nB,9,9\n", finds("0,0"), "transect", "needs 2 vertices"),
        ("x,y,unit\n0,0,A\n9,9,A\n0,9,B\n9,0,B\n", finds("0,0"), "transect", "which shape"),
        (SQUARE, finds("5,5", "140,5"), "polygon", "row 3: the find is 40 m from polygon A"),
        (LINES, finds("B,0,40", head="animal,occasion,trap,x,y"), "transect", "200 m from"),
        (SQUARE, "animal,occasion,trap\na,1,A\n", "polygon", "place of each find"),
        (SQUARE, finds("5,"), "polygon", "y is missing"),
        (SQUARE, finds("5,5") + "a,1,6,6\n", "polygonX", "found twice on occasion 1"),
        (SQUARE, np.ones((1, 1, 3)), "polygon", "Give a table"),
    ],
)
def test_faults_of_searches(traps, captures, detector, message):
    with fault(message):
        read(traps, captures, detector=detector)


def test_near_misses_are_moved_onto_the_shape():
    survey = read(LINES, finds("4,40", "197,103"), detector="transect")
    assert survey.found_at.tolist() == [[0, 40], [200, 100]]
    assert "moved 2 finds" in str(survey)
    with notice("by up to 25 m"):
        read(LINES, finds("25,40"), detector="transect")
    with notice("moved 1 find to the nearest point of the polygon, by up to 2 m"):
        assert read(SQUARE, finds("102,5"), detector="polygon").found_at.tolist() == [[100, 5]]
    with notice("by up to 60 m"):
        read(LINES, finds("260,40"), detector="transect", tolerance=100)
    with fault("past the tolerance of 1"):
        read(LINES, finds("4,40"), detector="transect", tolerance=1)
    with fault("polygons and transects only"):
        read(tolerance=5)


def test_a_find_goes_to_the_track_that_was_walked_that_day():
    traps = "track,x,y\nA,0,0\nA,0,100\nB,6,0\nB,6,100\n"
    effort = "track,1,2\nA,1,0\nB,0,2\n"
    survey = read(traps, finds("5,40", "1,40"), detector="transect", effort=effort, occasions=2)
    assert survey.captures["trap"].tolist() == ["A", "B"]
    assert survey.effort.tolist() == [[1, 0], [0, 2]]


def test_sessions_covariates_and_dates_repeat_on_each_vertex():
    rows = [
        f"{year},A,{x + shift},{y},2024-05-01,2024-05-05,oak"
        for year, shift in (("one", 0), ("two", 500))
        for x, y in ((0, 0), (90, 0), (0, 90))
    ]
    traps = "\n".join(["session,plot,x,y,start,end,cover", *rows])
    captures = "session,animal,date,x,y\none,a,2024-05-02,5,5\ntwo,a,2024-05-04,505,5\n"
    sessions = read(traps, captures, detector="polygon", occasion_length=2)
    point = "session,trap,x,y,start,end\none,A,5,5,2024-05-01,2024-05-05\n"
    alike = read(point, captures.rpartition("two")[0], occasion_length=2)
    assert sessions["one"].effort.tolist() == alike.effort.tolist()
    assert sessions["two"].traps.covariates["cover"].tolist() == ["oak"]
    assert sessions.traps.size.tolist() == [0.405, 0.405]


def degrees(xy):
    return transform(CORNER + xy, UTM, "EPSG:4326")


def test_gpx_tracks_with_finds_in_degrees_or_metres(tmp_path):
    def segment(*xy):
        points = (f'<trkpt lat="{y}" lon="{x}"><ele>3</ele></trkpt>' for x, y in degrees(xy))
        return f"<trkseg>{''.join(points)}</trkseg>"

    tracks = f"<trk><name>Ås</name>{segment((0, 0), (0, 100))}{segment((0, 500), (0, 700))}</trk>"
    tracks += f"<trk>{segment((300, 0), (300, 50), (340, 50))}</trk>"
    path = tmp_path / "walk.gpx"
    path.write_text(f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{tracks}</gpx>', "utf-8")
    lonlat = finds("{},{}".format(*degrees([(3, 600)])[0]), head="animal,occasion,lon,lat")
    for captures, crs in (lonlat, None), (finds("500003,6000600"), UTM):
        survey = scr.read_survey(
            path, read_csv(captures), detector="transect", occasions=1, crs=crs
        )
        assert dict(zip(survey.traps.ids, survey.traps.size.round(6), strict=True)) == {
            "2": 0.09,
            "Ås": 0.3,
        }
        assert survey.found_at[0] - CORNER == pytest.approx([0, 600], abs=1e-3)
    with notice("searched on all 3 occasions"):
        scr.read_survey(path, read_csv(lonlat), detector="transect", occasions=3)
    path.write_text("<gpx><trk>")
    with fault("not a GPX file"):
        scr.read_survey(path, read_csv(lonlat), detector="transect")


def read_csv(text):
    head, *rows = (line.split(",") for line in text.split())
    return pd.DataFrame(rows, columns=head)


@pytest.mark.parametrize("unit", ["m", "km"])
def test_a_gis_file_keeps_its_holes_ids_and_fields(tmp_path, unit):
    shapes = [
        shapely.box(0, 0, 100, 100) - shapely.box(40, 40, 60, 60),
        shapely.box(200, 0, 300, 50),
    ]
    features = [
        {"geometry": shapely.transform(shape, degrees).__geo_interface__, "properties": fields}
        for shape, fields in zip(shapes, ({"name": n, "slope": 3} for n in "NS"), strict=True)
    ]
    (path := tmp_path / "plots.geojson").write_text(json.dumps({"features": features}))
    scale = 1000 if unit == "km" else 1
    captures = read_csv(finds("{},{}".format(*np.add(CORNER, (250, 20)) / scale)))
    survey = scr.read_survey(path, captures, detector="polygon", occasions=1, crs=UTM, unit=unit)
    assert survey.traps.size * (100 if unit == "km" else 1) == pytest.approx([0.96, 0.5])
    assert survey.captures["trap"].tolist() == ["S"]
    assert list(survey.traps.covariates) == ["slope"]
    with fault("not that of a transect"):
        scr.read_survey(path, captures, detector="transect", occasions=1)


def test_a_capthist_lists_its_places_by_trap_occasion_and_animal(tmp_path):
    traps = frame(
        {"x": [0.0, 0, 50, 50], "y": [0.0, 99, 0, 99]},
        class_=("traps", "data.frame"),
        detector="transect",
        polyID=r_object(np.array([1, 1, 2, 2], np.int32), levels=("Z", "A"), class_="factor"),
        usage=np.array([[1.0, 2], [3, 0]]),
    )
    history = r_object(
        np.array([[[0.0, 1], [2, 0]], [[1, 0], [0, 0]]]),
        class_="capthist",
        traps=traps,
        detectedXY=frame({"x": [0.0, 0, 0, 50], "y": [1.0, 2, 3, 4]}),
    )
    survey = scr.read_capthist(saved(tmp_path / "a.rds", history))
    found = survey.captures[["animal", "occasion", "trap", "y"]].values.tolist()
    assert found == [["1", 1, "A", 4], ["1", 2, "Z", 2], ["1", 2, "Z", 3], ["2", 1, "Z", 1]]
    assert survey.effort.tolist() == [[3, 0], [1, 2]]
    with fault("Pass detector='transect'"):
        read(saved(tmp_path / "traps.rds", traps))
    with fault("cannot write transect"):
        scr.write_secr(survey, tmp_path / "out")


def test_the_public_studies():
    lizards, songs = public("hornedlizard").survey, public("ovensong").survey
    assert (lizards.n_animals, len(lizards.captures), lizards.traps.size[0]) == (68, 134, 9)
    assert (songs.n_animals, (songs.measured["signal"] >= 52.5).sum()) == (76, 180)


def test_signals():
    options = {"detector": "signal", "occasions": None}
    text = "animal,trap,Signal (dB),TOA\nc,A1,-20.5,1.01\nc,A2,0,1.02\n"
    survey = read(captures=text, **options)
    assert survey.captures[["signal", "toa"]].values.tolist() == [[-20.5, 1.01], [0, 1.02]]
    assert survey.animal_covariates.empty and scr.Survey.from_dataset(survey.to_dataset()) == survey
    untimed = read(captures=text, columns={"toa": None}, **options)
    assert list(untimed.measured) == ["signal"]
    assert read(captures="1 c 1 A1 -20.5\n1 c 1 A2 0\n", **options) == untimed
    with notice("'time' was not used"):
        assert read(captures=text.replace("TOA", "time"), **options) == untimed
    assert read(captures=text.replace("TOA", "time"), columns={"toa": "time"}, **options) == survey
    for captures, message in {
        "animal,trap\nc,A1\n": "strength of each signal",
        text.replace("A2", "A1"): "call c is at trap A1 twice",
        text.replace("-20.5", ""): "is missing",
    }.items():
        with fault(message):
            read(captures=captures, **options)
    with fault("one occasion"):
        read(captures="animal,occasion,trap,signal\nc,2,A1,60\n", detector="signal")


def test_binomial_counts_are_out_of_the_effort():
    traps, captures = (
        "trap,x,y,effort\nA,0,0,{}\nB,9,0,5\n",
        "animal,occasion,trap,count\na,1,A,3\n",
    )
    assert read(traps.format(3), captures, detector="binomial").records.times.tolist() == [3]
    with fault("count exceeds the effort"):
        read(traps.format(2), captures, detector="binomial")
    with fault("a whole number"):
        read(traps.format(3.5), captures, detector="binomial")


def test_single_catch_traps_say_how_full_they_were():
    with notice("44% of the traps set were full, and 67% on the fullest occasion. The"):
        survey = read(detector="single")
    with notice("held several animals 1 time"):
        read(captures="animal,occasion,trap\na,1,A1\nb,1,A1\n", detector="single")
    for one in survey, read(detector="multi"):
        with quietly():
            model = scr.closed_scr(one, scr.Habitat.around(one.traps, 80))
        assert ("44% of" in doubts(fit(model, draws=5, tune=5, chains=1))) == (one is survey)
