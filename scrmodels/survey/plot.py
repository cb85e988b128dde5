"""A map of a survey on its habitat."""

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from scrmodels.habitat.habitat import Habitat
from scrmodels.survey.traps import Traps

# From Okabe and Ito's palette.
BLUE, VERMILION = "#0072B2", "#D55E00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def outline(habitat: Habitat) -> Path:
    return _rings(habitat.geometry)


def _rings(polygons: shapely.Geometry | np.ndarray) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
    return Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in rings))


def draw_shapes(ax: Axes, traps: Traps, colour: str, label: str = "") -> None:
    """Searched polygons, lightly shaded, or transects."""
    if traps.dimension == 2:
        path = _rings(traps.geometry)
        ax.add_patch(PathPatch(path, fc=(colour, 0.12), ec=colour, lw=0.8, label=label))
    else:
        lines = [line.coords for line in shapely.get_parts(traps.geometry.copy())]
        ax.add_collection(LineCollection(lines, color=colour, lw=0.8, label=label))


def plot_surveys(
    surveys: list[tuple[Traps, np.ndarray, np.ndarray, np.ndarray]],
    habitat: Habitat | None,
    ax: Axes | None,
    words: tuple[str, str] = ("detector", "detections"),
) -> Axes:
    """Detectors, circles whose area is their detections, and each animal's recaptures.

    Each survey is its traps, some places, the detections at each, and lines that join recaptures.
    """
    traps, places, detections, spokes = zip(*surveys, strict=True)
    ax = _start_map(traps[0], habitat, ax)
    xy, site = np.unique(np.vstack(places), axis=0, return_inverse=True)
    totals = np.bincount(site.ravel(), np.concatenate(detections))
    size = float(np.clip(3000 / max(len(xy), 1), 0.6, 22))
    marker, width = ("+", 0.7) if size > 4 else ("s", 0)  # tiny crosses would not show
    if traps[0].dimension:
        size = 0
        for number, one in enumerate(traps):
            draw_shapes(ax, one, "0.5", "" if number else "searched")
    else:
        ax.scatter(xy[:, 0], xy[:, 1], s=size, c="0.5", marker=marker, lw=width, label=words[0])
    most, seen = totals.max(initial=1), totals > 0
    ax.scatter(
        xy[seen, 0],
        xy[seen, 1],
        s=max(7 * size, 25) * totals[seen] / most,
        c=BLUE,
        alpha=0.55,
        lw=0,
        label=f"{words[1]} (largest: {most:,.0f})",
    )
    if sum(map(len, spokes)):
        label = f"one animal's {'finds' if traps[0].dimension else 'detectors'}, joined"
        ax.add_collection(
            LineCollection(list(np.vstack(spokes)), color=VERMILION, lw=0.9, label=label)
        )
    return _finish_map(ax, traps[0].unit)


def plot_fixes(
    middles: Traps, animal: np.ndarray, xy: np.ndarray, habitat: Habitat | None, ax: Axes | None
) -> Axes:
    """Fixes, in colours that go round the animals, and the `middles` of each animal's."""
    ax = _start_map(middles, habitat, ax)
    size = float(np.clip(4000 / len(xy), 1, 12))
    for turn, colour in enumerate(COLOURS[: len(middles)]):
        x, y = xy[animal % len(COLOURS) == turn].T
        label = "" if turn else "fixes, coloured by animal"
        ax.scatter(x, y, s=size, c=colour, alpha=0.7, lw=0, rasterized=True, label=label)
    x, y = middles.xy.T
    ax.scatter(x, y, s=24, c="0.15", marker="x", lw=1, label="middle of an animal's fixes")
    return _finish_map(ax, middles.unit)


def _start_map(traps: Traps, habitat: Habitat | None, ax: Axes | None) -> Axes:
    if habitat is not None:
        habitat.check_frame(traps)
    ax = ax or plt.subplots(figsize=(7, 6), layout="constrained")[1]
    if habitat is not None:
        ax.add_patch(
            PathPatch(outline(habitat), fc="#EBEFE3", ec="#9AA58B", lw=0.6, label="habitat")
        )
    return ax


def _finish_map(ax: Axes, unit: str) -> Axes:
    # Places along one line, such as a stream, would leave the map no height or no width.
    low, high = ax.dataLim.get_points()
    middle, half = (low + high) / 2, np.maximum(high - low, (high - low).max() / 4) / 2
    ax.update_datalim([middle - half, middle + half])
    ax.set(aspect="equal", xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=6)
    ax.autoscale_view()
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return ax
