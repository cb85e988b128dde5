"""R's data files, made here with rdata's writer."""

import numpy as np
import pytest
from rdata.conversion.to_r import ConverterFromPythonToR, build_r_list, build_r_object
from rdata.parser import RObjectType

import scrmodels as scr
from scrmodels import limits
from support.reading import expected, fault, frame, no_notices, notice, r_object, read, rows, saved

pytestmark = no_notices


def capthist(values, detector="count", **attributes):
    traps = frame(
        {"x": [30.0, 0.0], "y": [0.0, 0.0]}, row__names=("B", "A"), detector=detector, **attributes
    )
    return r_object(
        np.array(values, float),
        class_="capthist",
        traps=traps,
        dimnames=[("007", "b"), ("1", "2"), ("1", "2")][: np.ndim(values)],
        covariates=frame({"Sex": ["F", "M"], "date": [4.5, 6.0]}),
    )


HISTORY = [[[2, 0], [0, -1]], [[0, 1], [0, 0]]]


@pytest.mark.parametrize(
    "options", [{}, {"compression": "xz"}, {"compression": None}, {"file_format": "ascii"}]
)
def test_a_capthist_keeps_its_usage_covariates_and_deaths(tmp_path, options):
    history = capthist(
        HISTORY,
        usage=np.array([[1, 0], [2, 3.5]]),
        covariates=frame({"t1": [1.0, 2.0], "t2": [3.0, 5.0]}),
        timevaryingcov=r_object([np.array([1.0, 2.0])], names="snow"),
    )
    survey = scr.read_capthist(saved(tmp_path / "a.rds", history, **options))
    assert rows(survey) == [("007", 1, "B"), ("007", 2, "A"), ("b", 1, "A")]
    assert survey.records.times.tolist() == [2, 1, 1]
    assert survey.death_occasion.tolist() == [2, 0]
    assert survey.effort.tolist() == [[2, 3.5], [1, 0]]
    assert survey.trap_occasion_covariates["snow"].tolist() == [[2, 5], [1, 3]]
    assert survey.animal_covariates.to_dict("list") == {"sex": ["F", "M"], "date_": [4.5, 6]}


def test_the_old_form_of_single_catch_histories(tmp_path):
    with notice("fitted as multi-catch"):
        survey = scr.read_capthist(saved(tmp_path / "a.rds", capthist([[1, 2], [2, 0]], "single")))
    assert rows(survey) == [("007", 1, "B"), ("007", 2, "A"), ("b", 1, "A")]


def test_what_is_not_modelled_is_refused_by_name(tmp_path):
    with fault("'capped' is not modelled"):
        scr.read_capthist(saved(tmp_path / "a.rds", capthist(HISTORY, "capped")))
    with fault("Mark-resight"):
        scr.read_capthist(saved(tmp_path / "a.rds", capthist(HISTORY, markocc=np.array([1.0, 0]))))


def test_data_frames_in_an_r_file(tmp_path):
    path, survey = tmp_path / "study.rds", expected()
    tables = {"tdf": survey.traps.to_frame(), "edf": survey.captures.iloc[:, :3]}
    frames = [frame(table.to_dict("list")) for table in tables.values()]
    saved(path, r_object(frames, names=tuple(tables)))
    assert read(path, path) == survey
    with fault("holds no capthist"):
        scr.read_capthist(path)


def test_damaged_and_oversized_files(tmp_path, monkeypatch):
    path = saved(tmp_path / "a.rds", capthist(HISTORY))
    whole = path.read_bytes()
    for content in whole[: len(whole) // 2], b"not R", b"":
        path.write_bytes(content)
        with fault("cannot be read as an R data file"):
            scr.read_capthist(path)
    path.write_bytes(whole)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with fault("unpacks to more than 100 bytes"):
        scr.read_capthist(path)


PLACES = {"trap": ["A1", "A2", "A10"], "x": [1000.5, 1030.5, 1000.5], "y": [2000, 2000, 2030.25]}
CAMERAS = "trap,x,y,start,end\nA,0,0,2024-05-01 00:00,2024-05-03 00:00"
# 23:30 on 1 May and 00:20 on 2 May, in seconds since 1970 on a clock that keeps UTC.
INSTANTS = np.array([1714606200.0, 1714609200.0])


def photos(tmp_path, options=None, **columns):
    path = saved(tmp_path / "a.rds", frame({"animal": ["a", "b"], "trap": ["A", "A"], **columns}))
    return [row[1] for row in rows(read(CAMERAS, path, occasion_length="1h", **options or {}))]


def instants(zone, hours=0):
    return r_object(INSTANTS + 3600 * hours, class_=("POSIXct", "POSIXt"), tzone=zone)


def test_times_are_read_as_r_shows_them(tmp_path):
    fields = {"sec": 0, "min": [30, 20], "hour": [23, 0], "mday": [1, 2], "mon": 4, "year": 124}
    parts = [np.broadcast_to(values, 2).astype(float) for values in fields.values()]
    broken_down = r_object(parts, names=tuple(fields), class_=("POSIXlt", "POSIXt"))
    for column in broken_down, instants("PST"), instants("UTC+3", 3):
        assert photos(tmp_path, datetime=column) == [24, 25]
    with notice(r"taken to be in UTC\+2"):
        assert photos(tmp_path, datetime=instants("Europe/Oslo", -2)) == [24, 25]
    days = r_object(np.array([19844.0, 19845.0]), class_="Date")
    for time in (
        r_object(INSTANTS % 86_400, class_=("hms", "difftime"), units="secs"),
        r_object(INSTANTS % 86_400, class_="ITime"),
    ):
        assert photos(tmp_path, date=days, time=time) == [24, 25]


def test_times_without_a_zone_need_one(tmp_path):
    with fault("no time zone.*timezone="):
        photos(tmp_path, datetime=instants("", -9))
    assert photos(tmp_path, {"timezone": "Asia/Tokyo"}, datetime=instants("", -9)) == [24, 25]
    with fault("timezone is a name"):
        photos(tmp_path, {"timezone": "Tokyo"}, datetime=instants(""))


def sf(points, crs, kind="POINT"):
    shapes = [r_object(np.array(xy, float), class_=("XY", kind, "sfg")) for xy in points]
    system = r_object([crs, crs], names=("input", "wkt"), class_="crs")
    geometry = r_object(shapes, class_=(f"sfc_{kind}", "sfc"), crs=system)
    return frame({"pole": PLACES["trap"], "geometry": geometry}, class_=("sf", "data.frame"))


def test_sf_points_bring_their_system(tmp_path):
    xy = expected().traps.xy + np.array([500_000, 0])
    survey = read(saved(tmp_path / "a.rds", sf(xy, "EPSG:32633")))
    assert (survey.traps.crs, survey.traps.xy.tolist()) == ("EPSG:32633", xy.tolist())
    assert rows(survey) == rows(expected())
    assert read(tmp_path / "a.rds", unit="km").traps.spacing == pytest.approx(0.03)
    with fault("lines or polygons"):
        read(saved(tmp_path / "a.rds", sf(xy, "EPSG:32633", "LINESTRING")))


def test_columns_that_are_matrices(tmp_path):
    scaled, snow = np.array([[1.0], [-1], [0]]), np.arange(9.0).reshape(3, 3) ** 2
    table = frame({**PLACES, "height": r_object(scaled), "snow": r_object(snow)})
    survey = read(saved(tmp_path / "a.rds", table))
    assert survey.traps.covariates["height"].tolist() == [1, -1, 0]
    assert survey.trap_occasion_covariates["snow"].tolist() == snow.tolist()


@pytest.mark.parametrize("options", [{}, {"file_format": "ascii"}])
def test_a_falling_sequence_that_r_stores_by_its_ends(tmp_path, options):
    symbols = [ConverterFromPythonToR().convert_to_r_sym(n) for n in ("compact_intseq", "base")]
    info = build_r_list([*symbols, r_object(np.array([13], np.int32))])
    nothing = build_r_object(RObjectType.NILVALUE)
    state = info, r_object(np.array([3.0, 9, -1])), nothing
    table = frame({**PLACES, "rank": build_r_object(RObjectType.ALTREP, value=state)})
    survey = read(saved(tmp_path / "a.rds", table, **options))
    assert survey.traps.covariates["rank"].tolist() == [9, 8, 7]


def test_secr_traps_keep_their_usage_and_separate_covariates(tmp_path):
    usage = np.array([[1.0, 1, 0], [1, 1, 1], [0, 2, 1]])
    covariates = {"V1": [1.0, 2, 3], "V2": [4.0, 0, 1], "V3": [7.0, 7, 2], "effort": list("123")}
    traps = frame(
        {"x": PLACES["x"], "y": PLACES["y"]},
        class_=("traps", "data.frame"),
        row__names=tuple(PLACES["trap"]),
        usage=usage,
        covariates=frame(covariates),
    )
    survey = read(saved(tmp_path / "a.rds", traps), occasions=None)
    assert survey.effort.tolist() == usage.tolist()
    assert survey.traps.covariates.to_dict("list") == covariates


def test_clusters_laid_on_one_are_refused(tmp_path):
    mashed = r_object(
        np.array(HISTORY, float),
        class_="capthist",
        traps=frame({"x": [30.0, 0.0], "y": [0.0, 0.0]}, detector="count"),
        n__mash=np.array([1.0, 0, 1]),
    )
    with fault("n.mash"):
        scr.read_capthist(saved(tmp_path / "a.rds", mashed))


def test_oscr_tables_and_bare_matrices(tmp_path):
    names = [np.array([], float), ("session", "individual", "occasion", "trap")]
    edf = r_object(np.array([[1.0, 5, 1, 12], [1, 5, 2, 11]]), dimnames=names)
    tdf = {"Pole": [12, 11], "X": [0, 30], "Y": [0, 0], "a": [1, 0], "b": [1, 1], "sep": ["/"] * 2}
    objects = {"edf": edf, "tdf": frame(tdf | {"day.1": [40, 41], "day.2": [50, 52]})}
    path = saved(tmp_path / "a.rds", r_object(list(objects.values()), names=tuple(objects)))
    survey = read(path, path, occasions=None)
    assert rows(survey) == [("5", 1, "12"), ("5", 2, "11")]
    assert survey.effort.tolist() == [[0, 1], [1, 1]]
    assert survey.trap_occasion_covariates["day"].tolist() == [[41, 52], [40, 50]]
    effort = saved(tmp_path / "b.rds", r_object(np.array([[1.0, 2], [3, 4]])))
    bare = scr.read_counts(effort, effort, effort=effort, crs="local")
    assert (
        bare.traps.xy.tolist() == bare.counts.tolist() == bare.effort.tolist() == [[1, 2], [3, 4]]
    )


def test_a_mask_keeps_its_spacing_and_covariates(tmp_path):
    mask = frame(
        {"x": [0.0, 20, 60], "y": [0.0, 0, 0]},
        class_=("mask", "data.frame"),
        spacing=np.array([10.0]),
        covariates=frame({"cover": ["wet", "dry", "wet"]}),
    )
    habitat = scr.Habitat.from_points(saved(tmp_path / "a.rds", mask))
    assert (habitat.area, habitat.unit) == (300, "m")
    assert habitat.covariates_at([[24, 4]])["cover"].tolist() == ["dry"]
