"""A map of a survey on its habitat."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from scrmodels.survey.design import SurveyDesign
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids

if TYPE_CHECKING:
    from scrmodels.habitat.habitat import Habitat

# From Okabe and Ito's palette.
BLUE, VERMILION = "#0072B2", "#D55E00"


def outline(habitat: "Habitat") -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(habitat.geometry)))
    return Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in rings))


def plot_surveys(designs: list[SurveyDesign], habitat: "Habitat | None", ax: Axes | None) -> Axes:
    """Detectors, circles whose area is their detections, and each animal's recaptures."""
    if habitat is not None:
        habitat.check_frame(designs[0].traps)
    ax = ax or plt.subplots(figsize=(7, 6), layout="constrained")[1]
    if habitat is not None:
        ax.add_patch(
            PathPatch(outline(habitat), fc="#EBEFE3", ec="#9AA58B", lw=0.6, label="habitat")
        )
    xy, site = np.unique(np.vstack([d.traps.xy for d in designs]), axis=0, return_inverse=True)
    totals = np.bincount(site.ravel(), np.concatenate([d._detections_by_trap() for d in designs]))
    size = float(np.clip(3000 / len(xy), 0.6, 22))
    marker, width = ("+", 0.7) if size > 4 else ("s", 0)  # tiny crosses would not show
    ax.scatter(xy[:, 0], xy[:, 1], s=size, c="0.5", marker=marker, lw=width, label="detector")
    most, seen = max(totals.max(), 1), totals > 0
    ax.scatter(
        xy[seen, 0],
        xy[seen, 1],
        s=max(7 * size, 25) * totals[seen] / most,
        c=BLUE,
        alpha=0.55,
        lw=0,
        label=f"detections (largest: {most:,.0f})",
    )
    spokes = [_spokes(design) for design in designs if isinstance(design, Survey)]
    if sum(map(len, spokes)):
        label = "one animal's detectors, joined"
        ax.add_collection(
            LineCollection(list(np.vstack(spokes)), color=VERMILION, lw=0.9, label=label)
        )
    unit = designs[0].unit
    ax.set(aspect="equal", xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=6)
    ax.autoscale_view()
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return ax


def _spokes(survey: Survey) -> np.ndarray:
    """Lines from the middle of each animal's detections to its detectors."""
    animal, trap = np.unique([survey.records.animal, survey.records.trap], axis=1)
    lines = np.stack([centroids(survey)[animal], survey.traps.xy[trap]], axis=1)
    return lines[np.bincount(animal)[animal] > 1]
