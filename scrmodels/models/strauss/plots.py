"""What a Strauss fit says about abundance and repulsion: Reich and Gardner's Figure 3."""

import json

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from scrmodels.compat import Fit, groups_of

BLUE, ORANGE = "#0072B2", "#D55E00"
STRENGTH_BINS = 12
# A mean of fewer draws than this is too noisy to colour.
FEWEST_DRAWS = 10


def plot_strauss(
    idata: Fit, independent: Fit | None = None, *, axes: np.ndarray | None = None
) -> np.ndarray:
    """Four panels: N, the mean of N given a and b, a, and a with b.

    Parameters
    ----------
    idata, independent
        A fit of `strauss_scr`; and one with `priors={"a": 0}`, whose N is drawn for comparison.
    axes
        Four to draw on, by default in a new figure.

    Returns
    -------
    ndarray
        The 2 x 2 axes.

    Examples
    --------
    >>> model = scr.strauss_scr(survey, habitat, ranges=[10, 20], max_n=100)
    >>> scr.plot_strauss(scr.sample(model))  # doctest: +SKIP
    """
    posterior = groups_of(idata)["posterior"]
    if not {"N", "a", "b"} <= set(posterior.data_vars):
        raise ValueError("plot_strauss needs a fit of strauss_scr in which a is not fixed at 0.")
    if axes is None:
        axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")[1]
    elif np.size(axes) != 4:
        raise ValueError(f"plot_strauss draws four panels, but got {np.size(axes)} axes.")
    panels = np.reshape(axes, (2, 2))
    n, a, b = (posterior[name].to_numpy().ravel() for name in ("N", "a", "b"))
    sizes = {"Strauss": n}
    if independent is not None:
        sizes["Independence"] = groups_of(independent)["posterior"]["N"].to_numpy().ravel()
    _abundance(panels[0, 0], sizes)

    ranges = np.array(
        json.loads(posterior.attrs.get("settings", "{}")).get("ranges") or np.unique(b)
    )
    bins = (np.arange(len(ranges) + 1) - 0.5, np.linspace(0, a.max(), STRENGTH_BINS + 1))
    row = np.abs(b[:, None] - ranges).argmin(axis=1)
    counts, totals = (np.histogram2d(row, a, bins, weights=w)[0] for w in (None, n))
    means = np.where(counts >= FEWEST_DRAWS, totals / np.maximum(counts, 1), np.nan)
    unit = posterior["b"].attrs.get("units")
    for ax, values, label in (
        (panels[0, 1], means, "Mean of N"),
        (panels[1, 1], counts / len(n), "Posterior probability"),
    ):
        ax.figure.colorbar(ax.pcolormesh(bins[1], bins[0], values, cmap="viridis"), label=label)
        every = len(ranges) // 12 + 1
        ax.set_yticks(np.arange(len(ranges))[::every], [f"{r:g}" for r in ranges[::every]])
        ax.set(xlabel="Strength a", ylabel=f"Range b ({unit})" if unit else "Range b")

    panels[1, 0].hist(a, 2 * STRENGTH_BINS, range=(0, a.max()), density=True, color=BLUE)
    panels[1, 0].set(xlabel="Strength a", ylabel="Posterior density")
    return panels


def _abundance(ax: Axes, sizes: dict[str, np.ndarray]) -> None:
    low, high = min(map(np.min, sizes.values())), max(map(np.max, sizes.values()))
    width = (high - low) // 30 + 1
    edges = np.arange(low, high + width + 1, width) - 0.5
    for (label, draws), colour, style in zip(
        sizes.items(), (BLUE, ORANGE), ("-", "--"), strict=False
    ):
        heights = np.histogram(draws, edges, density=True)[0]
        ax.stairs(heights, edges, color=colour, linestyle=style, linewidth=1.5, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Abundance N", ylabel="Posterior probability")
    ax.legend(frameon=False)
