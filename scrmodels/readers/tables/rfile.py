"""R's data files (.RData, .rda, .rds), read as data: nothing in them is run."""

import bz2
import gzip
import lzma
import os
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import DTypeLike
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType, parse_data
from rdata.parser._parser import Parser, RObjectInfo

from scrmodels import limits
from scrmodels.errors import DataError
from scrmodels.readers.tables.cells import as_text
from scrmodels.sweeps import few_sweeps

UNPACKERS: dict[bytes, Callable[..., IO[bytes] | gzip.GzipFile]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
PIECE = 2**15
LATIN1_FLAG = 4


class RValue:
    """An R object, converted only as far as it is used: fitted models beside it cost nothing."""

    def __init__(self, parsed: RObject) -> None:
        self._parsed = _resolved(parsed)

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return dict(_pairs(self._parsed.attributes))

    @property
    def is_list(self) -> bool:
        return self._parsed.info.type == RObjectType.VEC

    @property
    def elements(self) -> list["RValue"]:
        return [RValue(element) for element in self._parsed.value] if self.is_list else []

    def labels(self, attribute: str) -> list[str]:
        """An attribute such as names or class, as text; empty if there is none."""
        if attribute not in self.attributes:
            return []
        return [as_text(label) for label in self.attributes[attribute].array().ravel()]

    def is_a(self, *classes: str) -> bool:
        return not set(classes).isdisjoint(self.labels("class"))

    def __getitem__(self, name: str) -> "RValue":
        return dict(zip(self.labels("names"), self.elements, strict=True))[name]

    def dimnames(self, axis: int) -> list[str]:
        """The labels along an axis of an array, if it has any."""
        given = self.attributes.get("dimnames")
        return [as_text(name) for name in given.elements[axis].array()] if given else []

    def array(self) -> np.ndarray:
        """A vector, factor or array. NA is NaN, or None in text."""
        values = self._parsed.value
        if self._parsed.info.type == RObjectType.STR:
            values = np.array([_text(string) for string in values], object)
        elif not isinstance(values, np.ndarray):
            return np.array([])
        elif "levels" in self.attributes:
            levels = np.array([None, *self.labels("levels")], object)
            values = levels[np.ma.filled(values, 0).astype(int)]
        elif np.ma.is_masked(values):
            values = np.ma.filled(values.astype(float), np.nan)
        elif self.is_a("integer64"):  # kept in the bits of doubles
            values = np.where(
                values.view(np.int64) == -(2**63), np.array(None), values.view(np.int64)
            )
        if "dim" in self.attributes:
            return np.asarray(values).reshape(self.attributes["dim"].array().astype(int), order="F")
        return np.asarray(values)


@few_sweeps()
def read_r(path: str | os.PathLike[str]) -> dict[str, RValue]:
    """The objects of a file by name. The one object of an .rds file is named after the file."""
    path = Path(path)
    with path.open("rb") as raw:
        unpack = UNPACKERS.get(raw.read(2), open)
    with r_damage_named(path.name), unpack(path, "rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata's remarks on the code of fitted models
        head = stream.read(2)
        several = head == b"RD"
        if several:
            head = stream.read(5)[3:]
        parser = _StreamParser(stream, path.name)
        if head == b"X\n":
            parsed = parser.parse_all().object
        else:
            data = head + parser.rest()
            parsed = parse_data(
                data, extension=".rds", altrep_constructor_dict=parser.compact
            ).object
    return dict(_pairs(parsed)) if several else {path.stem: RValue(parsed)}


@contextmanager
def r_damage_named(name: str) -> Iterator[None]:
    """A file may be cut short, or an object may lack the parts that its class promises."""
    unpacking = OSError, EOFError, lzma.LZMAError, zlib.error
    try:
        yield
    except DataError:
        raise
    except (*unpacking, ValueError, LookupError, TypeError, AssertionError, RuntimeError) as error:
        raise DataError(
            f"{name} cannot be read as an R data file ({error}). Save the object again by itself, "
            "with saveRDS."
        ) from error


class _StreamParser(Parser):
    """Parses while unpacking. rdata's own holds four copies of the data, and has no limit."""

    def __init__(self, stream: IO[bytes] | gzip.GzipFile, name: str) -> None:
        self.compact = {**DEFAULT_ALTREP_MAP, b"compact_intseq": self._sequence}
        self.compact[b"compact_realseq"] = self._sequence
        super().__init__(altrep_constructor_dict=self.compact)
        self._stream, self._name, self._size = stream, name, 0

    def _sequence(self, state: RObject) -> tuple[RObjectInfo, np.ndarray]:
        """Such as 9:1, which rdata 1.1 expands two values short."""
        length, start, step = state.value
        self._reserve(8 * int(length))
        return state.info, start + step * np.arange(int(length))

    def _reserve(self, size: int) -> None:
        self._size += size
        if self._size > limits.MAX_UNPACKED_BYTES:
            raise DataError(
                f"{self._name} unpacks to more than {limits.MAX_UNPACKED_BYTES:,} bytes. Save only "
                "the survey, with saveRDS, or export it with secr's write.capthist."
            )

    def _read(self, size: int) -> bytes:
        if size < 0 or len(data := self._stream.read(size)) < size:
            raise EOFError("it is cut short")
        return data

    def _parse_array_values(self, dtype: DTypeLike, length: int) -> np.ndarray:
        stored = np.dtype(dtype).newbyteorder(">")
        self._reserve(length * stored.itemsize)
        # Capture histories are mostly zeros, which take no memory until they are written.
        values = np.zeros(length, dtype)
        for start in range(0, length, PIECE):
            piece = values[start : start + PIECE]
            if (data := self._read(piece.nbytes)) != bytes(piece.nbytes):
                piece[:] = np.frombuffer(data, stored)
        return values

    def parse_string(self, length: int) -> bytes:
        self._reserve(length)
        return self._read(length)

    def rest(self) -> bytes:
        pieces = []
        while piece := self._stream.read(PIECE):
            self._reserve(len(piece))
            pieces.append(piece)
        return b"".join(pieces)


def _resolved(parsed: RObject) -> RObject:
    while parsed.referenced_object is not None:
        parsed = parsed.referenced_object
    return parsed


def _pairs(node: RObject | None) -> Iterator[tuple[str, RValue]]:
    while node is not None and node.info.type == RObjectType.LIST:
        value, following = node.value
        if node.tag is not None:
            yield str(_text(_resolved(node.tag).value)), RValue(value)
        node = following


def _text(string: RObject) -> str | None:
    if string.value is None:
        return None
    try:
        return str(string.value.decode("latin-1" if string.info.gp & LATIN1_FLAG else "utf-8"))
    except UnicodeDecodeError:
        return str(string.value.decode("cp1252", "replace"))
