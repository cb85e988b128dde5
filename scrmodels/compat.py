"""What differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr

# An xarray.DataTree with ArviZ 1, and an InferenceData before it.
Fit = Any

PYMC6 = int(version("pymc").split(".")[0]) >= 6

# A few strongly correlated parameters are what nutpie's low-rank mass matrix is good at.
LOW_RANK: dict[str, object] = (
    {"adaptation": "low_rank"} if PYMC6 else {"low_rank_modified_mass_matrix": True}
)


def groups_of(fit: Fit) -> dict[str, xr.Dataset]:
    if isinstance(fit, xr.DataTree):
        return {str(name): _with_draws(node.to_dataset()) for name, node in fit.children.items()}
    if not hasattr(fit, "groups"):
        raise TypeError(f"Expected the result of sample or load, not {type(fit).__name__}.")
    return {name: _with_draws(fit[name]) for name in fit.groups()}


def _with_draws(group: xr.Dataset) -> xr.Dataset:
    """Selecting one chain or draw drops that dim, which is put back."""
    for axis, (dim, other) in enumerate([("chain", "draw"), ("draw", "chain")]):
        if dim in group.coords and dim not in group.dims:
            drawn = {n: v for n, v in group.items() if other in v.dims or other not in group.dims}
            sampled = {name: values.expand_dims(dim, axis) for name, values in drawn.items()}
            group = group.drop_vars([dim, *sampled]).assign(sampled)
    return group


def make_fit(groups: Mapping[str, xr.Dataset]) -> Fit:
    if PYMC6:
        return xr.DataTree.from_dict(dict(groups))
    import arviz as az

    return az.InferenceData(**groups)


def run_sampler(model: Any, seed: int, options: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    """`pm.sample`, with nutpie given the same options under either version of PyMC."""
    import pymc as pm

    options = dict(options)
    if options.get("nuts_sampler") != "nutpie":
        return groups_of(pm.sample(model=model, random_seed=seed, **options))
    if PYMC6:
        options["nuts"] = {**LOW_RANK, **options.get("nuts", {})}
        return groups_of(pm.sample(model=model, random_seed=seed, **options))
    options["nuts_sampler_kwargs"] = {
        **LOW_RANK,
        "cores": options.get("cores"),
        "save_warmup": not options.get("discard_tuned_samples", True),
        **options.get("nuts_sampler_kwargs", {}),
    }
    # PyMC 5 does not pass initvals on, but nutpie reads the model's own.
    original = dict(model.rvs_to_initial_values)
    try:
        for name, value in (options.pop("initvals", None) or {}).items():
            model.set_initval(model[name] if isinstance(name, str) else name, value)
        return groups_of(pm.sample(model=model, random_seed=seed, **options))
    finally:
        model.rvs_to_initial_values.update(original)
