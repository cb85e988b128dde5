"""Workbooks of each format are read as their users see them."""

import datetime
import zipfile

import odfdo
import openpyxl
import pytest
import xlwt
from openpyxl.utils import range_boundaries

from support.reading import CAPTURES, TRAPS, expected, fault, no_notices, read, rows

pytestmark = no_notices

HEADERS = ["animal", "occasion", "trap"]
PLACES = [["trap", "x", "y"], *expected().traps.to_frame().values.tolist()]


# In these, a cell is a value, or else a number with its format and the text that this shows.
def xlsx(path, pages, merged, hidden):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, content in pages.items():
        page = book.create_sheet(title)
        page.sheet_state = "hidden" if title == hidden else "visible"
        for r, row in enumerate(content, 1):
            for c, cell in enumerate(row, 1):
                page.cell(r, c, cell[0] if isinstance(cell, tuple) else cell)
                if isinstance(cell, tuple):
                    page.cell(r, c).number_format = cell[1]
    if merged:
        page.merge_cells(merged)
    book.save(path)


def xls(path, pages, merged, hidden):
    book = xlwt.Workbook()
    for title, content in pages.items():
        page = book.add_sheet(title, cell_overwrite_ok=True)
        page.visibility = int(title == hidden)
        for r, row in enumerate(content):
            for c, cell in enumerate(row):
                dated = "yyyy-mm-dd hh:mm" if isinstance(cell, datetime.date) else "General"
                value, code = cell[:2] if isinstance(cell, tuple) else (cell, dated)
                if str(value).startswith("#"):
                    page.row(r).set_cell_error(c, value if value != "#N/A" else "#N/A!")
                else:
                    page.write(r, c, value, xlwt.easyxf(num_format_str=code))
    if merged:
        left, top, right, bottom = range_boundaries(merged)
        page.merge(top - 1, bottom - 1, left - 1, right - 1)
    book.save(path)


def ods(path, pages, merged, hidden):
    def cell(value):
        if str(value).startswith("#"):
            return odfdo.Cell("", text=value, formula="of:=1/0")
        return (
            odfdo.Cell(value[0], text=value[2]) if isinstance(value, tuple) else odfdo.Cell(value)
        )

    document = odfdo.Document("spreadsheet")
    document.body.clear()
    for title, content in pages.items():
        page = odfdo.Table(title)
        for values in content:
            row = odfdo.Row()
            row.extend_cells([*map(cell, values), odfdo.Cell(repeated=1000)])
            page.append_row(row)
        if merged and title == list(pages)[-1]:
            page.set_span(merged)
        page.append_row(odfdo.Row(width=1, repeated=1_000_000))
        document.body.append(page)
    if hidden:
        document.set_table_displayed(hidden, False)
    document.save(path)


@pytest.fixture(params=[xlsx, xls, ods])
def book(request, tmp_path):
    def save(merged=None, hidden=None, **pages):
        path = tmp_path / f"study.{request.param.__name__}"
        request.param(path, pages, merged, hidden)
        return path

    return save


def test_a_study_in_one_workbook(book):
    seven, band = (7, "000", "007"), (1911.5206, "0.00000", "1911.52060")
    captures = [
        HEADERS,
        [seven, 1, "A1"],
        [],
        [seven, 3, "A10"],
        [band, 2, "A2"],
        ["Björn", 1, "A2"],
    ]
    path = book(places=PLACES, captures=captures)
    assert read(path, path) == expected()


def test_a_format_labels_an_id_but_leaves_a_measurement_a_number(book):
    mass = (12.5, '0.0" kg"', "12.5 kg")
    records = [[(7, f'"{sex}"000', f"{sex}007"), 1, "A1", mass] for sex in "FM"]
    survey = read(captures=book(captures=[[*HEADERS, "mass"], *records]))
    assert survey.animal_covariates["mass"].to_dict() == {"F007": 12.5, "M007": 12.5}


@pytest.mark.parametrize("error", ["#REF!", "#VALUE!", "#NAME?", "#N/A"])
def test_an_error_is_neither_an_animal_nor_a_closed_trap(book, error):
    with fault("row 3: animal '#.* in cell A3' is a spreadsheet's error"):
        read(captures=book(captures=[HEADERS, ["a", 1, "A1"], [error, 1, "A1"]]))
    with fault("in cell C2' is a spreadsheet's error"):
        read(
            effort=book(
                effort=[["trap", 1, 2, 3], ["A1", 1, error, 1], ["A2", 1, 1, 1], ["A10", 1, 1, 1]]
            )
        )
    with fault("is a spreadsheet's error"):
        read(captures=CAPTURES + f"{error},1,A1")


@pytest.mark.parametrize("stored", ["<v />", "<v>0</v>", "<v>0.5</v>"])
def test_a_formula_needs_a_value_that_was_calculated(tmp_path, stored):
    effort = [["trap", "effort"], ["A1", "=1/2"], ["A2", 1], ["A10", 1]]
    xlsx(tmp_path / "a.xlsx", {"effort": effort}, None, None)
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            xml = old.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            new.writestr(name, xml.replace("<v />", stored))
    if "0.5" in stored:
        assert read(effort=tmp_path / "b.xlsx").effort[0].tolist() == [0.5] * 3
    else:
        with fault("in cell B2' is .* a formula that was never calculated"):
            read(effort=tmp_path / "b.xlsx")


def test_a_merged_value_fills_its_range(book):
    effort = [["trap", 1, 2, 3], ["A1", 2, None, None], ["A2", 1, 1, 0], ["A10", 1, 1, 1]]
    assert read(effort=book("B2:D2", effort=effort)).effort[0].tolist() == [2, 2, 2]
    records = [["a", 1, "A1", "vole"], ["b", 1, "A1"], ["c", 1, "A1"], ["d", 1, "A1", "shrew"]]
    path = book("D2:D4", captures=[[*HEADERS, "species"], *records])
    assert list(read(captures=path, species="vole").animals) == ["a", "b", "c"]


def test_midnight_is_a_time_among_other_times(book):
    def occasions(*minutes):
        moments = (datetime.datetime(2024, 5, 2, 0, minute) for minute in minutes)
        path = book(captures=[["animal", "trap", "date"], *([t.minute, "A1", t] for t in moments)])
        nights = ("2024-05-01 12:00", "2024-05-03 12:00")
        return [row[1] for row in rows(read(TRAPS, path, occasion_length=1, period=nights))]

    assert occasions(0, 1) == [1, 1]
    assert occasions(0) == [2]


def test_a_hidden_sheet_is_read_only_when_named(book):
    path = book(
        hidden="old", new=[["Tier", "Tag", "Falle"], ["b", 1, "A1"]], old=[HEADERS, ["a", 1, "A1"]]
    )
    with fault("sheet new has no column for"):
        read(captures=path)
    assert rows(read(captures=path.with_name(f"{path.name}#old"))) == [("a", 1, "A1")]
