"""secr's and oSCR's formats, covariates, sessions, arrays and export."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scrmodels as scr
from support.reading import (
    CAPTURES,
    TRAPS,
    expected,
    fault,
    file,
    no_notices,
    notice,
    quietly,
    read,
    rows,
)

pytestmark = no_notices

SECR_CAPTURES = "s a 1 A\ns a 3 B # seen limping\n"
BINARY = [[1, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    ("traps", "effort"),
    [
        ("A 0 0 110\nB 30 0 011", BINARY),
        ("# Detector X Y Usage\nA 0 0 110\nB 30 0 011", BINARY),
        ("# Detector x y\n A\t0\t0\t1 1 0\n B\t30\t0\t0 1 1", BINARY),
        ("A,0,0,1,1,0\nB,30,0,0,1,1", BINARY),
        ("A, 0, 0, 110\nB, 30, 0, 011", BINARY),
        ("A 0 0 1,1,0\nB 30 0 0,1,1", BINARY),
        ("A 0 0 11 0\nB 30 0 01 1", BINARY),
        ("# Detector X Y Effort\nA 0 0 3.2 5 0\nB 30 0 0 2 10", [[3.2, 5, 0], [0, 2, 10]]),
        ("trap,x,y,effort\nA,0,0,110\nB,30,0,011", BINARY),
        ("trap,x,y,effort\nA,0,0,2.5\nB,30,0,7", [[2.5] * 3, [7] * 3]),
        ("trap,x,y,occ3,occ1,occ2\nA,0,0,,1,1\nB,30,0,1,NA,1", BINARY),
        ("trap,x,y,2024-01-02,2024-01-01,2024-01-03\nA,0,0,1,1,0\nB,30,0,1,0,1", BINARY),
        ("Fang,X,Y,a,b,c,sep\nA,0,0,1,1,0,/\nB,30,0,0,1,1,/", BINARY),
    ],
)
def test_usage(traps, effort):
    survey = read(traps, SECR_CAPTURES, occasions=None if np.ptp(effort[0]) else 3)
    assert survey.effort.tolist() == effort
    assert rows(survey) == [("a", 1, "A"), ("a", 3, "B")]
    assert survey.traps.covariates.columns.empty


@pytest.mark.parametrize(
    ("traps", "message"),
    [
        ("A 0 0 111\nB 30 0 11\nC 0 30 111", "row 2: usage '11' does not have 3 occasions"),
        ("A 0 0 1 1 wet\nB 30 0 1 1 dry", "Covariates go after a /"),
        ("A 0 0 10 11 10\nB 30 0 11 11 10", "could be effort or a digit"),
        ("A 0\nB 30 0\nC 0 30", "no column for"),
    ],
)
def test_faulty_usage(traps, message):
    with fault(message):
        read(traps, SECR_CAPTURES)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ["V1", "V2"]),
        ("# Detector X Y Covariates\n", ["V1", "V2"]),
        ("# Detector  x  y / height cover\n", ["height", "cover"]),
    ],
)
@pytest.mark.parametrize("tail", ["/", "111/", "1 1 1 / "])
def test_trap_covariates_after_a_slash(header, names, tail):
    survey = read(f"{header}A 0 0 {tail}0.5 wet\nB 30 0 {tail}2 dry", SECR_CAPTURES)
    assert survey.traps.covariates[names].values.tolist() == [[0.5, "wet"], [2, "dry"]]


def test_deaths_and_animal_covariates_in_secr_text():
    captures = "s a 2 A NA 31\ns a -3 B F 35\ns a 1 A F NA\ns b 1 B M 40\n"
    with notice("V2 changes"):
        survey = read("A 0 0\nB 30 0", captures, columns={"sex": "V1"})
    assert survey.death_occasion.tolist() == [3, 0]
    assert survey.animal_covariates.to_dict("list") == {"sex": ["F", "M"], "V2": [31, 40]}


@pytest.mark.parametrize("header", ["", "# Session ID Occasion X Y\n"])
def test_the_xy_layout(header):
    survey = read("1 0 0\n2 30 5", f"{header}s a 1 30 5 old\ns a 2 0.001 0 old")
    assert rows(survey) == [("a", 1, "2"), ("a", 2, "1")]
    assert survey.animal_covariates.values.tolist() == [["old"]]
    with fault("no single trap at 15, 5"):
        read("1 0 0\n2 30 5", f"{header}s a 1 30 5\ns a 2 15 5")


def test_xy_that_could_be_a_trap_and_a_covariate_is_refused():
    with fault("could be a trap and a covariate, or x and y"):
        read("1 2 50\n2 1 0", "s a 1 1 0")


SESSIONS = "2 a 1 A\n10 a 2 C\n3 NONE 4 0\n"


def test_sessions_with_one_trap_file_and_an_empty_session():
    with notice("assumed"):
        sessions = read("A 0 0\nC 30 0", SESSIONS, occasions=None)
    assert {name: s.n_occasions for name, s in sessions.items()} == {"2": 1, "3": 4, "10": 2}
    assert sessions["3"].n_animals == 0
    assert read("A 0 0\nC 30 0", SESSIONS, occasions={10: 2, 3: 4, 2: 1}) == sessions


def test_sessions_with_their_own_traps():
    texts = {"2": "A 0 0 11", "3": "B 9 9 1111", "10": "C 30 0 011"}
    by_name = read({name: file(t, name) for name, t in texts.items()}, SESSIONS, occasions=None)
    assert [list(s.traps.ids) for s in by_name.values()] == [["A"], ["B"], ["C"]]
    with notice("in the order 2, 3, 10"):
        assert read([file(t, "t") for t in texts.values()], SESSIONS, occasions=None) == by_name
    one_table = "session trap x y usage\n" + "\n".join(f"{s} {t}" for s, t in texts.items())
    assert read(one_table, SESSIONS, occasions=None) == by_name
    with notice("no captures in session 3"):
        assert read(one_table, SESSIONS[:-11], occasions=None) == by_name
    with fault("no traps for session '4'"):
        read(one_table, "4 a 1 A")
    with fault("traps has 2 items"):
        read([file("A 0 0", "t"), file("A 0 0", "t")], SESSIONS)


def test_oscr_tables():
    tdf = pd.DataFrame(
        {"Detector": ["A", "B"], "X": [0, 30], "Y": [0, 0], "X1": [1, 0], "X2": 1, "sep": "/"}
        | {"snow.1": [1, 2], "snow.2": [3, 5], "trail.1": ["on", "off"]}
    )
    edf = pd.DataFrame(
        {"session": 1, "ind": ["a", "b"], "occ": [1, 2], "trap": ["A", "B"], "Sex": ["U", "M"]}
    )
    survey = read([tdf], edf, occasions=None)
    assert survey.effort.tolist() == [[1, 1], [0, 1]]
    assert survey.trap_occasion_covariates["snow"].tolist() == [[1, 3], [2, 5]]
    assert survey.traps.covariates.to_dict("list") == {"trail": ["on", "off"]}
    assert survey.animal_covariates["sex"].tolist() == [None, "M"]


def test_extra_columns_become_covariates_at_the_level_where_they_vary():
    captures = (
        "animal,occasion,trap,sex,mass,rain,photo,dead\n"
        "a,1,A1,f,,0,p1,no\na,2,A1,Female,3.5,7,p2,yes\nb,3,A2,M,4,2,p3,\nb,1,A2,M,4,0,p4,\n"
    )
    effort = pd.DataFrame(
        [(t, k, k / 2, n * k, n, -k) for n, t in enumerate(["A1", "A2", "A10"]) for k in (1, 2, 3)],
        columns=["trap", "occasion", "effort", "bait", "height", "moon"],
    )
    with notice("left out photo"):
        survey = read(captures=captures, effort=effort[::-1], occasions=None)
    assert survey.animal_covariates.to_dict("list") == {"sex": ["F", "M"], "mass": [3.5, 4]}
    assert survey.occasion_covariates.to_dict("list") == {"moon": [-1, -2, -3], "rain": [0, 7, 2]}
    assert survey.traps.covariates.to_dict("list") == {"height": [0, 1, 2]}
    assert survey.trap_occasion_covariates["bait"][2].tolist() == [2, 4, 6]
    assert survey.effort[0].tolist() == [0.5, 1, 1.5]
    assert survey.death_occasion.tolist() == [2, 0]


def test_forms_of_effort_agree():
    matrix = [[1, 0, 1], [1, 2, 1], [0, 0, 3]]
    survey = read(effort=np.array(matrix))
    assert survey.effort.tolist() == matrix
    assert read(effort="trap,1,2,3\nA10,,0,3\nA1,1,0,1\nA2,1,2,1") == survey
    long = "trap,occasion,effort\nA1,1,1\nA1,3,1\nA2,1,1\nA2,2,2\nA2,3,1\nA10,3,3\n"
    with notice("no row for 3 trap-occasions"):
        assert read(effort=long) == survey
    with fault("effort.csv, row 8: this trap and occasion is also in row 2"):
        read(effort=long + "A1,1,2")
    with fault("effort both in"):
        read("A1 0 0 111\nA2 30 0 111\nA10 0 30 111", effort=matrix)
    weather = read(effort="occasion,rain\n1,0\n2,5\n3,1")
    assert weather.occasion_covariates["rain"].tolist() == [0, 5, 1]


def test_array_rows_follow_the_order_in_which_traps_were_given():
    traps = "trap,x,y\nB,30,0\nA,0,0\n"
    y = np.zeros((3, 2, 4))
    y[0, 0, 3] = y[1, 1, 0] = 1
    y[:, 0, 1] = np.nan
    for array in y, y.swapaxes(1, 2):
        with notice("1 animal never detected"):
            survey = read(traps, array, occasions=None, effort=[2, 5])
        assert rows(survey) == [("1", 4, "B"), ("2", 1, "A")]
        assert survey.effort.tolist() == [[5, 5, 5, 5], [2, 0, 2, 2]]


def test_xarray_is_read_by_name():
    y = xr.DataArray(
        np.zeros((3, 3, 3), int),
        {"night": [1, 2, 3], "station": ["A2", "A10", "A1"], "ind": expected().animals.values},
    )
    for animal, occasion, trap in rows(expected()):
        y.loc[occasion, trap, animal] = 1
    assert read(captures=y) == expected()
    y = y.assign_coords(
        sex=("ind", list("FMF")), rain=("night", [0, 4, 1]), h=("station", [2, 3, 1])
    )
    survey = read(captures=y)
    assert survey.animal_covariates["sex"].tolist() == list("FMF")
    assert survey.occasion_covariates["rain"].tolist() == [0, 4, 1]
    assert survey.traps.covariates["h"].tolist() == [1, 2, 3]
    with fault("cannot be told apart"):
        read(captures=y.values)


def test_arrays_alone():
    xy = np.array([[0, 0], [30, 0.125]])
    survey = read(xy, np.array([[1, 0], [1, 1]]), occasions=None)
    assert rows(survey) == [("1", 1, "1"), ("2", 1, "1"), ("2", 1, "2")]
    assert survey.traps.xy.tolist() == xy.tolist()
    with fault("summed over occasions"):
        read(xy, np.array([[3, 0]]), occasions=None)
    with fault("have 3 traps, which must be the 2"):
        read(xy, np.ones((1, 3, 4)), occasions=None)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["proximity", "count", "multi"]), st.integers(1, 3))
def test_export_reads_back_equal(tmp_path_factory, seed, detector, n_sessions):
    rng = np.random.default_rng(seed)
    levels = [0.0, 1.0] if rng.random() < 0.5 else [0.0, 0.125, 10.0, 11.0]

    def session(n_animals):
        k = int(rng.integers(1, 4))
        covariates = {"cover": ["wet", "dry", None], "height": rng.normal(size=3)}
        traps = scr.Traps(["01", "B 2", "C#"], rng.uniform(0, 1e6, (3, 2)), covariates=covariates)
        effort = rng.choice(levels, (3, k))
        effort[:, -1] = levels[-1]
        ids = ["007", "old one", "x's"][:n_animals]
        captures = {"animal": ids, "occasion": k, "trap": rng.choice(traps.ids, n_animals)}
        captures |= {"count": 1 + (detector == "count"), "died": rng.random(n_animals) < 0.3}
        sex = pd.DataFrame({"sex": pd.Series(["F", None, "M"][:n_animals], dtype=object)})
        return scr.Survey(
            traps,
            pd.DataFrame(captures),
            detector=detector,
            occasions=k,
            effort=effort,
            animal_covariates=sex,
        )

    surveys = {f"year {n}": session([3, 0, 2][n]) for n in range(n_sessions)}
    original = scr.Sessions(surveys) if n_sessions > 1 else surveys["year 0"]
    paths = scr.write_secr(original, tmp_path_factory.mktemp("secr") / "study")
    with quietly():
        assert scr.read_survey(*paths, detector=detector) == original


def test_export_is_secr_text_in_metres(tmp_path):
    traps, captures = scr.write_secr(read(TRAPS, CAPTURES + "z,-2,A1", unit="km"), tmp_path / "my")
    assert traps.read_text().splitlines()[2] == "A1 1000500 2000000 111"
    assert captures.read_text("utf-8").splitlines()[-2:] == ["1 Björn 1 A2", "1 z -2 A1"]


def test_a_failed_export_writes_nothing(tmp_path):
    with fault("cannot hold 'a/b'"):
        scr.write_secr(read("trap,x,y,cover\nA,0,0,a/b\nB,9,9,c", SECR_CAPTURES), tmp_path / "my")
    assert not list(tmp_path.iterdir())
