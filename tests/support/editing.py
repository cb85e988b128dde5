"""Copying a builder and editing its text, as a user does."""

import inspect
import sys

import numpy as np
import pytensor.tensor as pt

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.nuts import starting_point


def edited(builder, *changes):
    """`builder` with each (old, new) replaced in its source."""
    return defined(
        inspect.getsource(builder), builder.__name__, changes, vars(sys.modules[builder.__module__])
    )


def defined(source, name, changes=(), imports=()):
    for old, new in changes:
        assert old in source, old
        source = source.replace(old, new)
    scope = {"pt": pt, **dict(imports)}
    exec(source, scope)
    return scope[name]


def at_some_point(model):
    """The Potentials' sum, and every named variable, a little way from the starting point."""
    rng = np.random.default_rng(1)
    start = starting_point(model, {}, 0)
    point = {name: v + rng.uniform(-0.2, 0.2, v.shape) for name, v in sorted(start.items())}
    variables = [*model.free_RVs, *model.deterministics, *model.potentials]
    values = model.compile_fn(
        model.replace_rvs_by_values(variables),
        inputs=model.value_vars,
        mode=INTERPRETED,
        on_unused_input="ignore",
    )(point)
    named = {variable.name: value for variable, value in zip(variables, values, strict=True)}
    for part in ("baseline", "sigma", "density"):
        if f"{part}_coef" in named:
            terms = model.coords[f"{part}_term"]
            named[f"{part}_coef"] = dict(zip(terms, named[f"{part}_coef"], strict=True))
    return sum(named[potential.name].sum() for potential in model.potentials), named
