"""Files as rows of text: delimited text in any usual encoding, and Excel workbooks."""

import codecs
import csv
import gzip
import io
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from scrmodels import limits
from scrmodels.errors import DataError
from scrmodels.readers.cells import as_text
from scrmodels.readers.reading import notify

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The stand-ins for bytes that are not UTF-8, and what those bytes mean on Western Windows.
WESTERN = {0xDC00 + n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 256)}
WORD = re.compile(r'"([^"]*)"|(#.*)|(\S+)')


@dataclass
class Sheet:
    """`rows(delimiter)` starts again from the top. A spreadsheet's only delimiter is None."""

    name: str
    rows: Callable[[Any], Iterator[list[str]]]
    delimiters: tuple[str | None, ...] = (None,)
    title: str = ""
    starts_quoted: bool = False
    # For text only.
    lines: Callable[[], IO[str]] | None = None
    n_lines: int = 0


def split_path(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """A file, and the sheet, layer or object named after a #."""
    text = os.fspath(source)
    whole, before = Path(text).expanduser(), Path(text.rpartition("#")[0]).expanduser()
    if not whole.exists() and before.is_file():
        return before, text.rpartition("#")[2]
    if not whole.exists():
        raise FileNotFoundError(f"There is no file {text}. The working folder is {Path.cwd()}.")
    return whole, None


def read_limited(stream: IO[Any] | gzip.GzipFile, name: str) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(2**22):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        check_size(size := size + len(piece), name)
    return b"".join(pieces)


def read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name a file in it.")
    check_size(path.stat().st_size, path.name)
    with path.open("rb") as stream:
        return read_limited(stream, path.name)


def check_size(size: int, name: str) -> None:
    if size > limits.MAX_UNPACKED_BYTES:
        raise DataError(
            f"{name} is past the limit of {limits.MAX_UNPACKED_BYTES:,} bytes, unpacked. Keep only "
            "the rows and columns of this survey."
        )


def check_shape(rows: int, columns: int, name: str) -> None:
    sizes = {
        "rows": (rows, limits.MAX_ROWS),
        "columns": (columns, limits.MAX_COLUMNS),
        "cells": (rows * columns, limits.MAX_TABLE_CELLS),
    }
    for noun, (size, limit) in sizes.items():
        if size > limit:
            raise DataError(
                f"{name} is past the limit of {limit:,} {noun}. Keep only the rows and columns of "
                "this survey."
            )


def sheets_in(data: bytes, name: str, encoding: str | None) -> list[Sheet]:
    """What a file holds is told from its first bytes, since files are often misnamed."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)), name)
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"{name} is damaged ({error}). Copy it again.") from error
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{name} is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV."
        )
    return [_text(data, name, encoding)]


def _text(data: bytes, name: str, encoding: str | None) -> Sheet:
    n_lines = max(data.count(b"\n"), data.count(b"\r"))
    check_shape(n_lines - 1, 1, name)
    data = as_utf8(data, name, encoding)

    def lines() -> IO[str]:
        return io.TextIOWrapper(io.BytesIO(data), "utf-8")

    def rows(delimiter: str) -> Iterator[list[str]]:
        if delimiter == SPACES:
            yield from map(_words, lines())
            return
        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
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

    return Sheet(name, rows, DELIMITERS, "", data.startswith(b'"'), lines, n_lines)


def _words(line: str) -> list[str]:
    """Split at spaces, outside quotation marks. A # after the first word starts a comment."""
    if line.lstrip().startswith("#") or not ('"' in line or "#" in line):
        return line.split()
    return [quoted or word for quoted, comment, word in WORD.findall(line) if not comment]


def as_utf8(data: bytes, name: str, given: str | None = None) -> bytes:
    marked = next((code for mark, code in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    doubt = None
    try:
        try:
            # Valid UTF-8 is hardly ever anything else, so `given` is for the other files.
            text = data.decode(marked or "utf-8")
        except UnicodeDecodeError as error:
            if marked not in (None, "utf-8-sig"):
                raise
            if given is None:
                # Byte by byte, so that a name is one name in a file pasted together from two.
                text = data.decode("utf-8-sig", "surrogateescape").translate(WESTERN)
                doubt = data[max(error.start - 10, 0) : error.start + 10].decode("cp1252", "ignore")
            else:
                text = data.decode(given)
    except UnicodeDecodeError:
        text = None
    except LookupError as error:
        raise DataError(f"There is no encoding {given!r}. Try 'cp1250', say.") from error
    if text is None or "\0" in text:
        raise DataError(
            f"{name} is not {marked or given or 'readable'} text: it has bytes that are no letter "
            "or sign. Save it as CSV (UTF-8) or .xlsx."
        )
    if doubt:
        notify(
            f"{name} is not UTF-8, so it was read as Western European text: {doubt!r}. If that "
            "looks wrong, save it as UTF-8, or pass an encoding such as 'cp1250' or 'cp1251'."
        )
    return text.encode()


def _workbook(data: bytes, name: str) -> list[Sheet]:
    import openpyxl

    def damaged(error: Exception) -> DataError:
        return DataError(f"{name} cannot be read as a workbook ({error}). Save it as .xlsx or CSV.")

    # openpyxl raises whatever its XML parser or its own lookups happen to raise.
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except DataError:
        raise
    except Exception as error:
        raise damaged(error) from error

    def sheet(page: Any) -> Sheet:
        def rows(_: None) -> Iterator[list[str]]:
            page.reset_dimensions()  # some programs write the wrong ones
            try:
                for row in page.iter_rows():
                    yield [_shown(cell) for cell in row]
            except Exception as error:
                raise damaged(error) from error

        return Sheet(f"{name}, sheet {page.title}", rows, title=page.title)

    return [sheet(page) for page in book.worksheets]


def _shown(cell: Any) -> str:
    """A cell's value, with the zeros that its format shows: 007 and 1911.52060."""
    value = cell.value
    if type(value) in (int, float) and re.fullmatch(r"0+(\.0+)?", cell.number_format or ""):
        decimals = len(cell.number_format.partition(".")[2])
        text = f"{value:0{len(cell.number_format)}.{decimals}f}"
        if float(text) == value:
            return text
    return as_text(value)
