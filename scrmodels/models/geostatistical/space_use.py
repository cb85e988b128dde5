"""Each detected animal's detection surface and utilisation distribution, on a grid."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from scrmodels.compat import Fit
from scrmodels.limits import MAX_SPACE_USE_CELLS
from scrmodels.models.geostatistical import field
from scrmodels.models.geostatistical.field_draws import draw_alpha, kriging
from scrmodels.models.geostatistical.integral import first_sites
from scrmodels.results.predict import detection_draws
from scrmodels.results.stored import Stored
from scrmodels.simulate.design import Seed
from scrmodels.survey.marked import Survey

CELLS_ALONG = 40
DRAWS_AT_ONCE = 250
CURVE_POINTS = 1000
LAYERS = {
    "mean": "mean detection probability",
    "sd": "SD of detection probability",
    "utilisation": "share of use",
}

Animals = str | int | Iterable[str | int]
# An animal's place among those mapped, and some draws of its detection probability (draw, cell).
Surfaces = Iterator[tuple[int, np.ndarray]]


def space_use(
    idata: Fit,
    animals: Animals | None = None,
    *,
    spacing: float | None = None,
    buffer: float | None = None,
    draws: int = 500,
    kernel: field.Kernel | None = None,
    random_seed: Seed = 0,
) -> xr.Dataset:
    """Map where detected animals range.

    Parameters
    ----------
    idata, animals
        A geostatistical fit, or for comparison one of ordinary SCR; and ids, by default all.
    spacing, buffer
        The width of a cell, and how far past the traps to go: by default half their spacing.
    draws, random_seed
        How many surfaces to average, and their seed.
    kernel
        Your own, if the model had one, since a fit does not store it.

    Returns
    -------
    Dataset
        Maps by (animal, y, x). `mean` and `sd` are of the probability of detection in one unit of
        effort. `utilisation` is each cell's share of that surface, and sums to 1.

    Examples
    --------
    >>> maps = scr.space_use(idata, survey.animals[:2])
    """
    stored = Stored(idata)
    survey, geostatistical = stored.survey(), "range_prior" in stored.note("settings")
    if not (isinstance(survey, Survey) and (geostatistical or "centre" in stored.posterior)):
        raise ValueError(
            "space_use needs a fit of one session of marked animals, from geostatistical_cr, "
            "latent_geostatistical_cr or closed_scr."
        )
    if draws < 2:
        raise ValueError(f"draws must be 2 or more, not {draws}.")
    chosen = _positions(survey, animals)
    x, y = _grid(survey, spacing, buffer)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    used = stored.spread(draws)
    if geostatistical:
        rng = np.random.default_rng(random_seed)
        surfaces = _field_surfaces(stored, used, survey, chosen, points, kernel, rng)
    else:
        surfaces = _circular_surfaces(stored, used, survey.animals[chosen], points)
    sums = np.zeros((3, len(chosen), len(points)))
    with threadpool_limits(1):
        for row, p in surfaces:
            share = p / np.maximum(p.sum(axis=1, keepdims=True), 1e-300)  # equation 19
            sums[:, row] += p.sum(axis=0), np.sum(p**2, axis=0), share.sum(axis=0)
    mean, square, utilisation = sums.reshape(3, len(chosen), len(y), len(x)) / len(used)
    layers = zip(LAYERS, (mean, np.sqrt(np.maximum(square - mean**2, 0)), utilisation), strict=True)
    detections = np.zeros((survey.n_animals, len(survey.traps)), int)
    np.add.at(detections, (survey.records.animal, survey.records.trap), survey.records.times)
    maps = {k: (("animal", "y", "x"), v, {"long_name": LAYERS[k]}) for k, v in layers}
    return xr.Dataset(
        {
            **maps,
            "detections": (("animal", "trap"), detections[chosen]),
            "trap_xy": (("trap", "axis"), survey.traps.xy),
        },
        {
            "animal": survey.animals[chosen].to_numpy(str),
            "y": ("y", y, {"units": survey.unit}),
            "x": ("x", x, {"units": survey.unit}),
            "trap": survey.traps.ids.to_numpy(str),
            "axis": ["x", "y"],
        },
        {"builder": stored.builder},
    )


def listed_ids(animals: Animals) -> list[str]:
    """One id or several, as text and each once."""
    if isinstance(animals, str) or not isinstance(animals, Iterable):
        return [str(animals)]
    return list(dict.fromkeys(map(str, animals)))


def _positions(survey: Survey, animals: Animals | None) -> np.ndarray:
    ids = list(survey.animals) if animals is None else listed_ids(animals)
    absent = [animal for animal in ids if animal not in survey.animals]
    if absent or not ids:
        raise ValueError(
            f"animals must be among those detected, such as {survey.animals[0]!r}, not {absent}."
        )
    return survey.animals.get_indexer(np.array(ids, object))


def _grid(survey: Survey, spacing: float | None, buffer: float | None) -> list[np.ndarray]:
    """The x and y of cell centres."""
    xy = survey.traps.xy
    buffer = survey.traps.spacing / 2 if buffer is None else buffer
    if not (0 <= buffer < np.inf and (spacing is None or 0 < spacing < np.inf)):
        raise ValueError("Give buffer as a distance of 0 or more, and spacing as a positive one.")
    sides = np.ptp(xy, axis=0) + 2 * buffer
    spacing = spacing or sides.max() / CELLS_ALONG
    counts = np.maximum(np.ceil(sides / spacing - 1e-9), 1)
    if not counts.prod() <= MAX_SPACE_USE_CELLS:
        raise ValueError(
            f"A grid of {counts.prod():,.0f} cells is past the limit of {MAX_SPACE_USE_CELLS:,}. "
            "Raise spacing."
        )
    middle = (xy.min(axis=0) + xy.max(axis=0)) / 2
    return [m + spacing * (np.arange(n) - (n - 1) / 2) for m, n in zip(middle, counts, strict=True)]


def _field_surfaces(
    stored: Stored,
    used: np.ndarray,
    survey: Survey,
    chosen: np.ndarray,
    points: np.ndarray,
    kernel: field.Kernel | None,
    rng: np.random.Generator,
) -> Surfaces:
    settings = stored.note("settings")
    if stored.posterior.attrs.get("field_edited"):
        raise ValueError(
            "An edit changed this model's fields or their link, so their values between the traps "
            "no longer follow from mu, the variance and the kernel, and cannot be mapped."
        )
    if (settings["kernel"] == "custom") != (kernel is not None):
        raise ValueError(
            f"This fit's kernel is {settings['kernel']}. Pass kernel= if, and only if, the fit "
            "used a function of your own."
        )
    correlation = field.kernel_function(kernel or settings["kernel"])
    link, histories = field.link_function(settings["link"]), field.histories_of(survey)
    xy, (mus, variances, thetas) = survey.traps.xy, map(stored.draws, ("mu", "variance", "theta"))
    fields = stored.draws("field") if "field" in stored.posterior else None
    used = used[np.argsort(mus[used], kind="stable")]
    among_traps, across, among_points = cdist(xy, xy), cdist(xy, points), cdist(points, points)
    for theta in np.unique(thetas[used]):
        basis = field.field_basis(correlation, among_traps, theta)
        among = np.array(correlation(among_points, theta), float)
        predictor = kriging(basis, correlation(across, theta), among)
        for part in _parts(used[thetas[used] == theta]):
            mu, sd = mus[part], np.sqrt(variances[part])
            for row, animal in enumerate(chosen):
                if fields is not None:
                    centred = fields[part, animal] - mu[:, None]
                    alpha = centred @ basis / np.sum(basis**2, axis=0) / sd[:, None]
                else:
                    history = histories[animal]
                    sites = first_sites(history, link)
                    pairs = zip(mu, sd, strict=True)
                    alpha = np.array(
                        [draw_alpha(history, link, m, s * basis, sites, rng) for m, s in pairs]
                    )
                yield row, link.probability(mu[:, None] + sd[:, None] * predictor.draw(alpha, rng))


def _circular_surfaces(
    stored: Stored, used: np.ndarray, animals: pd.Index, points: np.ndarray
) -> Surfaces:
    centres = stored.draws("centre")[:, stored.posterior.indexes["animal"].get_indexer(animals)]
    extent = np.hypot(*np.ptp(np.r_[points, centres.reshape(-1, 2)], axis=0))
    knots = extent * np.linspace(0, 1, CURVE_POINTS) ** 2
    try:
        curves = detection_draws(stored, pd.DataFrame({"distance": knots}))
    except ValueError as error:
        raise ValueError(
            f"space_use maps ordinary SCR only where detection depends on distance alone. {error}"
        ) from None
    for part in _parts(used):
        for row in range(len(animals)):
            pairs = zip(cdist(centres[part, row], points), curves[part], strict=True)
            yield row, np.array([np.interp(distance, knots, curve) for distance, curve in pairs])


def _parts(draws: np.ndarray) -> list[np.ndarray]:
    return np.array_split(draws, -(-len(draws) // DRAWS_AT_ONCE))
