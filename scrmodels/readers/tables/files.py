"""Files as bytes: their paths, their limits, and the encodings of their text."""

import codecs
import csv
import gzip
import os
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from scrmodels import limits
from scrmodels.errors import DataError
from scrmodels.readers.reading import Reading

Stream = IO[bytes] | IO[str] | gzip.GzipFile
SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
GZIP, ZIP, OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The stand-ins for bytes that are not UTF-8, and what those bytes mean on Western Windows.
WESTERN = {0xDC00 + n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 256)}


def split_path(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """A file, and the sheet, layer or object named after a #."""
    text = os.fspath(source)
    whole, before = Path(text).expanduser(), Path(text.rpartition("#")[0]).expanduser()
    if not whole.exists() and before.is_file():
        return before, text.rpartition("#")[2]
    if not whole.exists():
        raise FileNotFoundError(f"There is no file {text}. The working folder is {Path.cwd()}.")
    return whole, None


def read_limited(stream: Stream, name: str, *, table: bool = True) -> bytes:
    """All of a stream. Where it can be, it is measured first, so that refusing takes no memory."""
    if getattr(stream, "seekable", bool)():
        start = stream.tell()
        for _ in _pieces(stream, name, table):
            pass
        stream.seek(start)
        table = False
    return b"".join(_pieces(stream, name, table))


def _pieces(stream: Stream, name: str, table: bool) -> Iterator[bytes]:
    size = lines = width = 0
    while read := stream.read(2**22):
        piece = read.encode() if isinstance(read, str) else read
        if not size:
            table &= not piece.startswith((GZIP, ZIP, OLD_EXCEL))
            line_end = max(b"\n", b"\r", key=piece.count)
            width = _usual_width(piece) if table else 0
        check_size(size := size + len(piece), name)
        if table:
            check_shape((lines := lines + piece.count(line_end)) - 1, width, name)
        yield piece


def _usual_width(start: bytes) -> int:
    """How many cells the first lines of a text have, before its delimiter is known."""
    lines = [line.decode("latin-1") for line in start.replace(b"\0", b"").splitlines()[:200]]
    lines = [line for line in lines if line.strip()] or [""]
    for delimiter in DELIMITERS:
        try:
            rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            if (width := statistics.median_low(map(len, rows))) > 1:
                return width
        except (csv.Error, ValueError):
            continue
    return 1


def read_bytes(path: Path, *, table: bool = True) -> bytes:
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name a file in it.")
    check_size(path.stat().st_size, path.name)
    with path.open("rb") as stream:
        return read_limited(stream, path.name, table=table)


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


def as_utf8(data: bytes, name: str, reading: Reading) -> bytes:
    given = reading.encoding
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
        reading.warn(
            f"{name} is not UTF-8, so it was read as Western European text: {doubt!r}. If that "
            "looks wrong, save it as UTF-8, or pass an encoding such as 'cp1250' or 'cp1251'."
        )
    return text.encode()
