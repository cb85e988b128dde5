"""A file as people really save it gives the same survey as a clean one."""

import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels import limits
from scrmodels.readers.tables import sheets
from support.reading import (
    CAPTURES,
    TRAPS,
    expected,
    fault,
    no_notices,
    notice,
    quietly,
    read,
    rows,
)

pytestmark = no_notices


def lines(change):
    return lambda text: "\n".join(change(text.splitlines()))


def quoted(line):
    return ",".join(f'"{cell}"' for cell in line.split(","))


SAVED_AS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "decomposed accents": lambda text: text.replace("ö", "o\u0308"),
    "Windows lines": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old Mac lines": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "semicolons": lambda text: text.replace(",", ";").replace("0.5;", "0,5;").replace(".25", ",25"),
    "delimiter hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": lambda text: text.replace(",", " ,\xa0 "),
    "loud headers": lines(lambda old: [" " + old[0].upper().replace(",", " , "), *old[1:]]),
    "titles": lambda text: "Trap x y and animal records,,\nSite,North\n\n" + text,
    "comments": lines(lambda old: ["# by, us", old[0], "# checked, twice, over, again", *old[1:]]),
    "commented header": lambda text: "#" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n \n"),
    "empty columns": lambda text: "," + text.replace("\n", ",,\n,"),
    "reversed": lines(lambda old: [old[0], *old[:0:-1]]),
    "columns reversed": lines(lambda old: [",".join(line.split(",")[::-1]) for line in old]),
    "two files joined": lines(lambda old: [*old[:2], old[0], *old[2:]]),
    "quoted": lines(lambda old: map(quoted, old)),
    "write.csv": lines(lambda old: [quoted(f"{n or ''},{line}") for n, line in enumerate(old)]),
    "write.table": lines(
        lambda old: [
            quoted(f"{n},{line}" if n else line).replace(",", " ") for n, line in enumerate(old)
        ]
    ),
    "text formulas": lambda text: text.replace("007", '="007"'),
    "other names": lambda text: text.replace("trap,x,y", "Station ID,Easting (m),UTM_Y").replace(
        "animal,occasion,trap", "Individual,Night,camera"
    ),
}


@pytest.mark.parametrize("batch", [1, sheets.BATCH])
@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_survey(way, batch, monkeypatch):
    monkeypatch.setattr(sheets, "BATCH", batch)
    assert read(SAVED_AS[way](TRAPS), SAVED_AS[way](CAPTURES)) == expected()


def test_a_code_page_is_assumed_aloud_or_given():
    with notice("Western European.*Björn"):
        assert read(captures=CAPTURES.encode("cp1252")) == expected()
    with notice("not UTF-8"):
        pasted = read(captures=CAPTURES.encode() + "Björn,2,A1".encode("cp1252"))
    assert pasted.animals.equals(expected().animals)
    russian = CAPTURES.replace("Björn", "Миша").encode("cp1251")
    assert "Миша" in read(captures=russian, encoding="cp1251").animals


def workbook(path, **pages):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    for title, content in pages.items():
        page = book.create_sheet(title)
        for row in content:
            page.append(row)
    if "captures" in pages:
        book["captures"]["A2"].number_format = book["captures"]["A3"].number_format = "000"
        book["captures"]["A4"].number_format = "0.00000"
    book.save(path)
    return path


TRAP_SHEET = [["Our traps"], [], ["trap", "x", "y"], *expected().traps.to_frame().values.tolist()]
CAPTURE_SHEET = [
    ["animal", "occasion", "trap"],
    *([7, 1.0, "A1"], [7, 3, "A10"], [1911.5206, "2", "A2", None, "a note"], ["Björn", 1, "A2"]),
]


def test_a_workbook_finds_its_sheets_and_keeps_the_zeros_that_it_shows(tmp_path):
    path = workbook(tmp_path / "study.xlsx", captures=CAPTURE_SHEET, places=TRAP_SHEET)
    assert read(path, path) == expected()


def test_two_possible_sheets_must_be_told_apart(tmp_path):
    path = workbook(tmp_path / "a#b.xlsx", captures=CAPTURE_SHEET, old=CAPTURE_SHEET[:2])
    with fault("2 tables.*captures, old"):
        read(captures=path)
    assert scr.read_survey(
        expected().traps, f"{path}#Captures", detector="proximity", occasions=3
    ) == (expected())


def test_seven_point_zero_is_seven():
    traps = "trap,x,y\n7,0,0\nB,30,0\n"
    frame = pd.DataFrame(
        {"animal": [1.0, 1, "1.0"], "occasion": [1, 2, 3], "trap": [7.0, "7.0", 7]}
    )
    assert rows(read(traps, frame)) == [("1", 1, "7"), ("1", 2, "7"), ("1", 3, "7")]
    assert list(read("trap,x,y\n1.0,0,0\n1.1,30,0", "id,occ,trap\na,1,1.0").traps.ids) == [
        "1.0",
        "1.1",
    ]


def test_doubtful_ids_survive_as_typed_with_a_notice():
    with notice("'NA' was read as the id of one animal"):
        assert "NA" in read(captures=CAPTURES + "NA,1,A1").animals
    with notice("'007' and '7' were read as different"):
        assert read(captures=CAPTURES + "7,1,A1").n_animals == 4


def test_dataframes_with_ids_in_the_index():
    traps = expected().traps.to_frame().set_index("trap")
    captures = expected().captures.set_index(["animal", "occasion"])
    assert read(traps, captures) == read(traps.rename_axis(None), captures) == expected()


@pytest.mark.parametrize(
    ("cells", "x"),
    [
        ("A1;1,250;0\nA2;30;0", 1.25),
        ("A1;1.250;0,5\nA2;30;0", 1250),
        ("A1;1.250;0.5\nA2;30;0", 1.25),
        ("A1;1.234.567,5;0\nA2;30;0", 1234567.5),
        ("A1;1 250,5;0\nA2;30;0", 1250.5),
        ('A1,"1,250","3,948,565"\nA2,30,0', 1250),
        ('A1,"1,25",0\nA2,30,0', 1.25),
        ("A1,1.250,0\nA2,30,0", 1.25),
        ("A1,\u22121e+05,0\nA2,30,0", -1e5),
    ],
)
def test_decimal_marks_and_thousands(cells, x):
    header = "trap;x;y\n" if ";" in cells else "trap,x,y\n"
    assert read(header + cells, "animal,occasion,trap\na,1,A1").traps.xy[0, 0] == x


def test_a_number_that_can_be_read_two_ways_needs_the_option():
    arguments = 'trap,x,y\nA1,"1,250",0\nA2,30,0', "animal,occasion,trap\na,1,A1"
    with fault("row 2: x '1,250' may hold decimals or thousands"):
        read(*arguments)
    assert read(*arguments, decimal=",").traps.xy[0, 0] == 1.25
    assert read(*arguments, decimal=".").traps.xy[0, 0] == 1250


def test_a_comma_elsewhere_never_turns_decimals_into_thousands():
    survey = read("A 365.125 0 1,1\nB 395.125 0 0,1", "s a 1 A", occasions=2)
    assert survey.traps.spacing == 30
    with fault("decimals or thousands"):
        read('trap,x,y,plots\nA,365.125,0,"1,2"\nB,395.125,0,3', "s a 1 A")


def test_a_row_of_totals_is_not_a_trap():
    with notice("row 5: left out as a row of totals"):
        assert read(TRAPS + "Total,3031.5,6030.25") == expected()


def test_a_column_headed_number_does_not_multiply_detections():
    survey = read(captures="animal,occasion,trap,number\na,1,A1,57", detector="count")
    assert survey.records.times.tolist() == [1]


def test_columns_names_the_rest():
    traps, captures = TRAPS.replace("trap", "Falle"), CAPTURES.replace("animal", "Tier")
    with fault("no column for animal. Its columns are 'Tier'"):
        read(traps, captures)
    assert read(traps, captures, columns={"trap": "falle", "animal": "Tier"}) == expected()
    assert read(traps, captures, columns={"Tier": "animal"}) == expected()
    with fault("'Yr' for session"):
        read(columns={"session": "Yr"})


@pytest.mark.parametrize(
    ("captures", "message"),
    [
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
        (b"PK\x03\x04 broken", "cannot be read as a workbook"),
        (b"\x1f\x8b broken", "damaged"),
        (b"\x89PNG\r\n\x00\x00\x00\x0d" + bytes(range(256)), "not readable text"),
        (CAPTURES + "a,1,A1,5", "row 6: there are more cells"),
        ('animal,occasion,trap,note\na,1,A1,"open\nb,1,A2,x\n', "row 2: a quotation mark"),
        ("animal,occasion,camera,site\na,1,A1,North", "two columns for trap"),
    ],
)
def test_files_that_cannot_be_read_say_why(captures, message):
    with fault(message):
        read(captures=captures)


@pytest.mark.parametrize(
    ("limit", "size", "message"),
    [("MAX_ROWS", 3, "3 rows"), ("MAX_COLUMNS", 2, "2 columns"), ("MAX_TABLE_CELLS", 10, "cells")],
)
def test_limits_on_shape(monkeypatch, limit, size, message):
    monkeypatch.setattr(limits, limit, size)
    for captures in CAPTURES, expected().captures:
        with fault(message):
            read(expected().traps, captures)


def test_packed_files_are_refused_by_their_unpacked_size(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 20_000)
    for content in packed.getvalue(), gzip.compress(b" " * 20_000):
        with fault("10,000 bytes, unpacked"):
            read(captures=content)


IDS = st.text("abAB019 .,;-/'\"é", min_size=1, max_size=5).map(lambda text: f"i{text}".strip())


@given(st.data(), st.sampled_from(",;\t|"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_study_survives_any_dialect(data, delimiter, encoding):
    ids = data.draw(st.lists(IDS, min_size=1, max_size=5, unique=True))
    number = st.floats(-1e7, 1e7, allow_subnormal=False)
    places = {trap: (data.draw(number), data.draw(number)) for trap in ids}
    record = st.tuples(IDS, st.integers(1, 3), st.sampled_from(ids))
    records = data.draw(st.lists(record, min_size=1, max_size=8, unique=True))

    def saved(table):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(table)
        return text.getvalue().encode(encoding)

    traps = saved([("trap", "x", "y"), *((trap, *xy) for trap, xy in places.items())])
    with quietly():
        survey = read(traps, saved([("animal", "occasion", "trap"), *records]), decimal=".")
    assert sorted(rows(survey)) == sorted(records)
    np.testing.assert_array_equal(survey.traps.xy, [places[trap] for trap in survey.traps.ids])


@given(st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(data):
    def damaged(text):
        start = data.draw(st.integers(0, len(text)))
        insert = data.draw(st.text(',;"\n #/-.019e\0', max_size=4))
        return text[:start] + insert + text[start + data.draw(st.integers(0, 12)) :]

    try:
        with quietly():
            survey = read(damaged(TRAPS), damaged(CAPTURES))
    except scr.DataError as error:
        assert ".csv" in str(error)
    else:
        assert survey.n_animals > 0
