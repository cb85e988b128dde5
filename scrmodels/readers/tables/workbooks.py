"""The pages of .xlsx, .xls and .ods workbooks, with each cell as its user sees it."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial

import openpyxl
from openpyxl.utils import get_column_letter, range_boundaries

from scrmodels.errors import DataError
from scrmodels.readers.tables.cells import BROKEN, MIDNIGHT, SHOWN_AS, as_text
from scrmodels.readers.tables.files import OLD_EXCEL, check_shape, check_size
from scrmodels.readers.tables.sheets import Sheet

# Merged ranges by their first row: the first column, the last row and the last column, from 0.
Merged = dict[int, list[tuple[int, int, int]]]
# A page's title, whether it is hidden, and its rows. They may add to `Merged` as they go.
Page = tuple[str, bool, Callable[[Merged], Iterable[list[str]]]]
UNCALCULATED = "#FORMULA!"
MERGE = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="(\w+:\w+)"')
FORMULA = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*\br="(\w+)")([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)'
    rb"\s*(?:<(?:\w+:)?(?:v|is)>([^<]+|<(?!/)))?"
)
LITERAL = r'(?:"[^"]*"|\\.|[A-Z_ -])*'
LABELLED = re.compile(f"({LITERAL})(0+(?:\\.0+)?|#|General)({LITERAL})")


def workbook_sheets(data: bytes, name: str) -> list[Sheet]:
    def rows(page: Callable[[Merged], Iterable[list[str]]], _: str | None) -> Iterator[list[str]]:
        merged: Merged = {}
        with _damage_named(name):
            yield from _filled(page(merged), merged, name)

    with _damage_named(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        if data.startswith(OLD_EXCEL):
            pages = list(_xls(data))
        else:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                check_size(sum(member.file_size for member in archive.infolist()), name)
                ods = "content.xml" in archive.namelist()
                pages = list(_ods(data, name) if ods else _xlsx(data, archive))
    return [
        Sheet(f"{name}, sheet {title}", partial(rows, page), title=title, hidden=hidden)
        for title, hidden, page in pages
    ]


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    """The libraries raise whatever their parsers or their own lookups happen to raise."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(
            f"{name} cannot be read as a workbook ({error}). Save it as .xlsx or CSV, without a "
            "password."
        ) from error


def _filled(rows: Iterable[list[str]], merged: Merged, name: str) -> Iterator[list[str]]:
    """A merged cell's value fills its range, and an error says in which cell it is."""
    filling: list[tuple[int, int, int, str]] = []
    for number, row in enumerate(rows):
        for n, cell in enumerate(row):
            if cell.startswith(("#", "Err:")) and BROKEN.fullmatch(cell):
                row[n] = f"{cell} in cell {get_column_letter(n + 1)}{number + 1}"
        starting = [span for span in merged.get(number, ()) if any(row[span[0] : span[0] + 1])]
        filling = [span for span in filling if span[1] >= number]
        filling += [(*span, row[span[0]]) for span in starting]
        for first, _, last, text in filling:
            check_shape(1, last + 1, name)
            row += [""] * (last + 1 - len(row))
            row[first : last + 1] = [text] * (last + 1 - first)
        yield row


def _cell(value: object, shown: str = "") -> str:
    """A value, with the zeros that its format shows, as in 007; or with its label, as in F007."""
    text = as_text(value, MIDNIGHT)
    if re.fullmatch(r"\d+(\.\d+)?", shown):
        return shown if float(shown) == value else text
    return text + SHOWN_AS + shown if re.search(r"[^\W\d]|\d-", shown) else text


def _formatted(value: object, code: str | None) -> str:
    """An Excel cell, if its format is a row of zeros with perhaps some text around it."""
    number = isinstance(value, int | float) and not isinstance(value, bool)
    if not number or code == "General" or not (found := LABELLED.fullmatch(code or "")):
        return _cell(value)
    before, zeros, after = (re.sub(r'\\(.)|"', r"\1", part) for part in found.groups())
    digits = f"{value:0{len(zeros)}.{len(zeros.partition('.')[2])}f}" if "0" in zeros else ""
    return _cell(
        value, before + (digits if digits and float(digits) == value else as_text(value)) + after
    )


def _xlsx(data: bytes, archive: zipfile.ZipFile) -> Iterator[Page]:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    # Some programs store 0 for every formula, and ask Excel to calculate on opening.
    books = (archive.read(name) for name in archive.namelist() if name.endswith("/workbook.xml"))
    no_value = (b"", b"0") if b'fullCalcOnLoad="1"' in next(books, b"") else (b"",)

    def rows(title: str, merged: Merged) -> Iterator[list[str]]:
        page = book[title]
        # In reading row by row, openpyxl skips merged ranges, and takes such formulas for blanks.
        with page._get_source() as source:
            xml = source.read()
        for area in MERGE.findall(xml):
            left, top, right, bottom = range_boundaries(area.decode())
            merged.setdefault(top - 1, []).append((left - 1, bottom - 1, right - 1))
        uncalculated: dict[int, list[int]] = {}
        for cell, attributes, value in FORMULA.findall(xml) if re.search(rb"[<:]f\b", xml) else ():
            if value in no_value and b't="str"' not in attributes:
                column, number, *_ = range_boundaries(cell.decode())
                uncalculated.setdefault(number, []).append(column - 1)
        page.reset_dimensions()  # some programs write the wrong ones
        for number, cells in enumerate(page.iter_rows(), 1):
            row = [_formatted(cell.value, cell.number_format) for cell in cells]
            for column in uncalculated.get(number, ()):
                row[column] = UNCALCULATED
            yield row

    for page in book.worksheets:
        yield page.title, page.sheet_state != "visible", partial(rows, page.title)


def _xls(data: bytes) -> Iterator[Page]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return _cell(moment.time() if cell.value < 1 else moment)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _formatted(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    def rows(page: xlrd.sheet.Sheet, merged: Merged) -> Iterator[list[str]]:
        for top, bottom, left, right in page.merged_cells:
            merged.setdefault(top, []).append((left, bottom - 1, right - 1))
        return (list(map(text, row)) for row in page.get_rows())

    for page in book.sheets():
        yield page.name, bool(page.visibility), partial(rows, page)


def _ods(data: bytes, name: str) -> Iterator[Page]:
    import odfdo

    def text(cell: odfdo.Cell) -> str:
        shown = "\n".join(line.inner_text for line in cell.get_elements("text:p"))
        value = cell.value
        if isinstance(value, int | Decimal) and not isinstance(value, bool):
            return _cell(float(value), shown)
        if value is None and cell.formula and not shown:
            return UNCALCULATED
        return _cell(shown if value in (None, "") else value)  # an error is only shown

    def rows(page: odfdo.Table, merged: Merged) -> Iterator[list[str]]:
        # Blanks repeat to the edge of the page, so they are written out only before a value.
        written = number = 0
        for element in page.get_elements("descendant::table:table-row"):
            row: list[str] = []
            column = 0
            for cell in element.get_elements("table:table-cell|table:covered-table-cell"):
                repeats = int(cell.get_attribute_string("table:number-columns-repeated") or 1)
                shown = cell.tag == "table:table-cell"
                if isinstance(cell, odfdo.Cell) and shown and (value := text(cell)):
                    check_shape(1, column + repeats, name)
                    row += [""] * (column - len(row)) + [value] * repeats
                    wide, high = (max(size, 1) - 1 for size in cell.span_area())
                    if wide or high:
                        merged.setdefault(number, []).append((column, number + high, column + wide))
                column += repeats
            repeats = int(element.get_attribute_string("table:number-rows-repeated") or 1)
            if row:
                check_shape(number + repeats, len(row), name)
                yield from ([] for _ in range(number - written))
                yield from (list(row) for _ in range(repeats))
                written = number + repeats
            number += repeats

    document = odfdo.Document(io.BytesIO(data))
    for page in document.body.tables:
        yield str(page.name), not document.get_table_displayed(page), partial(rows, page)
