"""A user's density and hazard, checked and held as expressions in placeholders."""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.classes import Classes, class_names, is_animal_variable
from scrmodels.engine.columns import columns_in, variables_of, with_values
from scrmodels.engine.graphs import Tensor, held, substitute
from scrmodels.engine.lookups import DISTANCE, collapsed
from scrmodels.engine.numpy_mode import SIMPLIFIED
from scrmodels.engine.patches import Patches
from scrmodels.parts.neighbours import Neighbours

# A value a pair, or a function of distance.
Hazard: TypeAlias = Tensor | Callable[[TensorVariable], Tensor]
# A number of distances that no parameter's length is likely to match.
TRIAL = 1009
TO_VARY = "To vary it by class, occasion or session, index a parameter with near.covariate."


class Distance(Protocol):
    """How far each cell is from each trap, if not in a straight line.

    Examples
    --------
    >>> def along_streets(near):
    ...     return abs(near.dx) + abs(near.dy)
    """

    def __call__(self, near: Neighbours) -> Tensor:
        """Measure the distances, which may hold parameters.

        Parameters
        ----------
        near
            The model's `Neighbours`.

        Returns
        -------
        TensorVariable
            A value for each pair, or a matrix by (cell, trap).

        Examples
        --------
        >>> model = scr.closed_scr(survey, habitat, distance=along_streets)
        """


def as_hazard(
    near: Neighbours, hazard: Hazard, distance: Distance | None
) -> tuple[TensorVariable, TensorVariable | None]:
    """The hazard to sum, and the hazard by (case, distance) in terms of `DISTANCE` if it has one.

    They are one, unless the first must be by (case, pair).
    """
    if callable(hazard):
        value = _of_distance(hazard)
        local = any(column.at_centre for column in columns_in(value).values())
        if distance is None and not local:
            return value, value
        lengths = near.distance if distance is None else _per_pair(near, distance(near))
        (by_pair,) = substitute([value], {DISTANCE: pt.atleast_2d(lengths)})
        return _at_cells(near, by_pair), None if local else value
    if distance is not None:
        raise ValueError("distance needs a hazard that is a function of distance.")
    value = pt.as_tensor_variable(hazard)
    if (shape := _size(value)) not in ((len(near.cell),), (1, len(near.cell))):
        raise ValueError(
            f"hazard must be a function of distance, or have a value for each of the "
            f"{len(near.cell):,} pairs, not the shape {shape}. {TO_VARY}"
        )
    return _at_cells(near, pt.atleast_2d(value)), None


def _of_distance(hazard: Callable[[TensorVariable], Tensor]) -> TensorVariable:
    value = pt.as_tensor_variable(hazard(DISTANCE))
    with suppress(ValueError):
        (trial,) = substitute([value], {DISTANCE: pt.constant(np.ones((1, TRIAL)))})
        if _size(trial) in ((), (1, 1), (1, TRIAL)):
            return pt.atleast_2d(value)
    raise ValueError(f"The hazard function must return one value for each distance. {TO_VARY}")


def _at_cells(near: Neighbours, value: TensorVariable) -> TensorVariable:
    """With the habitat's covariates at each pair's cell."""
    if not (columns := {v: c for v, c in columns_in(value).items() if c.at_centre}):
        return value
    frame = cell_patches(near, spatial_names(near, value)).frame
    return with_values(value, {v: c.values(frame)[near.cell][None] for v, c in columns.items()})


def as_density(near: Neighbours, density: Tensor) -> tuple[TensorVariable, bool]:
    """By (class, place), and whether its places are the cells of the mesh."""
    value = pt.as_tensor_variable(density)
    allowed = {*class_names(near.study), *near.study.sessions}
    for name in variables_of(c for c in columns_in(value).values() if not c.at_centre):
        if name not in allowed and not is_animal_variable(name):
            raise ValueError(f"Density cannot depend on {name}, which belongs to detection.")
    if (shape := _size(value)) in ((), (1,), (1, 1)):
        return pt.atleast_2d(value), False
    if shape not in ((len(near.mesh),), (1, len(near.mesh))):
        raise ValueError(
            f"density must be a number, or have a value for each of the {len(near.mesh):,} cells, "
            f"not the shape {shape}. To vary it by session or class, index it with near.covariate."
        )
    return pt.atleast_2d(value), True


def spatial_names(near: Neighbours, value: TensorVariable) -> list[str]:
    names = variables_of(column for column in columns_in(value).values() if column.at_centre)
    return [name for name in names if name in near.habitat_names]


def cell_patches(near: Neighbours, names: list[str]) -> Patches:
    return Patches(near.study.habitats, near.meshes, names, near.study.sessions, apart=True)


def on_patches(
    near: Neighbours, density: TensorVariable, patches: Patches, classes: Classes
) -> TensorVariable:
    """A density by (class, patch), with each step of a random effect given its weight."""
    both, values = pd.merge(classes.table, near.study.sessions, how="cross"), {}
    for variable, column in columns_in(density).items():
        if column.at_centre:
            values[variable] = column.values(patches.frame)[None]
        else:
            found = column.values(both)
            found = found.reshape(len(classes), -1, *found.shape[1:])
            values[variable] = collapsed(found[:, patches.session])
    return with_values(density, values) * held(np.outer(classes.weight, np.ones(len(patches))))


def _per_pair(near: Neighbours, distance: Tensor) -> TensorVariable:
    shape = _size(distance) if isinstance(distance, TensorVariable) else np.shape(distance)
    if shape == (len(near.mesh), len(near.trap_xy)):
        distance = distance if isinstance(distance, TensorVariable) else np.asarray(distance)
        distance = distance[near.cell, near.trap]
    elif shape != near.cell.shape:
        raise ValueError(
            f"Distances must be a matrix of the {len(near.mesh):,} cells of near.mesh by the "
            f"{len(near.trap_xy):,} traps, or a value for each of the {len(near.cell):,} pairs, "
            f"not of shape {shape}."
        )
    if isinstance(distance, TensorVariable):
        return distance
    if not np.all(np.asarray(distance) >= 0):
        raise ValueError("Distances must be 0 or more, or infinite where a trap is out of reach.")
    return held(np.minimum(distance, 1e3 * near.resolution.scale + near.distance))


def _size(value: TensorVariable) -> tuple[int, ...]:
    """The shape, which PyTensor works out without drawing from any prior."""
    if None not in value.type.shape:
        return value.type.shape
    return tuple(value.shape.eval(mode=SIMPLIFIED).tolist())
