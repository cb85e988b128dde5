"""Maps of animals' space use, from one model or from several side by side."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.patheffects import withStroke

from scrmodels.models.geostatistical.space_use import LAYERS, Animals, listed_ids

MAX_ROWS = 20
PANEL_INCHES = 3.2


def plot_space_use(
    use: xr.Dataset | Mapping[str, xr.Dataset],
    animals: Animals | None = None,
    *,
    layers: str | Sequence[str] = ("mean", "sd"),
    axes: Axes | Sequence[Axes] | np.ndarray | None = None,
) -> np.ndarray:
    """Draw maps of space use, with detections as numbers.

    Parameters
    ----------
    use
        What `space_use` returns; or a dict of several by name, to set side by side on one scale.
    animals, layers
        Their ids, by default all; and any of "mean", "sd" and "utilisation".
    axes
        Where to draw, by default a new figure.

    Returns
    -------
    ndarray
        The axes, in a row for each animal.

    Examples
    --------
    >>> scr.plot_space_use(scr.space_use(idata, survey.animals[0]), layers="mean")
    """
    uses = {"": use} if isinstance(use, xr.Dataset) else dict(use)
    if not uses or not all(isinstance(u, xr.Dataset) and "utilisation" in u for u in uses.values()):
        raise TypeError("plot_space_use needs what space_use returns, or a dict of those by name.")
    layers = [layers] if isinstance(layers, str) else list(layers)
    if not layers or set(layers) - set(LAYERS):
        raise ValueError(f"layers must be among {tuple(LAYERS)}, not {layers}.")
    first = next(iter(uses.values()))
    ids = listed_ids(first["animal"].to_numpy() if animals is None else animals)
    if not 0 < len(ids) <= MAX_ROWS:
        raise ValueError(f"One figure holds 1 to {MAX_ROWS} animals, not {len(ids)}. Give animals.")
    if absent := [a for one in uses.values() for a in ids if a not in one.indexes["animal"]]:
        raise ValueError(f"Animal {absent[0]} was not among those given to space_use.")

    shape = (len(ids), len(layers) * len(uses))
    if axes is None:
        height = PANEL_INCHES * np.clip(first.sizes["y"] / first.sizes["x"], 0.4, 1.5)
        size = (shape[1] * PANEL_INCHES + len(layers), shape[0] * (height + 0.3))
        axes = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False)[1]
    if (grid := np.asarray(axes)).size != shape[0] * shape[1]:
        raise ValueError(f"These maps need {shape[0]} by {shape[1]} axes, not {grid.size}.")
    grid = grid.reshape(shape)
    for animal, row in zip(ids, grid, strict=True):
        own = {name: one.sel(animal=animal) for name, one in uses.items()}
        for layer, group in zip(layers, row.reshape(len(layers), -1), strict=True):
            top = max(float(one[layer].max()) for one in own.values())
            for ax, (name, one) in zip(group, own.items(), strict=True):
                mesh = _draw(ax, one, layer, top)
                ax.set_title(f"{name}: {animal}" if name else animal, parse_math=False)
            group[-1].figure.colorbar(mesh, ax=list(group), label=LAYERS[layer], shrink=0.85)
    return grid


def _draw(ax: Axes, use: xr.Dataset, layer: str, top: float) -> QuadMesh:
    mesh = ax.pcolormesh(use["x"], use["y"], use[layer], vmin=0, vmax=top, cmap="viridis")
    sites, site = np.unique(use["trap_xy"].to_numpy(), axis=0, return_inverse=True)
    counts = np.bincount(site.ravel(), use["detections"].to_numpy())
    empty = sites[counts == 0]
    ax.scatter(empty[:, 0], empty[:, 1], s=4, color="0.7", linewidths=0)
    outline = [withStroke(linewidth=2, foreground="black")]
    for (x, y), count in zip(sites[counts > 0], counts[counts > 0], strict=True):
        ax.text(x, y, f"{count:.0f}", color="white", ha="center", va="center", path_effects=outline)
    unit = use["x"].attrs["units"]
    ax.set(aspect="equal", xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    return mesh
