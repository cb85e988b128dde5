"""Dated records, deployments and Camtrap DP."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from support.reading import fault, no_notices, notice, quietly, read, rows

pytestmark = no_notices

DEPLOYED = (
    "Station,x,y,Setup_date,Retrieval_date,Problem1_from,Problem1_to\n"
    "A,0,0,2024-03-10 18:00,2024-03-15 06:00,,\n"
    "B,500,0,2024-03-11,2024-03-16,2024-03-12 00:00,2024-03-14 00:00\n"
)


def dated(*records, traps=DEPLOYED, header="animal;trap;date", **options):
    return read(traps, "\n".join([header, *records]), **{"occasion_length": 1, **options})


def test_effort_counts_partial_days_and_downtime():
    daily = dated("a;A;2024-03-12")
    assert daily.effort.tolist() == [[0.25, 1, 1, 1, 1, 0.25, 0], [0, 0.5, 0, 0, 1, 1, 0.5]]
    longer = dated("a;A;2024-03-12 23:59", "a;A;2024-03-13 00:00", occasion_length="3D")
    np.testing.assert_allclose(longer.effort * 3, [[2.25, 2.25, 0], [0.5, 2, 0.5]])
    assert rows(longer) == [("a", 1, "A"), ("a", 2, "A")]


@pytest.mark.parametrize(
    "date",
    [
        *("2024-03-13", "2024/3/13", "20240313", "13/03/2024", "3/13/24", "13.03.2024"),
        *("13-Mar-24", "13 March 2024", "Mar 13, 2024", "Wednesday, March 13th, 2024", "45364"),
        *("2024:03:13 23:10:05", "2024-03-13T23:10:05.5", "3/13/2024 11:10 PM", "45364,96"),
    ],
)
def test_spellings_of_a_date(date):
    assert rows(dated(f"a;A;{date}")) == [("a", 4, "A")]


def test_typed_dates_and_a_column_of_times():
    frame = pd.DataFrame({"animal": "a", "trap": "A", "date": pd.to_datetime(["2024-03-10"])})
    assert rows(read(DEPLOYED, frame, occasion_length=1)) == [("a", 1, "A")]
    header, nights = "animal;trap;date;time", ("2024-03-10 12:00", None)
    records = "a;A;2024-03-11;12:30 am", "b;A;2024-03-11;12:30 pm"
    assert rows(dated(*records, header=header, period=nights)) == [("a", 1, "A"), ("b", 2, "A")]


def test_day_and_month_are_never_guessed():
    with fault("'12/03/2024' is ambiguous.*date_order='dmy' or 'mdy'"):
        dated("a;A;12/03/2024")
    settled = dated("a;A;12/03/2024", "a;A;13/03/2024")
    assert rows(settled)[:1] == rows(dated("a;A;03/12/2024", date_order="mdy")) == [("a", 3, "A")]
    with fault("mixes orders"):
        dated("a;A;13/03/2024", "a;A;03/14/2024")
    with fault("'ymd'"):
        dated("a;A;24-03-13")


def test_a_bare_date_on_the_set_up_or_last_day_is_inside_the_deployment():
    assert rows(dated("a;A;2024-03-10", "a;A;2024-03-15")) == [("a", 1, "A"), ("a", 6, "A")]
    assert rows(dated("a;A;2024-03-10", period=("2024-03-10 18:00", None))) == [("a", 1, "A")]
    assert rows(dated("a;B;2024-03-11 08:00", "a;B;2024-03-16 17:00")) == [
        ("a", 2, "B"),
        ("a", 7, "B"),
    ]


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("a;A;2024-03-10 17:00", "trap A was not running"),
        ("a;B;2024-03-13", "trap B was not running"),
        ("a;A;2042-03-12", "trap A was not running"),
        ("a;A;2024-02-30", "is not a date"),
        ("a;A;2024-03-12 25:00", "is not a date"),
        ("a;A;", "date is missing"),
    ],
)
def test_faulty_records(record, message):
    with fault(f"captures.csv, row 3: .*{message}"):
        dated("a;A;2024-03-12", record)


def test_faulty_options_and_deployments():
    with fault("Pass occasion_length="), quietly():
        read(DEPLOYED, "animal,trap,date\na,A,2024-03-12")
    with fault("row 2: a deployment or downtime ends before it starts"):
        dated("a;A;2024-03-12", traps=DEPLOYED.replace("03-15", "03-05"))
    with fault("needs a time"):
        dated("a;A;2024-03-12", occasion_length="6h")
    with fault("from 1 to 10,000"):
        dated("a;A;2024-03-12 10:00", occasion_length="1s")
    with fault("deployments need a session column"):
        dated("1;a;A;2024-03-12", "2;a;A;2024-03-13", header="session;animal;trap;date")


def test_without_deployments_the_period_is_assumed_aloud_or_given():
    traps, records = "trap,x,y\nA,0,0", ("a;A;2024-03-12", "a;A;2024-03-14 09:00")
    with notice("assumed to run from 2024-03-12 until 2024-03-15"):
        assert dated(*records, traps=traps).n_occasions == 3
    with notice("left out 1 record outside"):
        survey = dated(*records, traps=traps, period=("2024-03-13", "2024-03-20"))
    assert (survey.n_occasions, rows(survey)) == (8, [("a", 2, "A")])


def test_trap_nights_beside_the_dates_are_not_counted_twice():
    traps = "trap,x,y,start,end,effort\nA,0,0,2024-03-01,2024-03-03,2"
    with notice("effort was taken from the dates"):
        assert dated("a;A;2024-03-02", traps=traps).effort.sum() == 2


def test_repeated_deployments_and_their_covariates():
    table = "trap,x,y,start,end,lure\nA,0,0,2024-03-01,2024-03-03,fish\n"
    table += "A,0,0,2024-03-03,2024-03-06,none\nB,99,0,2024-03-01,2024-03-06,fish\n"
    survey = dated("a;A;2024-03-03", traps=table, occasion_length=2)
    assert survey.effort.tolist() == [[0.75, 1, 0.75]] * 2
    assert survey.trap_occasion_covariates["lure"][0].tolist() == ["fish", "none", "none"]
    apart = dated("a;A;2024-03-03", traps="A 0 0\nB 99 0", effort=table, occasion_length=2)
    assert apart == survey


@given(st.lists(st.tuples(*[st.integers(0, 60)] * 4), min_size=1, max_size=4), st.integers(1, 30))
def test_effort_equals_a_count_of_the_hours_that_a_camera_ran(deployments, length):
    def stamp(hour):
        return f"{pd.Timestamp('2024-01-01') + pd.Timedelta(hours=int(hour)):%Y-%m-%d %H:%M}"

    running, lines = np.zeros(30 * 200, bool), ["trap,x,y,start,end,down_from,down_to"]
    for start, hours, fails, lasts in deployments:
        ends = start, start + hours + 2, start + fails + 1, start + fails + 1 + lasts
        lines.append("A,0,0," + ",".join(map(stamp, ends)))
        hour = np.arange(len(running))
        running |= (hour >= ends[0]) & (hour < ends[1]) & ~((hour >= ends[2]) & (hour < ends[3]))
    hours = np.flatnonzero(running)
    survey = dated(
        *(f"a;A;{stamp(hour)}" for hour in hours),
        traps="\n".join(lines),
        occasion_length=f"{length}h",
        period=("2024-01-01", None),
        detector="count",
    )
    share = running[: survey.n_occasions * length].reshape(-1, length).mean(axis=1)
    np.testing.assert_allclose(survey.effort[0], share)
    np.testing.assert_allclose(survey.records.times, share[share > 0] * length)


DEPLOYMENTS = """deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd,baitUse
d1,north,60.01,15,2024-03-01T12:00:00+02:00,2024-03-02T12:00:00+02:00,true
d2,north,60.01,15,2024-03-02T12:00:00+02:00,2024-03-03T06:00:00+02:00,true
d3,NA,60.00,15,2024-03-01T12:00:00+02:00,2024-03-03T06:00:00+02:00,false
"""
OBSERVATIONS = """\
deploymentID,mediaID,eventID,eventStart,observationLevel,observationType,scientificName,count,\
sex,individualID
d1,,e1,2024-03-01T22:30:00Z,event,animal,Lynx lynx,1,female,L1
d1,m1,e1,2024-03-01T22:30:00Z,media,animal,Lynx lynx,1,female,L1
d1,m2,e1,2024-03-01T22:30:02Z,media,animal,Lynx lynx,1,NA,L1
d2,,e2,2024-03-03T01:00:00Z,event,animal,Lynx lynx,2,,
d3,m3,e3,2024-03-01T15:00:00Z,media,animal,Lynx lynx,1,male,L2
d3,m4,e3,2024-03-01T15:00:01Z,media,animal,Lynx lynx,1,male,L2
d3,,e4,2024-03-01T16:00:00Z,event,animal,Vulpes vulpes,1,,
d3,,e5,2024-03-01T17:00:00Z,event,human,Homo sapiens,1,,
"""


def package(folder, observations=OBSERVATIONS, path="data/obs.csv", **properties):
    (folder / "data").mkdir(parents=True)
    (folder / "deployments.csv").write_text(DEPLOYMENTS.replace("locationID", "Location ID"))
    (folder / "data/obs.csv").write_text(observations)
    resources = [
        {"name": "deployments", "path": "deployments.csv"},
        {"name": "observations", "path": path},
    ]
    (folder / "datapackage.json").write_text(json.dumps({"resources": resources, **properties}))
    return folder


def lynx(source, **options):
    defaults = {"detector": "count", "occasion_length": 1, "species": "Lynx lynx"}
    return scr.read_camtrap_dp(source, **{**defaults, **options})


def test_camtrap_dp_counts_each_event_once_on_its_local_day(tmp_path):
    folder = package(tmp_path / "study")
    with notice("1 observation without an individualID"):
        survey = lynx(folder)
    assert rows(survey) == [("L1", 2, "north"), ("L2", 1, "d3")]
    assert survey.records.times.tolist() == [1, 1]
    assert survey.effort.tolist() == [[0.5, 1, 0.25]] * 2
    assert survey.animal_covariates["sex"].tolist() == ["female", "male"]
    assert survey.traps.covariates["baitUse"].tolist() == [0, 1]
    assert survey.traps.spacing == pytest.approx(1113.7, abs=0.1)
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "study")
    with quietly():
        assert lynx(archive) == lynx(folder / "datapackage.json") == survey
    with notice("largest count among its media"):
        assert lynx(folder, detector="unmarked").counts.tolist() == [[1, 0, 0], [0, 1, 2]]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"species": None}, "one of: Lynx lynx, Vulpes vulpes."),
        ({}, {"species": "Vulpes vulpes"}, "detector='unmarked'"),
        ({"observations": OBSERVATIONS.replace("d2", "d9")}, {}, "obs.csv, row 5: deploymentID"),
        ({"observations": OBSERVATIONS.replace("media,", "frame,")}, {}, "not one of event, media"),
        ({"path": "../elsewhere.csv"}, {}, "outside the package"),
        ({"path": "http://127.0.0.1/obs.csv"}, {}, "outside the package"),
        ({"path": "absent.csv"}, {}, "has no absent.csv"),
        ({"profile": "tdwg/camtrap-dp/0.1.6/camtrap-dp-profile.json"}, {}, "draft"),
    ],
)
def test_camtrap_dp_faults(tmp_path, change, options, message):
    with fault(message):
        lynx(package(tmp_path, **change), **options)


def test_rounded_coordinates_are_pointed_out(tmp_path):
    folder = package(tmp_path, coordinatePrecision=0.01)
    with notice("rounded to 0.01 degrees"):
        lynx(folder, species="Vulpes vulpes", detector="unmarked")


def test_a_downtime_without_times_takes_whole_days():
    traps = DEPLOYED.replace("12 00:00", "12").replace("14 00:00", "14")
    assert dated("a;A;2024-03-12", traps=traps).effort[1].tolist() == [0, 0.5, 0, 0, 0, 1, 0.5]
    with notice("records on the first or last day of a downtime"):
        survey = dated("a;B;2024-03-12 03:00", traps=traps)
    assert (survey.effort[1, 2:5].tolist(), rows(survey)) == ([0.5, 0, 0], [("a", 3, "B")])
    with fault("trap B was not running"):
        dated("a;B;2024-03-13 03:00", traps=traps)


def test_effort_for_each_day_is_cut_into_occasions():
    days = [f"2024-03-{day}" for day in range(10, 15)]
    operation = f",{','.join(days)}\nB,NA,NA,0.5,1,1\nA,NA,1,0,1,NA"
    options = {"traps": "A 0 0\nB 99 0", "effort": operation, "occasion_length": 2}
    survey = dated("a;A;2024-03-11 23:00", "a;B;2024-03-14", **options)
    assert survey.effort.tolist() == [[0.5, 0.5, 0], [0, 0.75, 0.5]]
    assert rows(survey) == [("a", 1, "A"), ("a", 3, "B")]
    with fault("trap A was not running"):
        dated("a;A;2024-03-12 00:00", **options)
    with fault("no column for the day after 2024-03-13"):
        dated("a;A;2024-03-11", **options | {"effort": operation.replace("03-14", "03-20")})


def test_times_as_numbers_and_zones_in_letters():
    records = "a;A;2024-03-11;5", "b;A;2024-03-11;130", "c;A;2024-03-11;2359"
    survey = dated(*records, header="animal;trap;date;time", occasion_length="1h")
    assert [row[1] for row in rows(survey)] == [25, 26, 48]
    assert rows(dated("a;A;2024-03-11 23:30:00 CST")) == [("a", 2, "A")]
    mixed = "a;A;2024-03-11 23:30:00 CST", "b;A;2024-03-12T03:00Z"
    with fault("timezone="):
        dated(*mixed)
    assert [row[1] for row in rows(dated(*mixed, timezone="America/Chicago"))] == [2, 2]


@pytest.mark.parametrize("year", [2124, 2023, 2042])
def test_a_mistyped_year_does_not_stretch_the_survey(year):
    with fault(f"captures.csv, row 3: date '{year}-03-12' is far from the other dates"):
        dated("a;A;2024-03-11", f"a;A;{year}-03-12", "a;A;2024-03-13", traps="A 0 0")


def events(folder, *observations, detector="count", **deployed):
    """Each observation is a camera, an eventID, seconds from and to, a level, and what was seen."""
    cameras = pd.DataFrame({"deploymentID": ["left", "right"], "locationID": "pass", **deployed})
    cameras = cameras.assign(latitude=60, longitude=15, deploymentStart="2024-03-01T00:00:00Z")
    cameras = cameras.assign(deploymentEnd="2024-03-21T00:00:00Z")
    fields = "deploymentID eventID eventStart eventEnd observationLevel observationType"
    table = [[*fields.split(), "scientificName", "individualID"]]
    for camera, event, *seconds, level, seen in observations:
        times = [
            (pd.Timestamp("2024-03-02", tz="UTC") + pd.Timedelta(seconds=s)).isoformat()
            for s in seconds
        ]
        what = {"fox": ["animal", "Vulpes vulpes", None], "blank": ["blank", None, None]}
        table.append([camera, event, *times, level, *what.get(seen, ["animal", "Lynx lynx", seen])])
    resources = [
        {"name": "deployments", "data": cameras.to_dict("records")},
        {"name": "observations", "data": table},
    ]
    (folder / "datapackage.json").write_text(json.dumps({"resources": resources}))
    survey = lynx(folder, detector=detector)
    if detector == "unmarked":
        return survey.counts.sum()
    return survey.captures.groupby("animal")["count"].sum().to_dict()


LATER = ("left", "e9", 9000, 9010, "event", "A")


@pytest.mark.parametrize(("seen", "total"), [("fox", 1), ("blank", 1), ("A", 2)])
@pytest.mark.parametrize("ids", [("e1", "e1"), (None, None), ("e1", None), (None, "e1")])
def test_an_event_overrules_its_pictures(tmp_path, seen, total, ids):
    records = ("left", ids[0], 0, 30, "event", seen), ("left", ids[1], 10, 10, "media", "B"), LATER
    assert events(tmp_path, *records) == {"A": total}
    assert events(tmp_path, *records, detector="unmarked") == total


def test_pictures_without_an_event_are_joined_by_time(tmp_path):
    burst = [("left", None, s, s, "media", "A") for s in range(864_000, 864_005)]
    with notice("became one event"):
        assert events(tmp_path, ("left", None, 0, 30, "event", "A"), *burst) == {"A": 2}


def test_two_cameras_at_one_place_see_one_passage(tmp_path):
    records = ("left", "e1", 0, 10, "event", "A"), ("right", "e2", 3, 12, "event", "A"), LATER
    assert events(tmp_path, *records) == {"A": 2}
    assert events(tmp_path, *records, detector="unmarked") == 2
    assert events(tmp_path, *records, locationID=["here", "there"]) == {"A": 3}


def test_uncertain_coordinates_are_pointed_out(tmp_path):
    with notice("up to 5,000 m"):
        events(tmp_path, LATER, coordinateUncertainty=[20, 5000])


def test_the_tables_of_a_package_count_each_event_once_by_themselves(tmp_path):
    folder = package(tmp_path)
    files = folder / "deployments.csv", folder / "data/obs.csv"
    with quietly():
        options = {"species": "Lynx lynx", "columns": {"trap": "deploymentID"}}
        assert scr.read_counts(*files, occasion_length=9, **options).counts.tolist() == [
            [1],
            [2],
            [1],
        ]
