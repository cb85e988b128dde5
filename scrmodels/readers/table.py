"""A table of text cells that knows where each row came from."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.cells import (
    as_ids,
    as_number,
    each_distinct,
    is_missing,
    natural_key,
)
from scrmodels.readers.names import SPELLINGS
from scrmodels.readers.reading import Reading, listed, notify

CONTROL = re.compile(r"[\x00-\x1f]")


@dataclass(eq=False)
class Table:
    """Columns by role, or else by header. A selection of rows shares the whole table's cells, so
    that every session reads its numbers and dates by the evidence of the whole file.
    """

    name: str
    cells: dict[str, np.ndarray]
    reading: Reading
    # The row of each record as a spreadsheet numbers it; None for an array.
    rows: np.ndarray | None = None
    headers: dict[str, str] = field(default_factory=dict)
    delimiter: str | None = None
    from_secr: bool = False
    selected: Any = field(default_factory=lambda: slice(None))
    _parsed: dict[Any, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        whole = len(next(iter(self.cells.values())))
        return whole if isinstance(self.selected, slice) else len(self.selected)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __getitem__(self, name: str) -> np.ndarray:
        return self.cells[name][self.selected]

    @property
    def extras(self) -> list[str]:
        """The columns that have no role."""
        return [name for name in self.cells if name not in SPELLINGS]

    def header(self, name: str) -> str:
        return self.headers.get(name, name)

    def select(self, rows: np.ndarray) -> "Table":
        whole = isinstance(self.selected, slice)
        return replace(self, selected=(np.arange(len(self)) if whole else self.selected)[rows])

    def only(self, *names: str) -> "Table":
        return replace(self, cells={name: self.cells[name] for name in names}, _parsed={})

    def groups(self, name: str) -> Iterator[tuple[str, "Table"]]:
        """The rows of each id in a column, in the natural order of the ids."""
        positions = pd.Series(np.arange(len(self))).groupby(self.ids(name)).indices
        for label in sorted(positions.keys() - {""}, key=natural_key):
            yield label, self.select(positions[label])

    def where(self, position: int) -> str:
        return self.name if self.rows is None else f"{self.name}, row {self.row(position)}"

    def row(self, position: int) -> int:
        whole = position if isinstance(self.selected, slice) else self.selected[position]
        return int(whole + 1 if self.rows is None else self.rows[whole])

    def fault(self, rows: np.ndarray, describe: Callable[[int], str]) -> None:
        faulty = np.flatnonzero(rows).tolist()
        self.reading.faults += [f"{self.where(n)}: {describe(n)}" for n in faulty]

    def refuse(self, name: str, rows: np.ndarray, problem: str) -> None:
        """A fault for each of these cells, quoting it."""
        cells, header = self[name], self.header(name)
        self.fault(rows, lambda n: f"{header} {cells[n][:60]!r} {problem}")

    def once(self, key: Any, parse: Callable[[], Any]) -> Any:
        if key not in self._parsed:
            self._parsed[key] = parse()
        return self._parsed[key]

    def ids(self, name: str, remedy: str = "Fill it in, or remove the row.") -> np.ndarray:
        ids: np.ndarray = self.once(("ids", name), lambda: as_ids(self.cells[name]))[self.selected]
        self.fault(ids == "", lambda _: f"{self.header(name)} is missing. {remedy}")
        if CONTROL.search("".join(ids)):
            broken = each_distinct(ids, lambda text: bool(CONTROL.search(text)), bool)
            self.refuse(name, broken, "holds a line break or another unprintable sign. Retype it.")
        return ids

    def missing(self, name: str) -> np.ndarray:
        whole = self.once(
            ("missing", name), lambda: each_distinct(self.cells[name], is_missing, bool)
        )
        return np.asarray(whole[self.selected])

    def numbers(
        self, name: str, *, optional: bool = False, remedy: str = "Correct it."
    ) -> np.ndarray:
        """NaN where a cell is missing or faulty."""
        values, unclear = (part[self.selected] for part in self._numbers(name))
        self.refuse(name, unclear, "may hold decimals or thousands. Pass decimal='.' or ','.")
        missing = self.missing(name)
        self.refuse(name, np.isnan(values) & ~unclear & ~missing, f"is not a number. {remedy}")
        if not optional:
            self.fault(
                missing, lambda _: f"{self.header(name)} is missing. Fill it in, or remove the row."
            )
        return values

    def plain_numbers(self, name: str) -> np.ndarray:
        """As `numbers`, but finding no fault."""
        return self._numbers(name)[0][self.selected]

    def whole_numbers(self, name: str, *, optional: bool = False) -> np.ndarray:
        values = self.numbers(name, optional=optional)
        bad = (values < 0) | (values % 1 > 0) | (values > 2**31)
        self.refuse(name, bad, "is not a whole number from 0 to two billion. Correct it.")
        return np.where(bad, np.nan, values)

    def values(self, name: str) -> np.ndarray:
        """A covariate: floats if the whole column is numbers, and otherwise text."""
        if self.once(("numeric", name), lambda: self._is_numeric(name)):
            return self.numbers(name, optional=True)
        return np.where(self.missing(name), np.array(None), self[name])

    def _is_numeric(self, name: str) -> bool:
        codes, texts = pd.factorize(self.cells[name])
        given = ~each_distinct(texts, is_missing, bool)[codes]
        values, unclear = self._numbers(name)
        words = given & np.isnan(values) & ~unclear
        if 0 < words.sum() <= 0.2 * given.sum():
            whole, first = replace(self, selected=slice(None)), int(words.argmax())
            notify(
                f"{whole.where(first)}: {name} {whole[name][first]!r} is not a number, so the "
                "whole column was read as categories. Correct it if it holds measurements."
            )
        return not words.any()

    def _numbers(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The whole column's values, and which cells could be read in two ways."""

        def parse() -> tuple[np.ndarray, np.ndarray]:
            codes, texts, point, comma = self._both_ways(name)
            unclear = np.abs(point - comma) > 0
            mark = self.reading.decimal if self.delimiter else None
            if mark is None and unclear.any():
                mark = self._decimal_mark(name, "".join(texts[unclear]))
            if mark is None:
                return np.where(unclear, np.nan, np.fmax(point, comma))[codes], unclear[codes]
            first, second = (point, comma) if mark == "." else (comma, point)
            return np.where(np.isnan(first), second, first)[codes], np.zeros(len(codes), bool)

        parsed: tuple[np.ndarray, np.ndarray] = self.once(("numbers", name), parse)
        return parsed

    def _both_ways(self, name: str) -> tuple[np.ndarray, ...]:
        def parse() -> tuple[np.ndarray, ...]:
            codes, texts = pd.factorize(self.cells[name])
            point, comma = (np.array([as_number(text, m) for text in texts], float) for m in ".,")
            return codes, texts, point, comma

        parsed: tuple[np.ndarray, ...] = self.once(("both ways", name), parse)
        return parsed

    def _decimal_mark(self, name: str, unclear: str) -> str | None:
        """What 1.234 or 1,234 means: as this column's other numbers say, or else the table's."""
        if self.delimiter is None:  # a spreadsheet's or DataFrame's own numbers have points
            return self.reading.decimal if "," in unclear else "."
        labels = ("trap", "animal", "session", "date", "time", "usage")
        measured = [column for column in self.cells if column not in labels]
        for names in [name], measured:
            marks = set()
            for column in names:
                _, _, point, comma = self._both_ways(column)
                marks |= {"."} if (np.isnan(comma) & ~np.isnan(point)).any() else set()
                marks |= {","} if (np.isnan(point) & ~np.isnan(comma)).any() else set()
            if marks == {","} and "." in unclear and self.delimiter != ";":
                return None  # too little evidence to make 365.125 a thousand times larger
            if marks:
                return marks.pop() if len(marks) == 1 else None
        usual, other = ",." if self.delimiter == ";" else ".,"
        return None if other in unclear else usual

    def one_species(self) -> "Table":
        """The rows of the species asked for. Several species are never pooled unasked."""
        wanted = self.reading.species
        if "species" not in self:
            if wanted is not None:
                raise DataError(f"{self.name} has no species column. Name it in columns=.")
            return self
        names = each_distinct(self["species"], str.casefold)
        found = sorted(dict(zip(names, self["species"], strict=True)).values())
        found = [name for name in found if name]
        if wanted is None and len(found) < 2:
            return self
        if wanted is None or not (rows := names == wanted.strip().casefold()).any():
            problem = "several species" if wanted is None else f"no {wanted!r}"
            raise DataError(
                f"{self.name} holds {problem}. Pass species= with one of: {listed(found, 30)}."
            )
        return self.select(rows)
