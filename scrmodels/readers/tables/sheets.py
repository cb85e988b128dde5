"""Rows of text, from a delimited file or a page of a workbook, and the columns that they make."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.cells import BROKEN, MIDNIGHT, SHOWN_AS, Column, clean
from scrmodels.readers.tables.files import DELIMITERS, SPACES, as_utf8, check_shape
from scrmodels.survey.notices import counted

Row = tuple[int, list[str]]
WORD = re.compile(r'"([^"]*)"|(#.*)|(\S+)')
ROWS_SEARCHED = 100
# Few enough rows that they are gone before the garbage collector looks at them twice.
BATCH = 300


@dataclass
class Start:
    """`headers` is empty where the columns are known by position alone."""

    delimiter: str | None
    rows_before_data: int
    headers: list[str]
    commented: bool = False
    secr: bool = False


@dataclass
class Sheet:
    """`rows(delimiter)` starts again from the top. A spreadsheet's only delimiter is None."""

    name: str
    rows: Callable[[str | None], Iterator[list[str]]]
    delimiters: tuple[str | None, ...] = (None,)
    title: str = ""
    hidden: bool = False
    starts_quoted: bool = False
    _tops: dict[str | None, list[Row]] = field(default_factory=dict)

    def top(self, delimiter: str | None) -> list[Row]:
        """The first rows that are not empty, with their numbers."""
        if delimiter not in self._tops:
            self._tops[delimiter] = rows = list(islice(self._filled(delimiter), ROWS_SEARCHED))
            if delimiter != SPACES:
                check_shape(1, max((len(row) for _, row in rows), default=0), self.name)
        return self._tops[delimiter]

    def _filled(self, delimiter: str | None) -> Iterator[Row]:
        try:
            for number, row in enumerate(islice(self.rows(delimiter), 20 * ROWS_SEARCHED), 1):
                if any(cells := [clean(_value(cell)).removesuffix(MIDNIGHT) for cell in row]):
                    yield number, cells
        except DataError:
            if delimiter is None:
                raise  # otherwise it is the wrong delimiter, or is met again in reading the rows


def is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not BROKEN.fullmatch(row[0])


def text_sheet(data: bytes, name: str, reading: Reading) -> Sheet:
    data = as_utf8(data, name, reading)

    def rows(delimiter: str | None) -> Iterator[list[str]]:
        lines = io.TextIOWrapper(io.BytesIO(data), "utf-8")
        if delimiter in (SPACES, None):
            yield from map(_words, lines)
            return
        reader = csv.reader(lines, delimiter=str(delimiter), skipinitialspace=True)
        line = 0
        try:
            for row in reader:
                yield row
                line = reader.line_num
        except csv.Error as error:
            raise DataError(
                f"{name}, row {line + 1}: a cell runs on and on. Look for a quotation mark that is "
                "never closed."
            ) from error

    return Sheet(name, rows, DELIMITERS, starts_quoted=data.startswith(b'"'))


def _words(line: str) -> list[str]:
    """Split at spaces, outside quotation marks. A # after the first word starts a comment."""
    if line.lstrip().startswith("#") or not ('"' in line or "#" in line):
        return line.split()
    return [quoted or word for quoted, comment, word in WORD.findall(line) if not comment]


def read_columns(sheet: Sheet, start: Start, reading: Reading) -> tuple[np.ndarray, list[Column]]:
    """The row numbers and columns under a header, without comments and empty rows."""
    source = _data_rows(sheet, start, reading)
    numbers: list[int] = []
    cells: list[list[str]] = [[] for _ in start.headers]
    shared: dict[str, str] = {}  # equal cells share one string
    while batch := list(islice(source, BATCH)):
        where, rows = zip(*batch, strict=True)
        width = max(len(cells), *map(len, rows))
        check_shape(len(numbers) + len(rows), width, sheet.name)
        cells += [[""] * len(numbers) for _ in range(width - len(cells))]
        numbers += where
        parts = zip_longest(*rows, fillvalue="")
        for column, part in zip_longest(cells, parts, fillvalue=[""] * len(rows)):
            column += map(shared.setdefault, part, part)
        if len(shared) > 50_000:  # timestamps, which never repeat
            shared.clear()
    columns = [_column(cells.pop(0), start.delimiter is None) for _ in range(len(cells))]
    while len(columns) > len(start.headers) and not any(columns[-1].texts):
        columns.pop()
    return np.array(numbers, int), columns


def _data_rows(sheet: Sheet, start: Start, reading: Reading) -> Iterator[Row]:
    strict = start.commented or not start.headers or start.delimiter == SPACES
    marked = kept = 0
    for item in islice(enumerate(sheet.rows(start.delimiter), 1), start.rows_before_data, None):
        if not any(row := item[1]):
            continue
        if row[0].startswith("#") and is_comment(row):
            if strict or row[0].startswith("# ") or not any(row[1:]):
                continue
            marked += 1
        kept += 1
        yield item
    if 0 < marked < kept:
        reading.warn(
            f"{sheet.name} has {counted(marked, 'row')} starting with #, read as data. To make a "
            "row a comment, put a space after the #."
        )


def _column(cells: list[str], typed: bool) -> Column:
    both = Column(cells).mapped(clean)
    if not typed:
        return both
    column = both.mapped(_value).timed()
    if any(SHOWN_AS in text for text in both.texts):
        column.shown = both.mapped(lambda text: text.rpartition(SHOWN_AS)[2])
    return column


def _value(cell: str) -> str:
    return cell.partition(SHOWN_AS)[0]
