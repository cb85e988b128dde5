"""What a column means is told from its header and its values, and doubt is an error."""

import numpy as np
import pandas as pd
import pytest

import scrmodels as scr
from support.reading import CAPTURES, TRAPS, expected, fault, file, no_notices, notice, read, rows

pytestmark = no_notices

EFFORT = [[1, 0, 1], [1, 1, 0], [0, 1, 1]]
CAMERAS = "trap,x,y,start,end\nA,0,0,2024-05-01 00:00,2024-05-03 00:00\n"


def beside(text, headers, values):
    """The table with more columns on its right."""
    header, *lines = text.splitlines()
    cells = [",".join(map(str, np.atleast_1d(row))) for row in values]
    return "\n".join([f"{header},{headers}", *map(",".join, zip(lines, cells, strict=True))])


def counts(records, **options):
    sources = file(CAMERAS, "cameras.csv"), file(records, "records.csv")
    return scr.read_counts(*sources, occasion_length=1, **options).counts.tolist()


@pytest.mark.parametrize("x", ["x", "Easting"])
@pytest.mark.parametrize("numbers", [(1, 2, 3), (2, 5, 9)])
def test_row_numbers_headed_x_are_not_coordinates(x, numbers):
    lines = TRAPS.replace("x,y", f"{x},Northing").splitlines()
    traps = "\n".join(f"{n},{line}" for n, line in zip(["X", *numbers], lines, strict=True))
    assert read(traps) == read(traps.replace("trap", "Pole")) == expected()


def test_a_line_of_traps_at_1_2_3_is_still_a_line():
    survey = read("X,Y,trap\n1,0,A1\n2,0,A2\n3,0,A10", unit="km")
    assert survey.traps.xy[:, 0].tolist() == [1, 2, 3]


def test_two_layouts_must_be_told_apart_unless_they_are_one():
    grid = beside(TRAPS, "Easting,Northing", [(500, 100), (900, 100), (500, 700)])
    with fault("two columns for x: 'x' .* and 'Easting' .*columns={'x': 'Easting'}"):
        read(grid)
    assert read(grid, columns={"x": "Easting", "y": "Northing"}).traps.spacing == 400
    assert list(read(beside(TRAPS, "east", [0, 1, 1])).traps.covariates) == ["east"]
    moved = beside(TRAPS, "Easting,Northing", expected().traps.xy + 400_000)
    assert read(moved).traps.xy.tolist() == expected().traps.xy.tolist()


@pytest.mark.parametrize(
    ("headers", "order"),
    [
        ("X2023.12.31,X2024.01.01,X2024.01.02", 1),
        ("31-Dec,1-Jan,2-Jan", 1),
        ("X2.Jan,X1.Jan,X31.Dec", -1),
        ("night1,night2,night3", 1),
        ("2024-01-01+12h,2024-01-02+12h,2024-01-03+12h", 1),
    ],
)
def test_headers_of_effort(headers, order):
    survey = read(beside(TRAPS, headers, np.array(EFFORT)[:, ::order]))
    assert survey.effort.tolist() == EFFORT and survey.traps.covariates.columns.empty


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ("V4,V5,V6", "V4, V5, V6.*columns={'effort': 'V'}"),
        ("s1,s2,s3", "may be effort on each occasion, or covariates"),
        ("Mon,Tue,Wed", "head them 1, 2, 3"),
        ("1/3,2/3,3/3", "head them 1, 2, 3"),
        (",,", r"traps.csv: column 4 \(no header\) holds numbers"),
        ("Unnamed: 3,Unnamed: 4,Unnamed: 5", "no header"),
    ],
)
def test_columns_that_may_be_effort_are_never_passed_over(headers, message):
    with fault(message):
        read(beside(TRAPS, headers, EFFORT))


def test_the_remedies_for_doubtful_effort_work():
    traps = beside(TRAPS, "V1,V2,V3", EFFORT)
    assert read(traps, columns={"effort": "V"}).effort.tolist() == EFFORT
    assert read(traps, columns={"effort": None}).traps.covariates.values.tolist() == EFFORT
    days = [[3, 10, 17], [4, 10, 18], [3, 12, 17]]
    with fault("day.1, day.2, day.3"):
        read(traps := beside(TRAPS, "day.1,day.2,day.3", days))
    survey = read(traps, columns={"effort": None})
    assert survey.trap_occasion_covariates["day"].tolist() == days and (survey.effort == 1).all()
    nights = [[7, 7, 3], [7, 5, 0], [2, 7, 7]]
    assert read(beside(TRAPS, "week1,week2,week3", nights)).effort.tolist() == nights


def test_a_covariate_by_occasion_may_have_a_digit_in_its_name():
    values = [[1, 4, 9], [2, 3, 5], [8, 1, 1]]
    survey = read(beside(TRAPS, "pm10_1,pm10_2,pm10_3", values))
    assert survey.trap_occasion_covariates["pm10"].tolist() == values


@pytest.mark.parametrize(("header", "words"), [("working", (0, 1)), ("status", ("off", "On"))])
def test_a_long_table_of_effort_under_another_header(header, words):
    ids = expected().traps.ids
    lines = [f"{ids[j]},{k + 1},{words[used]}" for (j, k), used in np.ndenumerate(EFFORT)]
    assert read(effort="\n".join([f"trap,occasion,{header}", *lines])).effort.tolist() == EFFORT


@pytest.mark.parametrize(
    "matrix",
    [
        "0,1,1\n1,0,1\n1,1,0",
        "NA 1 1\n1 0 1\n1 1 0",
        ",1,1\n1,,1\n1,1,",
        "V1,V2,V3\n0,1,1\n1,0,1\n1,1,0",
        "1,2,3\n0,1,1\n1,0,1\n1,1,0",
        '"","V1","V2","V3"\n"1",0,1,1\n"2",1,0,1\n"3",1,1,0',
        '"",X,X1,X2,X3\n1,A2,1,1,0\n2,A10,0,1,1\n3,A1,1,0,1',
        "X,occ 1,occ 2,occ 3\nA2,1,1,0\nA10,0,1,1\nA1,1,0,1",
        "A1,1,0,1\nA2,1,1,0\nA10,0,1,1",
        pd.DataFrame([[0, 1, 1], [1, 0, 1], [1, 1, 0]]),
    ],
)
def test_a_bare_matrix_follows_the_order_of_the_traps_file(matrix):
    header, *lines = TRAPS.splitlines()
    assert read("\n".join([header, lines[2], *lines[:2]]), effort=matrix).effort.tolist() == EFFORT


def test_an_occasion_when_no_trap_was_set_keeps_its_place():
    survey = read(
        beside(TRAPS, "occ1,occ2,occ3,occ4", [(1, "", 1, "")] * 3), "animal,occ,trap\na,3,A1"
    )
    assert survey.effort.tolist() == [[1, 0, 1]] * 3


def test_a_row_of_units_is_not_a_trap_and_its_unit_counts():
    with notice("row 2: left out as a row of units"):
        assert read(TRAPS.replace("\n", "\n,(m),(m)\n", 1)) == expected()
        with fault("Pass unit='km'"):
            read(TRAPS.replace("\n", "\n,km,km\n", 1))


def test_a_failed_formula_in_a_covariate_is_a_missing_value():
    with notice("took #DIV/0! as missing"):
        survey = read(beside(TRAPS, "slope", [2, "#DIV/0!", 3]))
    np.testing.assert_array_equal(survey.traps.covariates["slope"], [2, np.nan, 3])


def test_a_bare_matrix_must_have_a_row_a_trap():
    with fault("names no traps, and has 2 rows for the 3"):
        read(effort="1,1,1\n1,1,1")


@pytest.mark.parametrize(
    ("traps", "captures", "role"),
    [
        (beside(TRAPS, "trap_nights", [3, 2, 3]), CAPTURES, "effort"),
        (TRAPS, beside(CAPTURES, "Study", "aabb"), "session"),
        (TRAPS, beside(CAPTURES, "n_photos", [2, 2, 5, 1]), "count"),
    ],
)
def test_a_column_that_looks_weighty_is_pointed_out(traps, captures, role):
    with notice(f"columns={{'{role}'"):
        read(traps, captures)
    assert rows(read(traps, captures, columns={role: None})) == rows(expected())


def test_records_are_joined_to_the_traps_by_the_column_that_they_use():
    traps = "Station,CameraID,x,y\n1,2,0,0\n2,3,50,0\n3,1,0,50\n3,4,0,50\n"
    with notice("merged 1 repeated row|left out CameraID"):
        assert rows(read(traps, "animal,occ,camera\na,1,2\nb,1,4")) == [
            ("a", 1, "1"),
            ("b", 1, "3"),
        ]
        assert rows(read(traps, "animal,occ,station\na,1,2")) == [("a", 1, "2")]
        with fault("trap '9' is not in"):
            read(traps, "animal,occ,camera\na,1,2\nb,1,9")
        with fault("2 is at several"):
            read(traps.replace("3,4", "3,2"), "animal,occ,camera\na,1,2")
    poles = "Pole,x,y,Camera\n1,0,0,2\n2,50,0,1"
    with fault("two columns for trap: 'Camera' .* and 'Pole'"):
        read(poles, "animal,occ,trap\na,1,1")
    assert rows(read(poles, "animal,occ,trap\na,1,1", columns={"trap": "Pole"})) == [("a", 1, "1")]
    cameras = "Camera,x,y\n1,0,0\n2,50,0"
    assert rows(read(cameras, "animal,occ,Station,Camera\na,1,1,2")) == [("a", 1, "2")]


@pytest.mark.parametrize("ids", [(1, 2, 3, 4), ("r17", "r20", "r21", "r40")])
def test_an_id_for_each_row_is_not_an_animal(ids):
    captures = beside(CAPTURES.replace("animal", "Lynx"), "ID", ids)
    with fault("'ID' .* may number the rows.*columns={'animal': 'Lynx'}"):
        read(captures=captures)
    with notice("left out ID"):
        assert read(captures=captures, columns={"animal": "Lynx"}) == expected()


def test_a_column_headed_animal_may_only_give_its_sort():
    with fault("two columns for animal"):
        read(captures=beside(CAPTURES.replace("animal", "Individual"), "Animal", ["lynx"] * 4))


@pytest.mark.parametrize("header", ["X.Session", "X..Session", "ï..session"])
def test_headers_that_r_has_mangled(header):
    assert list(read(captures=beside(CAPTURES, header, "aabb"))) == ["a", "b"]


def test_sessions_that_only_the_traps_have():
    sessions = read(beside(TRAPS, "session", ["west", "east", "west"]))
    assert {name: list(one.animals) for name, one in sessions.items()} == {
        "east": ["1911.52060", "Björn"],
        "west": ["007"],
    }
    with fault("has no session column"):
        read(beside(TRAPS + "A1,1000.5,2000", "session", "aaab"))


def test_spellings_that_differ_only_in_case():
    with notice("read 'WET' as 'wet'"):
        survey = read(beside(TRAPS, "soil,gene", [("wet", "Aa"), ("WET", "AA"), ("dry", "aa")]))
    assert survey.traps.covariates.values.T.tolist() == [["Aa", "AA", "aa"], ["wet", "wet", "dry"]]
    with fault("May, may differ only in case"):
        read(captures=beside(CAPTURES, "session", ["May", "may", "May", "May"]))


def test_unidentified_animals_are_not_one_animal():
    with notice("left out 4 rows.*'UNK', 'n.d.', 'not identified', '\\?'"):
        assert (
            read(captures=CAPTURES + "UNK,1,A1\nn.d.,2,A1\nnot identified,1,A2\n?,3,A2")
            == expected()
        )
    assert read(captures="animal,occ,trap\nKB,1,A1\nTT,1,A1\nUnkas,1,A1").n_animals == 3


@pytest.mark.parametrize(
    ("traps", "captures", "column"),
    [
        (TRAPS, CAPTURES + "9.85121E+14,1,A1", "animal"),
        (beside(TRAPS, "usage", ["1.11E+11"] * 3), CAPTURES, "usage"),
        (beside(TRAPS, "effort", ["1.11E+11"] * 3), CAPTURES, "effort"),
    ],
)
def test_long_numbers_that_a_spreadsheet_shortened(traps, captures, column):
    with fault(f"{column} '.*E\\+1.' is a long number that a spreadsheet has shortened"):
        read(traps, captures)


def test_utm_zones():
    traps = "trap,x,y,zone\nA1,735000,5e6,{}\nA2,{},5e6,{}\nA10,735000,5001000,{}"
    with fault("several zones or systems, 17T, 18T"):
        read(traps.format("17T", 265_000, "18T", "17T"))
    assert read(traps.format(1, 736_000, 2, 1)).traps.covariates["zone"].tolist() == [1, 2, 1]


def test_a_genus_tells_species_apart():
    records = "trap,date,genus,species\nA,2024-05-01,Parus,major\nA,2024-05-02,Dendrocopos,major"
    for species in None, "major":
        with fault("several species.*Dendrocopos major, Parus major"):
            counts(records, species=species)
    assert counts(records, species="parus major") == counts(records, species="Parus") == [[1, 0]]
    with fault("several species"):
        counts(records.replace("genus,species", "Sp,note"))


def test_blank_pictures_are_not_detections():
    records = "trap,date,species\nA,2024-05-01,fox\nA,2024-05-02,\nA,2024-05-02,Blank"
    with notice("left out 2 rows with no species"):
        assert counts(records) == [[1, 0]]
    assert counts("trap,date,observation_type\nA,2024-05-01,track") == [[1, 0]]
    assert counts("trap,date,observation_type\nA,2024-05-01,Animal\nA,2024-05-02,human") == [[1, 0]]
    assert counts("trap,date,Empty\nA,2024-05-01,FALSE\nA,2024-05-02,TRUE") == [[1, 0]]


def test_a_known_animal_keeps_the_rows_that_omit_its_species():
    captures = beside(CAPTURES + "z,1,A1", "species", ["vole", "", "vole", "vole", "shrew"])
    assert read(captures=captures, species="vole") == expected()


def test_counts_in_dated_records():
    records = "trap,date,{}\nA,2024-05-01,4\nA,2024-05-02,1"
    for header in "n_individuals", "Group size", "number_of_objects":
        assert counts(records.format(header)) == [[4, 1]]
    with notice("'Anzahl'.*was not read as the count"):
        counts(records.format("Anzahl"))
