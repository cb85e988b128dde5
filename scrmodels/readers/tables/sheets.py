"""Rows of text, from a delimited file or a page of a workbook, and the columns that they make."""

import csv
import io
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, count, islice, repeat, zip_longest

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
    numbers = array("i")
    # For each column, a code for each distinct cell, and the code of each row.
    coded: list[tuple[dict[str, int], array[int]]] = []
    for where, rows in _batches(sheet, start, reading):
        width = max([len(coded), len(start.headers), *map(len, rows)])
        check_shape(len(numbers) + len(rows), width, sheet.name)
        while len(coded) < width:
            index = defaultdict[str, int](count().__next__)
            coded.append((index, array("i", (index[""] for _ in numbers))))
        numbers.fromlist(where)
        parts = chain(zip_longest(*rows, fillvalue=""), repeat(("",) * len(rows)))
        for (cells, codes), part in zip(coded, parts, strict=False):
            codes.fromlist(list(map(cells.__getitem__, part)))
    columns = [_column(*coded.pop(0), start.delimiter is None) for _ in range(len(coded))]
    while len(columns) > len(start.headers) and not any(columns[-1].texts):
        columns.pop()
    return np.array(numbers, int), columns


def _batches(
    sheet: Sheet, start: Start, reading: Reading
) -> Iterator[tuple[list[int], list[list[str]]]]:
    """The numbers and cells of the rows of data, a few at a time. The last batch is empty."""
    strict = start.commented or not start.headers or start.delimiter == SPACES
    source = islice(sheet.rows(start.delimiter), start.rows_before_data, None)
    marked = kept = 0
    for first in count(start.rows_before_data + 1, BATCH):
        rows = list(islice(source, BATCH))
        keep = list(map(any, rows))
        for n in [n for n, row in enumerate(rows) if row and "#" in row[0] and is_comment(row)]:
            keep[n] = not (strict or rows[n][0].startswith("# ")) and any(rows[n][1:])
            marked += keep[n]
        kept += sum(keep)
        yield list(compress(count(first), keep)), list(compress(rows, keep))
        if not rows:
            break
    if 0 < marked < kept:
        reading.warn(
            f"{sheet.name} has {counted(marked, 'row')} starting with #, read as data. To make a "
            "row a comment, put a space after the #."
        )


def _column(cells: dict[str, int], codes: Sequence[int], typed: bool) -> Column:
    both = Column(list(map(clean, cells)), codes=np.asarray(codes))
    if not typed:
        return both
    column = both.mapped(_value).timed()
    if any(SHOWN_AS in text for text in both.texts):
        column.shown = both.mapped(lambda text: text.rpartition(SHOWN_AS)[2])
    return column


def _value(cell: str) -> str:
    return cell.partition(SHOWN_AS)[0]
