"""The estimates, as a table and as figures."""

from collections.abc import Iterator

import numpy as np
import shapely

from scrmodels.inference.convergence import parameter_names
from scrmodels.results import plots
from scrmodels.results.predict import can_predict_detection
from scrmodels.results.reporting.page import (
    Html,
    case_words,
    figure,
    map_height,
    noted,
    number,
    table,
    tag,
)
from scrmodels.results.reporting.subject import Subject
from scrmodels.results.units import units_of
from scrmodels.survey.plot import COLOURS

MAX_SESSIONS_MAPPED = 6
MAX_ROWS = 40
MAPS = {
    "realised_mean": "Where the activity centres are estimated to be. Far from the detectors the "
    "map is flat for lack of data.",
    "realised_sd": "The uncertainty of that map.",
    "expected_mean": "The density that the covariates predict.",
}


def estimates(fit: Subject) -> Iterator[Html]:
    names = [name for name in parameter_names(fit.shown) if not is_of_formula(fit, name)]
    yield estimate_table(fit, [name for name in names if "event" not in fit.shown[name].attrs])
    typical = " Values are for average covariates, before any response to capture."
    yield tag(
        "p.note",
        "The true value lies in its 95% interval with a probability of 0.95, if the model is "
        "right. ESS is the effective number of draws, and R-hat is near 1 when the chains agree.",
        typical if {"baseline", "sigma"} & set(fit.formulas) else "",
    )
    yield tag("div.figures", *_maps(fit), *_plots(fit))


def is_of_formula(fit: Subject, name: str) -> bool:
    """Whether it is a coefficient or the like, which belongs with the effects."""
    of_groups = [f"{sd.removesuffix('_sd')}_effect" for sd in fit.random_sds]
    return name.endswith(("_coef", "_intercept")) or name in (*fit.random_sds, *of_groups)


def estimate_table(fit: Subject, names: list[str]) -> Html:
    rows: list[list[object]] = []
    for name in names:
        (unit,), labels = units_of(fit.posterior, [name], fit.per), fit.labels(name)
        meaning = " ".join(filter(None, [fit.meaning(name), unit and f"({unit})"]))
        if len(labels) > MAX_ROWS:
            meaning += f" Only the first {MAX_ROWS} are shown."
        for label in labels[:MAX_ROWS]:
            sd, ess, r_hat = (fit.table.at[label, key] for key in ("sd", "ess_bulk", "r_hat"))
            rest = [number(sd), number(ess, whole=True), "" if np.isnan(r_hat) else f"{r_hat:.3f}"]
            rows.append([noted(label, meaning), *fit.estimate(label), *rest])
            meaning = ""
    return table(["parameter", "median", "95% interval", "SD", "ESS", "R-hat"], rows, long=[2])


def _maps(fit: Subject) -> Iterator[Html]:
    has_centres = "undetected" in fit.groups or {"s", "z", "D"} <= set(fit.posterior)
    if not has_centres or fit.data is None:
        return
    surfaces = ["realised_mean", "realised_sd"]
    if "density" in fit.formulas and "expected_mean" in fit.groups.get("density", ()):
        varies = set(fit.formulas["density"].variables) & {"x", "y", *fit.habitat().layers}
        surfaces += ["expected_mean"] * bool(varies and "D" not in fit.note("refusals"))
    sessions: list[str | None] = [*fit.sessions] or [None]
    # Many sessions are mapped at even steps, from the first to the last.
    places = np.linspace(0, len(sessions) - 1, min(len(sessions), MAX_SESSIONS_MAPPED)).round()
    for place in places.astype(int):
        for surface in surfaces if len(sessions) <= 2 or not place else surfaces[:1]:
            session, caption = sessions[place], MAPS[surface]
            if place and surface == surfaces[0]:
                caption = f"The estimated density in session {session}."
            options = {"session": session, "per": fit.per}
            height = map_height(shapely.get_coordinates(fit.habitat(place).geometry))
            yield figure(caption, height, plots.plot_density, fit.idata, surface, **options)


def _plots(fit: Subject) -> Iterator[Html]:
    if "intervals" in fit.note("settings"):
        for name in plots.over_time(fit):
            if name in fit.note("meanings") and np.ptp(fit.draws(name), axis=1).max() > 1e-9:
                caption, per = f"Over time: {fit.meaning(name)}.", fit.per
                per = per if name in fit.densities else None
                yield figure(caption, 3.8, plots.plot_trajectory, fit.idata, name, per=per)
    elif "N" in fit.posterior:
        yield figure(f"The estimated {fit.meaning('N')}.", 3.8, plots.plot_abundance, fit.idata)
    if can_predict_detection(fit):
        cases, caption = fit.typical_cases(), "How detection falls with distance"
        if len(cases) > len(COLOURS):
            cases = cases[:1]
            caption += f", where {case_words(cases.iloc[0].to_dict())}"
        yield figure(f"{caption}.", 3.8, plots.plot_detection, fit.idata, cases)
