"""A map of the windows of `less_scr`."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from scrmodels.compat import Fit
from scrmodels.models.less.family import WindowFamily
from scrmodels.parts.family import family_of
from scrmodels.results.plots import draw_study
from scrmodels.results.stored import Stored
from scrmodels.survey.plot import BLUE, VERMILION

CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def plot_windows(source: pm.Model | Fit, *, animals: int = 5, ax: Axes | None = None) -> Axes:
    """Draw the tiles and windows of `less_scr`.

    Parameters
    ----------
    source, animals
        The model or its fit, and how many of the first animals' windows to draw.
    ax
        Where to draw, by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> scr.plot_windows(scr.less_scr(survey, habitat, centre_window=120, detector_extension=50))
    """
    if isinstance(source, pm.Model) and isinstance(family := family_of(source), WindowFamily):
        study = family.marginal.study
        windows, traps, habitat = (
            family.windows.to_dataset(),
            study.surveys[0].traps,
            study.habitats[0],
        )
    elif not isinstance(source, pm.Model) and "windows" in (stored := Stored(source)).groups:
        windows, traps, habitat = stored.groups["windows"], stored.traps(), stored.habitat()
    else:
        raise ValueError("Only less_scr has windows.")
    middle, n, half = windows["middle"].to_numpy(), windows.n_detected, windows.width / 2
    shown = middle[: min(animals, n)]
    ax = ax or plt.subplots(figsize=(6.4, 6.4), layout="constrained")[1]
    styles: list[tuple[np.ndarray, float, dict]] = [
        (middle[n:], half, {"fc": "none", "ec": BLUE, "label": f"tiles, {windows.layers} layers"}),
        (shown, half + windows.extension, {"fc": (VERMILION, 0.15), "label": "detector windows"}),
        (shown, half, {"fc": (VERMILION, 0.5), "label": "centre windows"}),
    ]
    for middles, reach, style in styles:
        ax.add_collection(PolyCollection(list(middles[:, None] + reach * CORNERS), lw=0.6, **style))
    draw_study(ax, traps, habitat, "0.35")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    return ax
