"""A map of the windows of `less_scr`."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from scrmodels.parts.family import spec_of
from scrmodels.results.plots import draw_study
from scrmodels.results.stored import Stored
from scrmodels.survey.plot import BLUE, VERMILION

CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def plot_windows(source: Any, *, animals: int = 5, ax: Axes | None = None) -> Axes:
    """The tiles and the windows of the first `animals` animals, from a `less_scr` model or fit."""
    spec = spec_of(source)
    if (spec.builder if spec else Stored(source).builder) != "less_scr":
        raise ValueError("Only less_scr has windows.")
    if spec is None:
        stored = Stored(source)
        windows, traps, habitat = stored.groups["windows"], stored.traps(), stored.habitat()
    else:
        windows = spec.parts[0].sums.windows.to_dataset()
        traps, habitat = spec.survey.traps, spec.habitat  # type: ignore[assignment]
    middle, n, half = windows["middle"].to_numpy(), windows.n_detected, windows.width / 2
    shown = middle[: min(animals, n)]
    ax = ax or plt.subplots(figsize=(6.4, 6.4), layout="constrained")[1]
    styles: list[tuple[np.ndarray, float, dict[str, Any]]] = [
        (middle[n:], half, {"fc": "none", "ec": BLUE, "label": f"tiles, {windows.layers} layers"}),
        (shown, half + windows.extension, {"fc": (VERMILION, 0.15), "label": "detector windows"}),
        (shown, half, {"fc": (VERMILION, 0.5), "label": "centre windows"}),
    ]
    for middles, reach, style in styles:
        ax.add_collection(PolyCollection(list(middles[:, None] + reach * CORNERS), lw=0.6, **style))
    draw_study(ax, traps, habitat, "0.35")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    return ax
