"""Single cells: typed values as text, and text as numbers and ids."""

import datetime
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "-", "\u2013", "\u2014", ".", "?"}
YES_NO = {"true": 1.0, "false": 0.0}
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))

_NUMBER = r"[+-]?(?=[{0}]?\d)(?:[1-9]\d{{0,2}}(?:[{1} ']\d{{3}})+|\d*)(?:[{0}]\d*)?(?:e[+-]?\d+)?"
NUMBERS = {
    mark: (re.compile(_NUMBER.format(mark, group), re.I), str.maketrans(mark, ".", f"{group} '"))
    for mark, group in (".,", ",.")
}
WHOLE = re.compile(r"(-?\d+)\.0+")


def each_distinct(cells: Any, convert: Callable[[Any], Any], dtype: Any = object) -> np.ndarray:
    """`convert` of every cell, called once for each distinct value."""
    codes, values = pd.factorize(cells, use_na_sentinel=False)
    return np.array([convert(value) for value in values], dtype)[codes]


def clean(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE)).replace("\xa0", " ")
    text = text.strip(" \t\r\n\x1a").strip()
    # ="007" is how exports keep a spreadsheet from dropping the zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def as_text(value: Any) -> str:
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
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value)).removeprefix("0 days ")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def column_as_text(values: Any) -> np.ndarray:
    column = pd.Series(values)
    if column.dtype.kind == "M" and (column.dropna() != column.dropna().dt.normalize()).any():
        # Among other times, midnight is a time too.
        return np.where(column.isna(), "", column.astype(str).to_numpy(object))
    if column.dtype == object:
        return np.array([as_text(value) for value in column], object)
    return each_distinct(column, as_text)


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def as_number(text: str, mark: str = ".") -> float:
    """The number written with this decimal mark, and perhaps grouped in thousands; else NaN."""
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


def as_ids(cells: np.ndarray) -> np.ndarray:
    """Ids as typed, except that 7.0 is 7 in a column of whole numbers or beside a 7."""
    codes, values = pd.factorize(cells)
    short = [without_point_zero(value) for value in values]
    if not all(value.lstrip("-").isdigit() or is_missing(value) for value in short):
        typed = set(values)
        short = [new if new in typed else old for old, new in zip(values, short, strict=True)]
    return np.array(short, object)[codes]


def loose_id(text: str) -> str:
    """What is left of an id without case, punctuation, and the zeros that spreadsheets drop."""
    if text.isdigit():
        return text.lstrip("0") or "0"
    text = re.sub(r"(\.\d*?)0+$", r"\1", without_point_zero(text)).casefold()
    text = re.sub(r"(?<![\d.])0+(?=\d)", "", text)
    return re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", text)


def natural_key(text: str) -> tuple[list[Any], str]:
    """Sorts A2 before A10."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [int(part) if n % 2 else part for n, part in enumerate(parts)], text
