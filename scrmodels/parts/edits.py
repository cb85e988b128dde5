"""Whether a model is still the one that a builder of this package makes."""

import inspect
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.scalar import Identity


class Definition(NamedTuple):
    """A variable's role, and a digest of its graph that copying the model does not change."""

    role: str
    digest: Counter[object]


def built_by_ours(builder: str) -> bool:
    """Whether the package's own function of that name is running, and not a copy of its text."""
    frame = inspect.currentframe()
    while frame is not None:
        module, code = frame.f_globals, frame.f_code
        if code.co_name == builder and module.get("__name__", "").startswith("scrmodels.models."):
            return code.co_filename == module.get("__file__")
        frame = frame.f_back
    return False


def definitions(model: pm.Model, roots: Collection[str] = ()) -> dict[str, Definition]:
    """Graphs are followed back to random variables and data, and to the variables `roots`."""
    roles = {
        "derived": model.deterministics,
        "term": [*model.potentials, *model.observed_RVs],
        "free": model.free_RVs,
    }
    role_of = {variable: role for role, variables in roles.items() for variable in variables}
    ends = {
        variable: name
        for name, variable in model.named_vars.items()
        if name in roots or role_of.get(variable) != "derived"
    }
    found = {}
    for name, variable in model.named_vars.items():
        digest: Counter[object] = Counter()
        for node in ancestors([variable], blockers=ends.keys() - {variable}):
            if node in ends and node is not variable:
                digest[ends[node]] = 1
            elif isinstance(node, Constant) and getattr(node.data, "size", 0) == 1:
                digest[node.data.tobytes()] = 1
            elif node.owner:
                kind = getattr(node.owner.op, "scalar_op", node.owner.op)
                if not isinstance(kind, ViewOp | Identity):
                    digest[type(kind)] += 1
        if isinstance(data := model.rvs_to_values.get(variable), Constant):
            digest[np.asarray(data.data, float).tobytes()] = 1
        found[name] = Definition(role_of.get(variable, "data"), digest)
    return found


def edits_of(
    model: pm.Model, built: Mapping[str, Definition], terms: Collection[str]
) -> dict[str, list[str]]:
    """The variables that differ from when the model was `built`, and any terms but `terms`."""
    now = definitions(model, [name for name, one in built.items() if one.role != "derived"])
    fixed = [
        name
        for name, one in built.items()
        if one.role == "free" and name in now and now[name].role in ("data", "term")
    ]
    own = {*terms, *fixed, *(name for name in built if name.endswith("_domain"))}
    found = {
        "fixes": fixed,
        "adds": [
            name
            for name, one in now.items()
            if (one.role == "free" and name not in built)
            or (one.role == "term" and name not in own)
        ],
        "redefines": [n for n in built if n in now and n not in fixed and now[n] != built[n]],
        "removes": [name for name in built if name not in now],
    }
    return {verb: names for verb, names in found.items() if names}
