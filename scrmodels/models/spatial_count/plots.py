"""The variogram of counts."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from scrmodels.survey.correlation import CountCorrelation, count_correlation
from scrmodels.survey.counts import Counts


def plot_variogram(counts: Counts | CountCorrelation, *, ax: Axes | None = None) -> Axes:
    """Points below the grey band at short distances show the correlation that the model needs.

    Parameters
    ----------
    counts
        The counts, or their `count_correlation`.
    ax
        Where to draw, by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> scr.plot_variogram(scr.datasets.load("parula").survey)
    """
    found = counts if isinstance(counts, CountCorrelation) else count_correlation(counts)
    table = found.variogram
    if ax is None:
        ax = plt.subplots(figsize=(5.5, 3.8), layout="constrained")[1]
    band = table["distance"], table["lower"], table["upper"]
    ax.fill_between(*band, facecolor="0.87", edgecolor="0.7", label="95% of shuffled counts")
    ax.plot(table["distance"], table["semivariance"], "o-", color="#0072B2", label="Counts")
    ax.set(xlabel=f"Distance between traps ({found.unit})", ylabel="Semivariance")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.set_title(f"Correlation of neighbours {found.correlation:.2f}, p = {found.p_value:.3f}")
    ax.legend(frameon=False, loc="lower right")
    return ax
