"""A fit as one self-contained HTML page."""

import base64
import io
import os
from collections.abc import Callable, Iterator
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from scrmodels.compat import Fit
from scrmodels.files import atomic_path
from scrmodels.results import plots
from scrmodels.results.predict import can_predict_detection
from scrmodels.results.stored import Stored
from scrmodels.results.summary import summary
from scrmodels.results.units import in_unit

MAX_SESSIONS_MAPPED = 6
MAX_PRIORS_PLOTTED = 3
MEANINGS = {
    "N": "number of animals",
    "D": "expected density",
    "D_mean": "expected density, averaged over the habitat",
    "sigma": "distance scale of detection",
    "p0": "chance of detection at distance 0",
    "lam0": "rate of detection at distance 0",
    "psi": "share of the max_n slots that are animals",
}
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
.scroll { overflow-x: auto }
pre { white-space: pre-wrap }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e5e5e5; text-align: left }
td.number, th.number { text-align: right }
.doubts { background: #fff4e0; border-left: 5px solid #e69f00; padding: .3rem 1rem }
.headline { font-size: 1.2rem }
img { width: 30rem; max-width: 100%; vertical-align: top }
"""


def write_report(
    idata: Fit, path: str | os.PathLike[str], *, title: str | None = None, per: str | None = None
) -> None:
    """Write the data summary, estimates, maps, warnings, priors and what to cite as one page."""
    stored, table = Stored(idata), summary(idata, per=per)
    stored.groups["posterior"] = in_unit(stored.posterior, per)
    subject = "Abundance estimated" if "N" in stored.posterior else "Estimates made"
    heading = escape(title or f"{subject} with {stored.builder}")
    versions, doubts = stored.note("versions"), stored.note("warnings")
    draws = "{chain} chains of {draw} draws".format_map(stored.posterior.sizes)
    software = f"scrmodels {versions['scrmodels']}, with PyMC {versions['pymc']}."
    settings = stored.note("settings") | {"random_seed": stored.posterior.attrs["random_seed"]}
    body = [
        f"<h1>{heading}</h1>",
        f"<p class='headline'>{escape(_headline(stored, table) + _events(stored))}</p>",
        f"<div class='doubts'><p><b>Read these warnings before using the estimates.</b></p>"
        f"{_list(doubts)}</div>"
        if doubts
        else "<p>The checks of sampling and of numerical accuracy raised no warning. They do not "
        "test whether the model suits the animals.</p>",
        f"<h2>Estimates</h2>{_estimates(stored, table)}",
        f"<p>From {draws}. Each interval holds 95% of the posterior. ESS is the effective number "
        "of draws, and R-hat is near 1 when the chains agree.</p>",
        f"<h2>Figures</h2>{''.join(_figures(idata, stored, per))}",
        _data(stored) if "survey" in stored.groups else "",
        f"<h2>Priors</h2>{_pairs(stored.note('priors'))}",
        f"<h2>Settings</h2>{_pairs({k: v for k, v in settings.items() if v is not None})}",
        f"<h2>What to cite</h2>{_list([*stored.note('sources'), software])}",
    ]
    page = (
        "<!DOCTYPE html>\n<html lang='en'><head><meta charset='utf-8'>"
        "<meta name='viewport' content='width=device-width, initial-scale=1'>"
        f"<title>{heading}</title><style>{STYLE}</style></head><body>\n"
    ) + "\n".join([*body, "</body></html>\n"])
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _headline(stored: Stored, table: pd.DataFrame) -> str:
    if "N" not in stored.posterior:
        return "This model has no variable N, so it gives no abundance."
    if "N" not in table.index:
        return "Abundance is estimated for each session or visit, in the table below."
    where = "were exposed to the traps" if "survey" in stored.groups else "are estimated"
    where = "have their activity centres in the habitat" if "habitat" in stored.groups else where
    where = f"animals {where}" if stored.counted == "animals" else "calls came from the habitat"
    median, lower, upper = table.loc["N", ["median", "lower", "upper"]]
    text = f"About {median:,.0f} {where} (95% interval {lower:,.0f} to {upper:,.0f})."
    density = "D_mean" if "D_mean" in table.index else "D"
    if density not in table.index:
        return text + " This model has no area, so it gives no density."
    median, lower, upper = map(_number, table.loc[density, ["median", "lower", "upper"]])
    unit = stored.posterior[density].attrs.get("units", "")
    return f"{text} Density is {median} {unit} ({lower} to {upper})."


def _events(stored: Stored) -> str:
    """A variable that is 1 or 0 names what it stands for in its attribute `event`."""
    return "".join(
        f" The probability that {draws.attrs['event']} is {float(draws.mean()):.2f}."
        for draws in stored.posterior.values()
        if "event" in draws.attrs
    )


def _data(stored: Stored) -> str:
    habitats = (group for name, group in stored.groups.items() if name.startswith("habitat"))
    accounts = dict.fromkeys(group.attrs.get("account", "") for group in habitats)
    added = [f"\n{k}: {g.described}" for k, g in stored.groups.items() if "described" in g.attrs]
    text = "\n".join([str(stored.survey()), *accounts, *added]).rstrip()
    return f"<h2>Data</h2><pre>{escape(text)}</pre>"


def _estimates(stored: Stored, table: pd.DataFrame) -> str:
    titles = ["mean", "SD", "median", "lower", "upper", "ESS", "R-hat"]
    rows = [
        "<th>parameter</th><th>meaning</th>"
        + "".join(f"<th class='number'>{t}</th>" for t in titles)
    ]
    meanings = MEANINGS | stored.note("meanings")
    for label, row in table.iterrows():
        name = str(label).partition("[")[0]
        unit = stored.posterior[name].attrs.get("units")
        meaning = meanings.get(name, "") + (f" ({unit})" if unit else "")
        numbers = [*map(_number, row[["mean", "sd", "median", "lower", "upper", "ess_bulk"]])]
        numbers.append("" if np.isnan(row["r_hat"]) else f"{row['r_hat']:.3f}")
        cells = "".join(f"<td class='number'>{number}</td>" for number in numbers)
        rows.append(f"<th>{escape(str(label))}</th><td>{escape(meaning)}</td>{cells}")
    return _table(rows)


def _figures(idata: Fit, stored: Stored, per: str | None) -> Iterator[str]:
    has_centres = "undetected" in stored.groups or {"s", "z", "D"} <= set(stored.posterior)
    sessions: list[str | None] = [*stored.sessions[:MAX_SESSIONS_MAPPED]] or [None]
    for session in sessions if has_centres and "survey" in stored.groups else []:
        for surface in ("realised_mean", "realised_sd"):
            text = f"Map of density, {surface}" + (f", session {session}" if session else "")
            yield _image(text, 5.0, plots.plot_density, idata, surface, session=session, per=per)
    if "intervals" in stored.note("settings"):
        for key in plots.over_time(stored):
            if key in stored.note("meanings") and np.ptp(stored.draws(key), axis=1).max() > 1e-9:
                yield _image(f"The trajectory of {key}", 3.8, plots.plot_trajectory, idata, key)
    elif "N" in stored.posterior:
        yield _image("The posterior of abundance", 3.8, plots.plot_abundance, idata)
    if can_predict_detection(stored):
        yield _image("The detection curve", 3.8, plots.plot_detection, idata)
    prior = stored.groups.get("prior", xr.Dataset())
    varying = [name for name, draws in prior.items() if draws.ndim == 2 and np.ptp(draws.data)]
    for name in [name for name in varying if name in stored.note("priors")][:MAX_PRIORS_PLOTTED]:
        yield _image(f"The prior and posterior of {name}", 3.8, plots.plot_prior, idata, name)


def _image(
    text: str, height: float, plot: Callable[..., object], *arguments: object, **options: object
) -> str:
    figure, data = Figure((6.0, height), layout="constrained"), io.BytesIO()
    plot(*arguments, ax=figure.subplots(), **options)
    figure.savefig(data, format="png", dpi=130)
    source = base64.b64encode(data.getvalue()).decode()
    return f"<img alt='{escape(text)}' src='data:image/png;base64,{source}'>"


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _pairs(values: dict[str, object]) -> str:
    text = {name: _number(v) if isinstance(v, float) else str(v) for name, v in values.items()}
    return _table([f"<th>{escape(name)}</th><td>{escape(v)}</td>" for name, v in text.items()])


def _table(rows: list[str]) -> str:
    return f"<div class='scroll'><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table></div>"


def _list(items: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"
