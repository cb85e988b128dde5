"""Sampling the model's own graph, run by NumPy so that it starts at once.

Independent proposals serve a posterior that is close to normal, and nutpie's NUTS any other.
"""

import time
from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs
from pytensor.tensor import TensorVariable

from scrmodels.compat import LOW_RANK, Fit, groups_of
from scrmodels.engine.independence import MAX_PARAMETERS
from scrmodels.engine.laplace import Coordinates, about_the_mode
from scrmodels.engine.numpy_mode import INTERPRETED, SIMPLIFIED, plain
from scrmodels.engine.workers import shared_between, usable_cores
from scrmodels.inference.proposals import sample_by_proposals
from scrmodels.parts.run import as_dataset

# The arguments of `pm.sample` that mean the same here. Any other sends the fit to `pm.sample`.
OPTIONS = {"draws", "tune", "chains", "cores", "progressbar", "target_accept", "initvals"}
Starts = Mapping[str | TensorVariable, object]


def sample_graph(
    model: pm.Model,
    seed: int,
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int | None = None,
    progressbar: bool | str = True,
    target_accept: float | None = None,
    initvals: Starts | None = None,
) -> dict[str, xr.Dataset]:
    start = starting_point(model, initvals or {}, seed)
    reported = [*model.free_RVs, *model.deterministics]
    (logp, *values), joined = join_nonshared_inputs(
        start, [model.logp(), *model.replace_rvs_by_values(reported)], model.value_vars
    )
    logp = pm.pytensorf.rewrite_pregrad(logp)
    both = compile_graph([joined], [logp, pytensor.grad(logp, joined)], mode=SIMPLIFIED)
    expand = compile_graph([joined], values, mode=INTERPRETED, on_unused_input="ignore")
    centre = np.concatenate([start[variable.name].ravel() for variable in model.value_vars])
    if not all(np.isfinite(value).all() for value in both(centre)):
        raise pm.exceptions.SamplingError(
            f"The log density or its gradient is not finite at the starting point {start}. "
            "Check the priors and any added Potential, or pass initvals."
        )

    began, density = time.perf_counter(), plain(both)
    coordinates = about_the_mode(density, centre)

    def value_and_slope(point: np.ndarray) -> np.ndarray:
        value, gradient = density(coordinates.position(point))
        return np.append(value, coordinates.slope(gradient))

    groups, at_once = None, min(usable_cores(cores), chains)
    lengths = {"draws": draws, "tune": max(tune, 1), "chains": chains}
    options: dict = {**lengths, "cores": at_once, "seed": seed, "progress_bar": bool(progressbar)}
    if target_accept is None and coordinates.axes is not None and len(centre) <= MAX_PARAMETERS:
        groups = sample_by_proposals(plain(both, 1), coordinates, **options)
    if groups is None:
        with shared_between(value_and_slope, at_once) as shared:
            trace = _run_nutpie(shared, coordinates, target_accept=target_accept or 0.8, **options)
        groups = _finished_draws(groups_of(trace))
        groups["posterior"].attrs["sampler"] = "NUTS"
    attrs = {"sampling_time": time.perf_counter() - began, "tuning_steps": tune}
    positions = groups["posterior"]["position"].to_numpy()
    expand.trust_input = True
    rows = [expand(position) for position in positions.reshape(-1, len(centre))]
    arrays = {
        variable.name: np.reshape(column, (*positions.shape[:2], *column[0].shape))
        for variable, column in zip(reported, zip(*rows, strict=True), strict=True)
    }
    posterior = as_dataset(model, arrays).assign_attrs(groups["posterior"].attrs | attrs)
    stats = groups["sample_stats"].assign_coords(chain=posterior["chain"], draw=posterior["draw"])
    stats = stats.drop_vars("divergence_message", errors="ignore")
    return {"posterior": posterior, "sample_stats": stats}


def _run_nutpie(
    value_and_slope: Callable[[np.ndarray], np.ndarray], coordinates: Coordinates, **options: float
) -> Fit:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    # nutpie would bury an error from the graph under a crash of its own, so it is raised later.
    errors: list[Exception] = []

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            if not errors:
                both = value_and_slope(point)
                return float(both[0]), both[1:]
        except Exception as error:
            errors.append(error)
        return -np.inf, np.zeros_like(point)

    compiled = from_pyfunc(
        len(coordinates.origin),
        lambda: density,
        lambda *_: lambda point: {"position": coordinates.position(point)},
        [np.dtype(float)],
        [coordinates.origin.shape],
        ["position"],
        make_initial_point_fn=coordinates.start,
    )
    adaptation = LOW_RANK if coordinates.axes is None else {}
    try:
        return nutpie.sample(compiled, save_warmup=False, **options, **adaptation)
    finally:
        if errors:
            raise errors[0]


def starting_point(model: pm.Model, initvals: Starts, seed: int) -> dict[str, np.ndarray]:
    """The model's initial point, by transformed name."""
    given = pm.initial_point.convert_str_to_rv_dict(model, initvals)
    graphs = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={**model.rvs_to_initial_values, **given},
        return_transformed=True,
    )
    values = compile_graph([], graphs, random_seed=seed, mode=INTERPRETED)()
    return {
        model.rvs_to_values[rv].name: value
        for rv, value in zip(model.free_RVs, values, strict=True)
    }


def _finished_draws(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """After Ctrl-C, the chains and length that keep the most draws."""
    position = groups.get("posterior", xr.Dataset()).get("position")
    lengths = (
        np.zeros(1) if position is None else np.isfinite(position.to_numpy()[..., 0]).sum(axis=1)
    )
    length = int(max(lengths, key=lambda n: n * (lengths >= n).sum(), default=0))
    if not length:
        raise KeyboardInterrupt("Sampling was stopped before there were draws to keep.")
    kept = {"chain": np.flatnonzero(lengths >= length), "draw": slice(length)}
    return {name: groups[name].isel(kept) for name in ("posterior", "sample_stats")}
