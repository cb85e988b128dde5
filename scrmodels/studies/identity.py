"""What a scenario's data and model mean, in terms that outlast a release of this package or PyMC.

Nothing here depends on how the graph is built: the model is known by its values at stored points.
"""

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Mapping
from numbers import Real

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.logprob import conditional_logp
from pymc.logprob.utils import replace_rvs_by_values

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.habitat.habitat import Habitat
from scrmodels.inference.record import priors_text
from scrmodels.parts.family import family_of
from scrmodels.simulate.design import Simulation
from scrmodels.studies.store import Probe, Record

LOG_DENSITY = "log density"
# Far above what rounding does to a log density, and far below what could move an estimate.
LOG_TOLERANCE = 1e-4
ADDRESS = re.compile(r" at 0x[0-9A-Fa-f]+")


def identity(
    simulation: Simulation, model: pm.Model, options: Mapping[str, object]
) -> dict[str, object]:
    """All but the model's values, under the words by which an error names each part."""
    about = family_of(model).about
    facts = {
        "data": [_digests(survey) for survey in _surveys(simulation)],
        "true values": _truth(simulation),
        "options": sorted(options.items()),
        "builder": about.builder,
        "habitat": _habitat(about.habitat),
        "builder's settings": dict(about.settings),
        "variables": sorted(rv.name for rv in model.free_RVs),
    }
    return json.loads(json.dumps(facts, default=_plain))


def probe_points(model: pm.Model, posterior: xr.Dataset) -> list[dict[str, object]]:
    """The first and last draws. A variable that the fit does not keep takes its initial value."""
    names, initial = [rv.name for rv in model.free_RVs], {}
    if not set(names) <= set(posterior):
        with pytensor.config.change_flags(mode=INTERPRETED):
            initial = make_initial_point_fn(model=model, return_transformed=False)(0)
    draws = (initial | dict(posterior.isel(chain=end, draw=end)) for end in (0, -1))
    return [{name: np.asarray(draw[name]).tolist() for name in names} for draw in draws]


def probes(
    model: pm.Model, points: Iterable[dict[str, object]], derived: Collection[str]
) -> list[Probe]:
    """The log density at each point, and those Deterministics that are named in `derived`."""
    values = {rv: rv.type(rv.name) for rv in model.free_RVs}
    observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    outputs = {one.name: one for one in model.deterministics if one.name in derived}
    with pytensor.config.change_flags(mode=INTERPRETED):
        terms = list(conditional_logp(values | observed).values())
        graphs = replace_rvs_by_values(
            [*outputs.values(), *model.potentials], rvs_to_values=values | observed
        )
        total = pt.sum([term.sum() for term in (*terms, *graphs[len(outputs) :])])
        function = pm.pytensorf.compile(
            list(values.values()),
            [total, *graphs[: len(outputs)]],
            mode=INTERPRETED,
            on_unused_input="ignore",
        )
        found = []
        for point in points:
            results = function(*(np.asarray(point[rv.name], rv.dtype) for rv in values))
            named = zip([LOG_DENSITY, *outputs], results, strict=True)
            found.append(Probe(point=point, results={k: v.tolist() for k, v in named}))
    return found


def change_since(
    record: Record, simulation: Simulation, model: pm.Model, options: Mapping[str, object]
) -> str | None:
    """The first part of a replicate that is not as `record` has it."""
    now = identity(simulation, model, options)
    for part, stored in record["identity"].items():
        if not _same(stored, now[part]):
            return part
    if stored_probes := record.get("probes"):
        names = stored_probes[0]["results"]
        try:
            again = probes(model, [probe["point"] for probe in stored_probes], names)
        except (ValueError, TypeError, IndexError, AssertionError):
            # The stored points no longer have the variables' shapes.
            return "variables"
        for old, new in zip(stored_probes, again, strict=True):
            for name, value in old["results"].items():
                tolerance = LOG_TOLERANCE if name == LOG_DENSITY else 0.0
                if not _same(value, new["results"].get(name), tolerance):
                    return "priors or likelihood" if name == LOG_DENSITY else f"values of {name}"
    return None


def matches_format_1(
    fingerprint: str, simulation: Simulation, model: pm.Model, options: Mapping[str, object]
) -> bool:
    """Whether this could be the replicate for which format 1 stored that digest."""
    about = family_of(model).about
    facts = [
        _truth(simulation),
        priors_text(model),
        dict(options),
        [about.builder, about.settings],
    ]
    text = json.dumps(facts, sort_keys=True, default=str)
    data = b"".join(_content(one) for survey in _surveys(simulation) for one in survey.values())
    # PyMC 5 and 6 print a prior's worked-out constants differently.
    spellings = text, text.replace("f()", "<constant>"), text.replace("<constant>", "f()")
    digests = [hashlib.sha256(one.encode() + data).hexdigest() for one in spellings]
    # With a function among the options, the digest was of its address, and says nothing.
    return fingerprint in digests or bool(ADDRESS.search(text))


def _same(stored: object, now: object, tolerance: float = 0.0) -> bool:
    """Equal but for rounding, and for keys that a later release has added."""
    if isinstance(stored, dict) and isinstance(now, dict):
        return all(key in now and _same(value, now[key]) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(now, list):
        return len(stored) == len(now) and all(map(_same, stored, now))
    if isinstance(now, float) and not np.isfinite(now):
        return stored == (None if np.isnan(now) else json.dumps(now))
    if isinstance(stored, int | float) and isinstance(now, float):
        return abs(stored - now) <= (tolerance or 1e-7 * abs(now) + 1e-12)
    return stored == now


def _truth(simulation: Simulation) -> dict[str, float]:
    return {k: round(float(v), 9) for k, v in simulation.truth.items() if isinstance(v, Real)}


def _surveys(simulation: Simulation) -> list[xr.Dataset]:
    survey = simulation.survey
    return [
        one.to_dataset() for one in (survey.values() if isinstance(survey, Mapping) else [survey])
    ]


def _habitat(habitat: Habitat | Mapping[str, Habitat] | None) -> object:
    if not isinstance(habitat, Habitat):
        return habitat and [_habitat(one) for one in habitat.values()]
    # The last digits of an outline depend on the library that buffered it, so it is not digested.
    shape = habitat.geometry
    centre = np.subtract(shape.centroid.coords[0], shape.bounds[:2])
    outline = [shape.area, shape.length, *centre, *np.round(shape.bounds, 6)]
    return [
        outline,
        _digests(habitat.to_dataset().drop_vars(["geometry", "land"], errors="ignore")),
    ]


def _digests(dataset: xr.Dataset) -> dict[str, str]:
    return {str(k): hashlib.sha256(_content(v)).hexdigest()[:16] for k, v in dataset.items()}


def _content(variable: xr.DataArray) -> bytes:
    return repr(variable.to_numpy().tolist()).encode()


def _plain(value: object) -> object:
    """What JSON cannot hold, in a form that is the same in every process."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return "a function" if callable(value) else ADDRESS.sub("", str(value))
