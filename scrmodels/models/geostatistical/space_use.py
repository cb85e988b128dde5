"""Each detected animal's detection surface and utilisation distribution, on a grid."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from scrmodels.compat import Fit, groups_of
from scrmodels.limits import MAX_SPACE_USE_CELLS
from scrmodels.models.geostatistical import field
from scrmodels.models.geostatistical.field_draws import draw_alpha, kriging
from scrmodels.models.geostatistical.integral import first_sites
from scrmodels.parts.curves import NAMES, detection_function
from scrmodels.survey.marked import Survey

CELLS_ALONG = 40
DRAWS_AT_ONCE = 250
LAYERS = {
    "mean": "mean detection probability",
    "sd": "SD of detection probability",
    "utilisation": "share of use",
}

# An animal's place among those mapped, and some draws of its detection probability (draw, cell).
Surfaces = Iterator[tuple[int, np.ndarray]]


def space_use(
    idata: Fit,
    animals: Any = None,
    *,
    spacing: float | None = None,
    buffer: float | None = None,
    draws: int = 500,
    kernel: field.Kernel | None = None,
    random_seed: Any = 0,
) -> xr.Dataset:
    """Maps (animal, y, x) from a geostatistical fit, or for comparison from one of ordinary SCR.

    `mean` and `sd` are of the probability of detection in one unit of effort. `utilisation` is
    each cell's share of that surface, and sums to 1. `animals` are ids, by default all. The grid
    reaches `buffer` past the traps, by default half their spacing. A fit does not store your own
    `kernel`, so pass it again.
    """
    groups = groups_of(idata)
    posterior = groups["posterior"]
    builder = posterior.attrs.get("builder", "")
    geostatistical = builder.endswith("geostatistical_cr")
    if not (geostatistical or "centre" in posterior) or groups["survey"].attrs["kind"] != "Survey":
        raise ValueError(
            "space_use needs a fit of one session of marked animals, from geostatistical_cr, "
            "latent_geostatistical_cr or closed_scr."
        )
    if draws < 2:
        raise ValueError(f"draws must be 2 or more, not {draws}.")
    survey = Survey.from_dataset(groups["survey"])
    chosen = _positions(survey, animals)
    x, y = _grid(survey, spacing, buffer)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    chain, draw = np.divmod(
        np.linspace(0, total - 1, min(draws, total)).astype(int), posterior.sizes["draw"]
    )
    sample = posterior.isel(chain=xr.Variable("sample", chain), draw=xr.Variable("sample", draw))

    if geostatistical:
        rng = np.random.default_rng(random_seed)
        surfaces = _field_surfaces(sample, survey, chosen, points, kernel, rng)
    else:
        surfaces = _circular_surfaces(sample, survey, chosen, points)
    sums = np.zeros((3, len(chosen), len(points)))
    with threadpool_limits(1):
        for row, p in surfaces:
            share = p / np.maximum(p.sum(axis=1, keepdims=True), 1e-300)  # equation 19
            sums[:, row] += p.sum(axis=0), np.sum(p**2, axis=0), share.sum(axis=0)
    mean, square, utilisation = sums.reshape(3, len(chosen), len(y), len(x)) / len(chain)
    layers = {
        "mean": mean,
        "sd": np.sqrt(np.maximum(square - mean**2, 0)),
        "utilisation": utilisation,
    }

    detections = np.zeros((survey.n_animals, len(survey.traps)), int)
    np.add.at(detections, (survey.records.animal, survey.records.trap), survey.records.times)
    maps = {k: (("animal", "y", "x"), v, {"long_name": LAYERS[k]}) for k, v in layers.items()}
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
        {"builder": builder},
    )


def animal_ids(animals: Any) -> list[str]:
    """One id or several, as text and each once."""
    several = isinstance(animals, Iterable) and not isinstance(animals, str)
    return list(dict.fromkeys(map(str, animals if several else [animals])))


def _positions(survey: Survey, animals: Any) -> np.ndarray:
    ids = list(survey.animals) if animals is None else animal_ids(animals)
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
    sample: xr.Dataset,
    survey: Survey,
    chosen: np.ndarray,
    points: np.ndarray,
    kernel: field.Kernel | None,
    rng: np.random.Generator,
) -> Surfaces:
    settings = json.loads(sample.attrs["settings"])
    if (settings["kernel"] == "custom") != (kernel is not None):
        raise ValueError(
            f"This fit's kernel is {settings['kernel']}. Pass kernel= if, and only if, the fit "
            "used a function of your own."
        )
    correlation = field.kernel_function(kernel or settings["kernel"])
    link, histories = field.link_function(settings["link"]), field.histories_of(survey)
    xy, thetas = survey.traps.xy, sample["theta"].to_numpy()
    among_traps, across, among_points = cdist(xy, xy), cdist(xy, points), cdist(points, points)
    for theta in np.unique(thetas):
        basis = field.field_basis(correlation, among_traps, theta)
        among = np.array(correlation(among_points, theta), float)
        predictor = kriging(basis, correlation(across, theta), among)
        for part in _parts(sample.isel(sample=thetas == theta).sortby("mu")):
            mu, sd = part["mu"].to_numpy(), np.sqrt(part["variance"].to_numpy())
            for row, animal in enumerate(chosen):
                if "field" in part:
                    centred = part["field"].to_numpy()[:, animal] - mu[:, None]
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
    sample: xr.Dataset, survey: Survey, chosen: np.ndarray, points: np.ndarray
) -> Surfaces:
    name = json.loads(sample.attrs["settings"]).get("detection")
    curve = detection_function(name, survey.detector) if name in NAMES else None
    if curve is None or any(k not in sample or sample[k].ndim > 1 for k in curve.parameters):
        raise ValueError(
            "space_use maps ordinary SCR only with a named detection function and no covariates "
            "on it."
        )
    for part in _parts(sample):
        parameters = {key: part[key].to_numpy()[:, None] for key in curve.parameters}
        for row, animal in enumerate(chosen):
            centres = part["centre"].sel(animal=survey.animals[animal]).to_numpy()
            yield row, -np.expm1(-curve.hazard_values(cdist(centres, points), parameters))


def _parts(sample: xr.Dataset) -> Iterator[xr.Dataset]:
    for start in range(0, sample.sizes["sample"], DRAWS_AT_ONCE):
        yield sample.isel(sample=slice(start, start + DRAWS_AT_ONCE))
