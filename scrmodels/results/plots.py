"""Plots of a fit. Each takes and returns matplotlib axes."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.patches import PathPatch
from matplotlib.ticker import MaxNLocator

from scrmodels.compat import Fit
from scrmodels.habitat.habitat import Habitat
from scrmodels.inference.convergence import scalar_draws
from scrmodels.results.maps import density_map
from scrmodels.results.predict import Covariates, as_frame, detection_draws, require_detection
from scrmodels.results.stored import Stored
from scrmodels.results.units import factor, units_of
from scrmodels.survey.plot import BLUE, COLOURS, VERMILION, draw_shapes, outline
from scrmodels.survey.traps import Traps

MAX_TRAPS_DRAWN = 2000
VISIBLE = 0.002
# A circular normal holds half its mass within this many SDs.
HALF_MASS = np.sqrt(2 * np.log(2))


def plot_density(
    idata: Fit,
    surface: str = "realised_mean",
    *,
    session: object = None,
    per: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the density of activity centres, or its uncertainty.

    Parameters
    ----------
    idata
        A fit with a habitat.
    surface
        A layer of `density_map`. "realised_sd" and "expected_sd" show the uncertainty.
    session
        Which one, if there are several.
    per
        The area that density is per, as in `summary`: "ha", "km2" or "100km2".
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The map, with the traps and the habitat's outline.

    Examples
    --------
    >>> scr.plot_density(idata, per="km2")
    """
    layers = density_map(idata, session=session, per=per)
    if surface not in layers:
        raise ValueError(f"This fit can map {', '.join(map(str, layers))}, not {surface!r}.")
    layer, half = layers[surface], layers.attrs["spacing"] / 2
    ax = _axes(ax, (6.4, 5.2))
    x, y = layer["x"].to_numpy(), layer["y"].to_numpy()
    # Slivers at the habitat's edge hold few sampled centres, and would set the scale by chance.
    top = float(layer.where(layers["area"] > layers["area"].max() / 2).quantile(0.999))
    image = ax.imshow(
        layer.to_numpy(),
        cmap="magma" if surface.endswith("sd") else "viridis",
        vmin=0,
        vmax=top,
        origin="lower",
        interpolation="nearest",
        extent=(x[0] - half, x[-1] + half, y[0] - half, y[-1] + half),
    )
    stored = Stored(idata)
    image.set_clip_path(outline(stored.habitat(stored.position(session))), ax.transData)
    ax.figure.colorbar(image, ax=ax, label=layer.attrs["units"], shrink=0.8, extend="max")
    kind, _, statistic = surface.partition("_")
    title = f"{kind.capitalize()} density, posterior {statistic.replace('sd', 'SD')}"
    ax.set_title(title if session is None else f"{title}: {plain(session)}")
    return _finish_map(ax, stored, session, "white")


def plot_centres(idata: Fit, *, session: object = None, ax: Axes | None = None) -> Axes:
    """Map where the detected animals live.

    Parameters
    ----------
    idata
        A fit of marked animals, with a habitat.
    session
        Which one, if there are several.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        Each animal's mean activity centre, in an ellipse that holds half its posterior.

    Examples
    --------
    >>> scr.plot_centres(idata)
    """
    stored = Stored(idata)
    if "centre" not in stored.posterior:
        raise ValueError(f"A {stored.builder} fit has no centres of detected animals.")
    draws = stored.draws("centre")
    if stored.sessions:
        position = stored.position(session)
        sizes = [stored.survey_group(n).sizes["animal"] for n in range(position + 1)]
        draws = draws[:, sum(sizes[:-1]) : sum(sizes)]
    mean = draws.mean(axis=0)
    covariance = np.einsum("dia,dib->iab", draws - mean, draws - mean) / len(draws)
    variances, directions = np.linalg.eigh(covariance)
    ax = _axes(ax, (6.4, 5.6))
    height, width = 2 * HALF_MASS * np.sqrt(variances.clip(0)).T
    angle = np.degrees(np.arctan2(directions[:, 1, 1], directions[:, 0, 1]))
    style: dict = {"units": "xy", "offset_transform": ax.transData, "alpha": 0.18}
    ax.add_collection(EllipseCollection(width, height, angle, offsets=mean, color=BLUE, **style))
    ax.scatter(mean[:, 0], mean[:, 1], s=9, c=BLUE, lw=0, zorder=3)
    ax.set_title("Activity centres of detected animals, with 50% regions")
    return _finish_map(ax, stored, session, "0.35")


def plot_detection(
    idata: Fit, at: Covariates | None = None, *, interval: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot how detection falls with distance from an activity centre.

    Parameters
    ----------
    idata
        A fit with a detection curve.
    at
        A table of covariates, with a row for each curve. Without it, there is a curve for each
        level of the formulas' factors, such as sex, and other covariates are at their means.
    interval
        The share of the posterior that is shaded.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        Each curve's median and interval.

    Examples
    --------
    >>> scr.plot_detection(idata, interval=0.9)
    """
    stored = Stored(idata)
    require_detection(stored)
    cases = stored.typical_cases() if at is None else as_frame(at)
    reach = max(_reach(stored, cases.iloc[[row]]) for row in range(len(cases)))
    distance = np.linspace(0, reach, 80)
    varying = [name for name in cases if cases[name].nunique() > 1]
    ax = _axes(ax, (6.0, 3.8))
    for row in range(len(cases)):
        frame = cases.iloc[[row] * len(distance)].assign(distance=distance)
        levels = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
        lower, median, upper = np.quantile(detection_draws(stored, frame), levels, axis=0)
        colour, dashes = COLOURS[row % len(COLOURS)], ("-", "--", ":")[row // len(COLOURS) % 3]
        label = ", ".join(f"{name} = {plain(cases[name][row])}" for name in varying)
        ax.fill_between(distance, lower, upper, color=colour, alpha=0.2, lw=0)
        ax.plot(distance, median, dashes, color=colour, label=label)
    if varying:
        ax.legend(frameon=False)
    height = "chance of detection, one trap and occasion"
    if (traps := stored.traps()).dimension:
        height = f"finds per {traps.size_name} searched, one occasion"
    ax.set(xlim=(0, reach), ylim=(0, None), ylabel=height)
    ax.set_xlabel(f"distance from the activity centre ({stored.traps().unit})")
    ax.set_title(f"Detection, with its {interval:.0%} interval")
    return ax


def _reach(stored: Stored, case: pd.DataFrame) -> float:
    """The distance at which a curve has all but reached 0."""
    if "detection" in stored.groups:
        distance = stored.groups["detection"]["distance"].to_numpy()
    else:
        distance = np.median(stored.draws("sigma")) * np.geomspace(0.1, 30, 60)
    frame = case.iloc[[0] * len(distance)].assign(distance=distance)
    height = np.median(detection_draws(stored, frame), axis=0)
    return float(distance[height >= VISIBLE * height.max()].max())


def plot_abundance(idata: Fit, *, interval: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot the estimate of N.

    Parameters
    ----------
    idata
        A fit that has N.
    interval
        The share of the posterior that is marked.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The posterior of N or, where there are sessions or visits, an interval for each.

    Examples
    --------
    >>> scr.plot_abundance(idata)
    """
    stored = Stored(idata)
    draws, ax = stored.draws("N"), _axes(ax, (6.0, 3.8))
    lower, median, upper = np.quantile(draws, [(1 - interval) / 2, 0.5, (1 + interval) / 2], axis=0)
    if draws.ndim > 1:
        dim = stored.posterior["N"].dims[2]
        labels = [plain(label) for label in stored.posterior[dim].to_numpy()]
        ax.errorbar(
            labels, median, [median - lower, upper - median], fmt="o", color=BLUE, capsize=3
        )
        ax.set(xlabel=str(dim), ylabel="N (animals)", ylim=(0, None))
        ax.set_title(f"Abundance: medians and {interval:.0%} intervals")
        return ax
    top = np.quantile(draws, 0.999)
    step = max(int(np.ceil((top - draws.min()) / 40)), 1)
    ax.hist(
        draws, np.arange(draws.min() - 0.5, top + step, step).tolist(), density=True, color=BLUE
    )
    ax.axvspan(lower, upper, color=BLUE, alpha=0.12, lw=0, zorder=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="N (animals)", ylabel="posterior probability")
    ax.set_title(f"Abundance: {median:.0f} ({interval:.0%} interval {lower:.0f} to {upper:.0f})")
    return ax


def plot_trajectory(
    idata: Fit,
    parameter: str = "N",
    *,
    interval: float = 0.95,
    per: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A variable's median and interval over time, with a line for each class that it has.

    Parameters
    ----------
    idata
        A fit with sessions. They are evenly spaced, unless its model has `intervals`.
    parameter
        One that differs by session, such as "N" or "D", or by interval, such as "recruits".
    interval
        The share of the posterior that is shaded.
    per
        The area that a density is per, as in `summary`: "ha", "km2" or "100km2".
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The trajectory.

    Examples
    --------
    >>> years = scr.Sessions({"2023": survey, "2024": survey})
    >>> fit = scr.sample(scr.closed_scr(years, habitat, density="~ session"), random_seed=1)
    >>> scr.plot_trajectory(fit, "D", per="km2")
    """
    stored = Stored(idata)
    if parameter not in (timed := over_time(stored)):
        raise ValueError(f"This fit has trajectories of {timed}, not of {parameter!r}.")
    variable = stored.posterior[parameter]
    times = np.cumsum(
        [0, *stored.note("settings").get("intervals", [1] * len(stored.sessions[1:]))]
    )
    at = times if "session" in variable.dims else (times[1:] + times[:-1]) / 2
    levels = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
    draws = stored.draws(parameter) * factor(stored.posterior, parameter, per)
    bands = np.quantile(draws, levels, axis=0).reshape(3, len(at), -1)
    labels = list(itertools.product(*(variable[dim].to_numpy() for dim in variable.dims[3:])))
    ax = _axes(ax, (6.0, 3.8))
    for n, (lower, median, upper) in enumerate(bands.transpose(2, 0, 1)):
        colour = COLOURS[n % len(COLOURS)]
        ax.fill_between(at, lower, upper, color=colour, alpha=0.2, lw=0)
        ax.plot(at, median, "o-", color=colour, label=", ".join(map(plain, labels[n])))
    if len(labels) > 1:
        ax.legend(frameon=False)
    (unit,) = units_of(stored.posterior, [parameter], per)
    ax.set_xticks(times, list(map(plain, stored.sessions)))
    ax.set(xlabel="session", ylabel=plain(parameter) + (f" ({unit})" if unit else ""))
    ax.set_ylim(min(bands.min(), 0), None)
    ax.set_title(f"{plain(parameter)}: medians and {interval:.0%} intervals")
    return ax


def over_time(stored: Stored) -> list[str]:
    """The variables that have a value for each session, or for each interval between them."""
    timed = (("session",), ("interval",)) if stored.sessions else ()
    return [str(name) for name, draws in stored.posterior.items() if draws.dims[2:3] in timed]


def plot_prior(
    idata: Fit, parameter: str = "sigma", *, per: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a parameter's prior against its posterior. Where they are alike, the data said little.

    Parameters
    ----------
    idata
        A fit.
    parameter
        A row of `summary`, such as "sigma" or "sigma[F]".
    per
        The area that a density is per, as in `summary`: "ha", "km2" or "100km2".
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        Both distributions, over the range of the posterior.

    Examples
    --------
    >>> scr.plot_prior(idata, "D", per="km2")
    """
    stored = Stored(idata)
    priors = scalar_draws(stored.groups["prior"]) if "prior" in stored.groups else {}
    if parameter not in priors:
        raise ValueError(f"This fit holds prior draws of {list(priors)}, not of {parameter!r}.")
    prior, posterior = priors[parameter].ravel(), scalar_draws(stored.posterior)[parameter].ravel()
    ratio = factor(stored.posterior, parameter.partition("[")[0], per)
    prior, posterior = prior * ratio, posterior * ratio
    low, high = np.quantile(posterior, [0.002, 0.998])
    margin = (high - low) or abs(high) or 1.0
    floor = min(prior.min(), posterior.min())
    edges = np.linspace(max(low - margin, floor), high + margin, 61)
    ax = _axes(ax, (6.0, 3.8))
    for draws, bins, style in (
        (posterior, edges, {"color": BLUE, "fill": True, "alpha": 0.8, "label": "posterior"}),
        (prior, edges[::5], {"color": VERMILION, "lw": 2, "baseline": None, "label": "prior"}),
    ):
        ax.stairs(np.histogram(draws, bins)[0] / len(draws) / np.diff(bins), bins, **style)  # type: ignore[arg-type]
    (unit,) = units_of(stored.posterior, [parameter], per)
    ax.set(xlabel=plain(parameter) + (f" ({unit})" if unit else ""), ylabel="probability density")
    ax.legend(frameon=False)
    return ax


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    return ax or plt.subplots(figsize=size, layout="constrained")[1]


def plain(value: object) -> str:
    """Users' text with its dollar signs escaped, so that matplotlib does not typeset it."""
    return f"{value:.3g}" if isinstance(value, float) else str(value).replace("$", r"\$")


def _finish_map(ax: Axes, stored: Stored, session: object, colour: str) -> Axes:
    position = stored.position(session)
    return draw_study(ax, stored.traps(position), stored.habitat(position), colour)


def draw_study(ax: Axes, traps: Traps, habitat: Habitat, colour: str) -> Axes:
    """Add the habitat's outline and the traps, and make the axes a map."""
    ax.add_patch(PathPatch(outline(habitat), fill=False, ec="0.4", lw=0.6, zorder=2))
    if traps.dimension:
        draw_shapes(ax, traps, colour)
    elif len(traps) <= MAX_TRAPS_DRAWN:
        size = float(np.clip(1500 / len(traps), 1, 16))
        ax.scatter(traps.xy[:, 0], traps.xy[:, 1], s=size, c=colour, marker="+", lw=0.6)
    ax.set(aspect="equal", xlabel=f"x ({traps.unit})", ylabel=f"y ({traps.unit})")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=5)
    ax.autoscale_view()
    return ax
