"""Cells and columns: typed values as text, and text as numbers and ids."""

import datetime
import re
import unicodedata
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "-", "\u2013", "\u2014", ".", "?"}
# What a spreadsheet shows for a formula that failed, in any language, or for a narrow column.
BROKEN = re.compile(r"(#[^\sa-z]{3,}[!?]|#N/[AVD]|#NV|Err:\d+|#{3,})( in cell \w+)?")
SHORTENED = re.compile(r"\d([.,]\d+)?[eE]\+(1[1-9]|[2-9]\d)")
# Marks a typed date at midnight, until the rest of its column shows whether that is a time.
MIDNIGHT = " 00:00:00.000"
# Comes between a number in a workbook and the label, such as F007, that its format makes of it.
SHOWN_AS = "\x1f#"
YES_NO = {"true": 1.0, "false": 0.0}
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))

_NUMBER = r"[+-]?(?=[{0}]?\d)(?:[1-9]\d{{0,2}}(?:[{1} ']\d{{3}})+|\d*)(?:[{0}]\d*)?(?:e[+-]?\d+)?"
NUMBERS = {
    mark: (re.compile(_NUMBER.format(mark, group), re.I), str.maketrans(mark, ".", f"{group} '"))
    for mark, group in (".,", ",.")
}
WHOLE = re.compile(r"(-?\d+)\.0+")


class Column:
    """Cells of text. Each distinct one is held, and parsed, once: row n is `texts[codes[n]]`.

    `role` is what the column means, and `use` what a reader then did with it.
    """

    def __init__(
        self, cells: ArrayLike, header: str = "", role: str = "", codes: np.ndarray | None = None
    ) -> None:
        """With `codes`, row n is `cells[codes[n]]`, and the cells are in the order of first use."""
        inner, self.texts = pd.factorize(np.asarray(cells, object))
        self.codes = inner.astype(np.int32)[slice(None) if codes is None else codes]
        self.role, self.use = role, ""
        self.rename(header)
        # The cells as a workbook's formats show them, where that differs.
        self.shown: Column | None = None

    @classmethod
    def of(cls, values: ArrayLike | pd.Series, header: str = "", role: str = "") -> "Column":
        """From typed values."""
        series = pd.Series(values)
        if series.dtype == object:  # 1 and True, which are equal, must not share a text
            return cls([as_text(value, MIDNIGHT) for value in series], header, role).timed()
        codes, distinct = pd.factorize(series, use_na_sentinel=False)
        texts = np.array([as_text(value, MIDNIGHT) for value in distinct], object)
        return cls(texts, header, role, codes).timed()

    def rename(self, header: str) -> None:
        self.header, self.label = header, repr(header[:60])

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def cells(self) -> np.ndarray:
        return np.asarray(self.texts[self.codes])

    def each(self, convert: Callable[[str], object], dtype: DTypeLike = object) -> np.ndarray:
        return np.array(list(map(convert, self.texts)), dtype)[self.codes]

    def mapped(self, convert: Callable[[str], str]) -> "Column":
        texts = np.array(list(map(convert, self.texts)), object)
        same = (texts == self.texts).all()
        return self if same else Column(texts, self.header, self.role, self.codes)

    def rewrite(self, convert: Callable[[str], str]) -> None:
        """As `mapped`, for a column that the account lists already."""
        changed = self.mapped(convert)  # with nothing parsed yet
        self.__dict__ = changed.__dict__ | {"use": self.use, "label": self.label}

    def take(self, rows: np.ndarray) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        taken = Column(self.texts[used], self.header, self.role, codes)
        taken.shown = self.shown and self.shown.take(rows)
        return taken

    def timed(self) -> "Column":
        """Among other times midnight is a time too. Otherwise it is a date without one."""
        if not any(text.endswith(MIDNIGHT) for text in self.texts):
            return self
        timed = any(re.search(r"\d:\d\d", text.removesuffix(MIDNIGHT)) for text in self.texts)
        return self.mapped(lambda text: text.replace(MIDNIGHT, " 00:00:00" if timed else ""))

    @cached_property
    def missing(self) -> np.ndarray:
        return self.each(is_missing, bool)

    @cached_property
    def given(self) -> list[str]:
        """The distinct cells that are not missing."""
        return [text for text in self.texts if not is_missing(text)]

    @cached_property
    def ids(self) -> "Column":
        """As typed, except that 7.0 is 7 in a column of whole numbers or beside a 7."""
        column = self.shown or self
        if ".0" not in "".join(column.texts):
            return column
        short = {text: without_point_zero(text) for text in column.texts}
        if not all(text.lstrip("-").isdigit() or is_missing(text) for text in short.values()):
            short = {old: new if new in short else old for old, new in short.items()}
        return column.mapped(short.__getitem__)

    @cached_property
    def both_ways(self) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct cell as a number with a decimal point, and with a decimal comma."""
        point, comma = (np.array([as_number(t, mark) for t in self.texts], float) for mark in ".,")
        return point, comma

    @property
    def rough(self) -> np.ndarray:
        """Numbers by row, good enough to tell what the column holds."""
        point, comma = self.both_ways
        return np.where(np.isnan(point), comma, point)[self.codes]

    @property
    def numeric(self) -> bool:
        return bool(self.given) and all(map(is_number, self.given))

    @property
    def binary(self) -> bool:
        return self.numeric and bool(np.isin(self.rough[~self.missing], (0, 1)).all())

    @property
    def distinct(self) -> bool:
        return len(self.texts) == len(self)

    @property
    def counts_rows(self) -> bool:
        """Whether the cells are 1, 2, 3, ..., or the same from 0, in any order."""
        if not (self.distinct and self.numeric):
            return False
        numbers = np.sort(self.rough)
        return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())

    def same_as(self, other: "Column") -> bool:
        return np.array_equal(self.texts, other.texts) and self.groups_as(other)

    def groups_as(self, other: "Column") -> bool:
        """Whether the two give different names to the same sets of rows."""
        return np.array_equal(self.codes, other.codes)


def clean(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE)).replace("\xa0", " ")
    text = text.strip(" \t\r\n\x1a").strip()
    # ="007" is how exports keep a spreadsheet from dropping the zeros.
    return text[2:-1] if '"' in text and text.startswith('="') and text.endswith('"') else text


def as_text(value: object, midnight: str = "") -> str:
    """A value from a spreadsheet or DataFrame, as someone would have typed it."""
    if isinstance(value, str):
        return clean(value)
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return str(int(value) if float(value).is_integer() and abs(float(value)) < 1e16 else value)
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, datetime.datetime) and value.tzinfo is None:
        return re.sub(" 00:00:00$", midnight, value.isoformat(" "))
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value)).removeprefix("0 days ")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING or text.startswith("#N/A in")


def as_number(text: str, mark: str = ".") -> float:
    """The number written with this decimal mark, and perhaps grouped in thousands; else NaN."""
    if text.isdigit() and text.isascii() and len(text) < 300:
        return float(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    pattern, plain = NUMBERS[mark]
    if not pattern.fullmatch(text):
        return YES_NO.get(text.lower(), np.nan)
    number = float(text.translate(plain))
    return number if abs(number) < np.inf else np.nan


def is_number(text: str) -> bool:
    return not (np.isnan(as_number(text)) and np.isnan(as_number(text, ",")))


def without_point_zero(text: str) -> str:
    return whole[1] if (whole := WHOLE.fullmatch(text)) else text


def loose_id(text: str) -> str:
    """What is left of an id without case, punctuation, and the zeros that spreadsheets drop."""
    if text.isdigit():
        return text.lstrip("0") or "0"
    text = re.sub(r"(\.\d*?)0+$", r"\1", without_point_zero(text)).casefold()
    text = re.sub(r"(?<![\d.])0+(?=\d)", "", text)
    return re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", text)


def natural_key(text: str) -> tuple[list[int | str], str]:
    """Sorts A2 before A10."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [int(part) if n % 2 else part for n, part in enumerate(parts)], text
