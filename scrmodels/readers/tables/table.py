"""A table of text cells that knows where each row came from."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.cells import BROKEN, SHORTENED, Column, natural_key
from scrmodels.survey.notices import listed
from scrmodels.survey.projection import CrsLike

Parsed = TypeVar("Parsed")
COVARIATE = "covariate"
# What no id may hold, and what to say of it.
NOT_IDS = {
    re.compile(
        r"(?s).*[\x00-\x1f].*"
    ): "holds a line break or another unprintable sign. Retype it.",
    BROKEN: "is a spreadsheet's error, or a formula that was never calculated. Correct it.",
    SHORTENED: "is a long number that a spreadsheet has shortened. Store the column as text.",
}


@dataclass(eq=False)
class Table:
    """`columns` as the source has them and, once their roles are known, `cells`: the columns by
    role, or else by header. A selection of rows shares the whole table's cells, so that every
    session reads its numbers and dates by the evidence of the whole file.
    """

    name: str
    columns: list[Column]
    reading: Reading
    # The row of each record as a spreadsheet numbers it; None for an array.
    rows: np.ndarray | None = None
    delimiter: str | None = None
    from_secr: bool = False
    # What a GIS file or an R object holds beside its columns.
    crs: CrsLike | None = None
    usage: np.ndarray | None = None
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    spacing: float | None = None
    shapes: np.ndarray | None = None
    cells: dict[str, Column] = field(default_factory=dict)
    # By role: the names of the columns that share it, such as effort on each occasion.
    runs: dict[str, list[str]] = field(default_factory=dict)
    # By role: the names of the columns that came second.
    rivals: dict[str, list[str]] = field(default_factory=dict)
    # When each occasion starts, in seconds, if the columns of effort are headed by dates.
    days: np.ndarray | None = None
    selected: np.ndarray | slice = field(default_factory=lambda: slice(None))
    _parsed: dict[object, object] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, roles: Mapping[str, ArrayLike], reading: Reading) -> "Table":
        """From values whose meaning is known."""
        cells = {role: Column.of(values, role, role) for role, values in roles.items()}
        return cls(name, list(cells.values()), reading, cells=cells)

    def __len__(self) -> int:
        return len(self.columns[0] if isinstance(self.selected, slice) else self.selected)

    def __contains__(self, name: object) -> bool:
        return name in self.cells

    def __getitem__(self, name: str) -> np.ndarray:
        column = self.column(name)
        return np.asarray(column.texts[column.codes[self.selected]])

    def column(self, name: str) -> Column:
        """The whole column, which the account will show as used."""
        column = self.cells[name]
        column.use = column.use or column.role or COVARIATE
        return column

    def get(self, name: str) -> np.ndarray:
        return self[name] if name in self else np.full(len(self), "", object)

    @property
    def extras(self) -> list[str]:
        """The columns that have no role but that of a covariate."""
        return [name for name, column in self.cells.items() if column.role in ("", COVARIATE)]

    def header(self, name: str) -> str:
        return self.cells[name].header or self.cells[name].label

    def leave_out(self, names: list[str], why: str) -> None:
        for name in names:
            self.cells[name].use = "ignored"
        if names:
            self.reading.warn(f"{self.name}: left out {listed(names)}, {why}")

    def select(self, rows: np.ndarray) -> "Table":
        return replace(self, selected=np.arange(len(self.columns[0]))[self.selected][rows])

    def with_cells(self, cells: dict[str, Column]) -> "Table":
        return replace(self, cells=cells, _parsed={})

    def groups(self, name: str) -> Iterator[tuple[str, "Table"]]:
        """The rows of each id in a column, in the natural order of the ids."""
        positions = pd.Series(np.arange(len(self))).groupby(self.ids(name)).indices
        labels = sorted(positions.keys() - {""}, key=natural_key)
        spellings = Counter(map(str.casefold, labels))
        if alike := [label for label in labels if spellings[label.casefold()] > 1]:
            raise DataError(
                f"{self.name}: {name} {listed(alike)} differ only in case. Spell alike."
            )
        for label in labels:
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
        if rows.any():
            cells, header = self[name], self.header(name)
            self.fault(rows, lambda n: f"{header} {cells[n][:60]!r} {problem}")

    def refuse_like(self, name: str, *patterns: re.Pattern[str]) -> np.ndarray:
        """A fault for each cell that is one of these of `NOT_IDS`. Returns which are."""
        column, refused = self.column(name), np.zeros(len(self), bool)
        for pattern in patterns:
            found = self.once((pattern, name), partial(column.each, pattern.fullmatch, bool))
            self.refuse(name, found[self.selected], NOT_IDS[pattern])
            refused |= found[self.selected]
        return refused

    def once(self, key: object, parse: Callable[[], Parsed]) -> Parsed:
        if key not in self._parsed:
            self._parsed[key] = parse()
        return cast(Parsed, self._parsed[key])

    def ids(self, name: str) -> np.ndarray:
        codes, ids = self.coded_ids(name)
        return np.asarray(ids[codes])

    def coded_ids(
        self, name: str, remedy: str = "Fill it in, or remove the row."
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's position among the distinct ids, and those ids in the order of first use."""
        column = self.column(name).ids
        codes, used = pd.factorize(column.codes[self.selected])
        ids = column.texts[used]
        self.fault((ids == "")[codes], lambda _: f"{self.header(name)} is missing. {remedy}")
        self.refuse_like(name, *NOT_IDS)
        return codes, ids

    def missing(self, name: str) -> np.ndarray:
        return np.asarray(self.column(name).missing[self.selected])

    def numbers(
        self, name: str, *, optional: bool = False, remedy: str = "Correct it."
    ) -> np.ndarray:
        """NaN where a cell is missing or faulty."""
        values, unclear = (part[self.selected] for part in self._numbers(name))
        self.refuse(name, unclear, "may hold decimals or thousands. Pass decimal='.' or ','.")
        unread, missing = np.isnan(values) & ~unclear, self.missing(name)
        if unread.any() and name not in self.extras:
            unread &= ~self.refuse_like(name, BROKEN)
        self.refuse(name, unread & ~missing, f"is not a number. {remedy}")
        if not optional:
            problem = f"{self.header(name)} is missing. Fill it in, or remove the row."
            self.fault(unread & missing, lambda _: problem)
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
        levels = self.once(("levels", name), lambda: self._levels(name))
        return self.numbers(name, optional=True) if levels is None else levels[self.selected]

    def _levels(self, name: str) -> np.ndarray | None:
        column, whole = self.column(name), replace(self, selected=slice(None))
        if broken := dict.fromkeys(filter(BROKEN.fullmatch, column.given)):
            self.reading.warn(f"{self.name}: in {name}, took {listed(broken, 3)} as missing.")
            column.rewrite(lambda text: "" if text in broken else text)
            self._parsed.pop(("numbers", name), None)
        values, unclear = self._numbers(name)
        words = ~column.missing & np.isnan(values) & ~unclear
        if not words.any():
            return None
        if words.sum() <= 0.2 * (~column.missing).sum():
            first = int(words.argmax())
            self.reading.warn(
                f"{whole.where(first)}: {name} {whole[name][first]!r} is not a number, so the "
                "whole column was read as categories. Correct it if it holds measurements."
            )
        # The commonest spelling stands for the others. Short codes, such as Aa and AA, may differ.
        uses = dict(zip(column.texts, np.bincount(column.codes), strict=True))
        usual: dict[str, str] = {}
        level: dict[str, str] = {}
        for text in sorted(column.given, key=lambda text: (-uses[text], text.swapcase())):
            key = " ".join(text.casefold().split())
            code = len(key) <= 2 and key not in ("y", "n", "no", "on")
            level[text] = text if code else usual.setdefault(key, text)
        if merged := [f"{old!r} as {new!r}" for old, new in level.items() if old != new]:
            self.reading.warn(f"{self.name}: in {name}, read {listed(merged)}.")
        return column.each(level.get)

    def _numbers(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The whole column's values, and which cells could be read in two ways."""

        def parse() -> tuple[np.ndarray, np.ndarray]:
            column = self.column(name)
            (point, comma), codes = column.both_ways, column.codes
            unclear = np.abs(point - comma) > 0
            mark = self.reading.decimal if self.delimiter else None
            if mark is None and unclear.any():
                mark = self._decimal_mark(name, "".join(column.texts[unclear]))
            if mark is None:
                return np.where(unclear, np.nan, np.fmax(point, comma))[codes], unclear[codes]
            first, second = (point, comma) if mark == "." else (comma, point)
            return np.where(np.isnan(first), second, first)[codes], np.zeros(len(codes), bool)

        return self.once(("numbers", name), parse)

    def _decimal_mark(self, name: str, unclear: str) -> str | None:
        """What 1.234 or 1,234 means: as this column's other numbers say, or else the table's."""
        if self.delimiter is None:  # a spreadsheet's or DataFrame's own numbers have points
            return self.reading.decimal if "," in unclear else "."
        labels = ("trap", "animal", "session", "date", "time", "usage")
        for names in [name], [column for column in self.cells if column not in labels]:
            marks = set()
            for point, comma in (self.cells[column].both_ways for column in names):
                marks |= {"."} if (np.isnan(comma) & ~np.isnan(point)).any() else set()
                marks |= {","} if (np.isnan(point) & ~np.isnan(comma)).any() else set()
            if marks == {","} and "." in unclear and self.delimiter != ";":
                return None  # too little evidence to make 365.125 a thousand times larger
            if marks:
                return marks.pop() if len(marks) == 1 else None
        usual, other = ",." if self.delimiter == ";" else ".,"
        return None if other in unclear else usual
