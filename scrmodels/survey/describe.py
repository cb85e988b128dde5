"""Summaries as they are printed."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd


class Summary(pd.Series):
    """Figures, shown with the account of their reading that is in `attrs`."""

    def __repr__(self) -> str:
        return "\n".join([repr(pd.Series(self)), *account_lines(self.attrs.get("account", ()))])


def summarised(figures: Mapping[str, float], account: Sequence[str]) -> Summary:
    summary = Summary(figures, dtype=object)
    summary.attrs["account"] = account
    return summary


class SummaryTable(pd.DataFrame):
    """A `Summary` with a column for each session."""

    def __repr__(self) -> str:
        return "\n".join([repr(pd.DataFrame(self)), *account_lines(self.attrs.get("account", ()))])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def account_lines(account: Sequence[str]) -> list[str]:
    return ["How the data were read:", *(f"- {line}" for line in account)] if account else []


def covariate_lines(surveys: Iterable[Mapping[str, Iterable[str]]]) -> list[str]:
    """From each survey's covariates by the level at which they vary."""
    names: dict[str, dict[str, None]] = {}
    for levels in surveys:
        for level, columns in levels.items():
            names.setdefault(level, {}).update(dict.fromkeys(columns))
    return [f"{level} covariates: {', '.join(found)}" for level, found in names.items() if found]


def as_text(title: str, summary: pd.Series | pd.DataFrame, notes: list[str]) -> str:
    table = pd.DataFrame(summary).map(figure).to_string(header=summary.ndim == 2)
    return "\n".join([title, table, *notes, *account_lines(summary.attrs["account"])])


def figure(value: float) -> str:
    if np.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
