"""A mesh over the habitat, the traps near each cell, and the covariates of both."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable

from scrmodels.engine.cases import detection_names, kind_of
from scrmodels.engine.classes import Classes, animal_variable
from scrmodels.engine.columns import factor, label, number
from scrmodels.engine.lookups import Pairs
from scrmodels.engine.patches import Patches, in_pixels
from scrmodels.engine.quadrature import Quadrature, Resolution, place_points
from scrmodels.engine.study import MarkedStudy
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh
from scrmodels.parts.detectors import DETECTORS
from scrmodels.parts.formulas import require_known
from scrmodels.parts.resolution import Expect, choose_resolution
from scrmodels.survey.detector_types import require_detector
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions

# Covariates are read on cells up to four times finer than the mesh, while there are this few.
MAX_COVARIATE_CELLS = 20_000


class Neighbours:
    """The cells where an activity centre may lie, and the traps within `radius` of each.

    Parameters
    ----------
    survey, habitat
        Marked animals, and one habitat or one for each session.
    spacing, radius, nodes
        The width of a cell, the distance past which a miss is ignored, and the number of distances
        at which a function of distance is tabulated. By default they are chosen from the data.
    expect
        What a builder knows of its hazard, which allows wider defaults.

    Attributes
    ----------
    mesh
        `mesh.xy` and `mesh.area` have a row for each cell. Sessions' cells follow each other.
    cell, trap, distance, dx, dy, session
        NumPy arrays with an entry for each pair of a cell and a trap. `dx` and `dy` run from the
        trap to the cell. Sessions' traps follow each other too, as in `trap_xy`. Searched
        shapes have no pairs.

    Examples
    --------
    >>> near = scr.parts.Neighbours(survey, habitat)
    """

    # The types that it takes. A subclass may take others.
    detectors: Sequence[str] = tuple(DETECTORS)

    def __init__(
        self,
        survey: Survey | Sessions,
        habitat: Habitat | Mapping[str, Habitat],
        *,
        spacing: float | None = None,
        radius: float | None = None,
        nodes: int | None = None,
        expect: Expect | None = None,
    ) -> None:
        self.study = MarkedStudy(survey, habitat)
        self.detector, self.trap_xy = self.study.detector, self.study.trap_xy
        require_detector(self.detector, self.detectors)
        self.resolution = choose_resolution(self.study, expect, spacing, radius, nodes)
        self._meshes: dict[tuple[int, float], Mesh] = {}
        self._patches: dict[tuple[tuple[str, ...], float], Patches] = {}

    @property
    def settings(self) -> dict[str, float]:
        """The `spacing`, `radius` and `nodes` in use."""
        return {name: getattr(self.resolution, name) for name in ("spacing", "radius", "nodes")}

    @property
    def coords(self) -> dict[str, list[str]]:
        """For `pm.Model(coords=...)`: the levels of trap, occasion and any session."""
        return self.study.coords | {name: self.levels(name) for name in ("trap", "occasion")}

    @cached_property
    def meshes(self) -> list[Mesh]:
        """Each session's own mesh."""
        return self._meshes_at(self.resolution.spacing)

    @cached_property
    def mesh(self) -> Mesh:
        first, names = self.meshes[0], ("xy", "area", "column", "row")
        xy, area, column, row = (np.concatenate([vars(m)[n] for m in self.meshes]) for n in names)
        return Mesh(xy, area, column, row, first.origin, first.spacing)

    @cached_property
    def cell_session(self) -> np.ndarray:
        """Each cell's session, from 0."""
        return np.repeat(np.arange(len(self.meshes)), list(map(len, self.meshes)))

    @cached_property
    def pairs(self) -> Pairs:
        """Made on first use, since a function of distance needs none."""
        if self.study.dimension:
            raise DataError(
                f"With {self.detector} detectors, the hazard must be a function of straight "
                "distance: not a value a pair, and with no distance= or covariate of the habitat."
            )
        parts, first_cell = [], 0
        for mesh, survey, first in zip(
            self.meshes, self.study.surveys, self.study.first_trap, strict=False
        ):
            found = Pairs.within(mesh.xy, survey.traps.xy, self.resolution.radius)
            parts.append(found._replace(cell=found.cell + first_cell, trap=found.trap + first))
            first_cell += len(mesh)
        pairs = Pairs(*map(np.concatenate, zip(*parts, strict=True)))
        for array in pairs:
            array.flags.writeable = False
        return pairs

    cell = property(lambda self: self.pairs.cell)
    trap = property(lambda self: self.pairs.trap)
    distance = property(lambda self: self.pairs.distance)
    dx = property(lambda self: self.pairs.dx)
    dy = property(lambda self: self.pairs.dy)
    session = property(lambda self: self.cell_session[self.pairs.cell])

    def covariate(self, name: str, *, at_centre: bool | None = None) -> TensorVariable:
        """A placeholder for any variable of a formula, to use in a density or a hazard.

        Parameters
        ----------
        name, at_centre
            The variable; and True for the habitat's or False for the trap's, where both have it.

        Returns
        -------
        TensorVariable
            A number stands for itself. Text, a class, `trap`, `occasion` and `session` stand for
            their position in `levels`.

        Examples
        --------
        >>> with pm.Model():
        ...     sigma = pm.LogNormal("sigma", 3, 1, shape=2)[near.covariate("sex")]
        """
        at_centre = self._is_at_centre(name, at_centre)
        if (levels := self._levels(name, at_centre)) is None:
            return number(name, at_centre=at_centre)
        return factor(name, levels, at_centre=at_centre)

    def levels(self, name: str, *, at_centre: bool | None = None) -> list[str]:
        """The values of a variable that is not a number.

        Parameters
        ----------
        name, at_centre
            As in `covariate`.

        Returns
        -------
        list of str
            The values as text, in order.

        Examples
        --------
        >>> near.levels("sex")
        """
        if (levels := self._levels(name, self._is_at_centre(name, at_centre))) is None:
            raise ValueError(f"{name} is a number, so it has no levels.")
        return levels

    def animal_effect(self, name: str = "effect") -> TensorVariable:
        """A Normal(0, 1) value of each animal, summed out by quadrature.

        Parameters
        ----------
        name
            Effects with different names are independent.

        Returns
        -------
        TensorVariable
            A placeholder, to use in a hazard.

        Examples
        --------
        >>> sigma = 20 * pm.math.exp(0.3 * near.animal_effect())
        """
        return number(animal_variable(name))

    @property
    def habitat_names(self) -> set[str]:
        return {"x", "y"}.union(*(habitat.layers for habitat in self.study.habitats))

    def patches(self, names: Sequence[str], spacing: float | None = None) -> Patches:
        """The habitats cut by the covariates `names`, on cells that suit a mesh of `spacing`."""
        study, spacing = self.study, spacing or self.resolution.spacing
        if twice := set(names) & set(study.sessions):
            raise DataError(f"{twice.pop()!r} is both a habitat and a session covariate.")
        if (key := (tuple(names), spacing)) not in self._patches:
            cells = study.areas.sum() * study.area_unit / spacing**2
            level = int(np.clip(np.log2(MAX_COVARIATE_CELLS / cells) / 2, 0, 2)) if names else 0
            width, most = spacing / 2**level, MAX_COVARIATE_CELLS // len(study.habitats)
            nested = {id(one): one for one in study.habitats}.items()
            pixels = {n: in_pixels(one, names, width, most) for n, one in nested}
            meshes = [
                pixels[id(one)] or self._meshes_at(width)[session]
                for session, one in enumerate(study.habitats)
            ]
            self._patches[key] = Patches(study.habitats, meshes, names, study.sessions)
        return self._patches[key]

    def quadratures(self, resolution: Resolution) -> list[Quadrature]:
        """Where each session's centres are summed. A subclass may choose other places."""
        study, meshes = self.study, self._meshes_at(resolution.spacing)
        sessions = zip(study.surveys, study.habitats, meshes, strict=True)
        return [place_points(*session, resolution) for session in sessions]

    def _meshes_at(self, spacing: float) -> list[Mesh]:
        for habitat in self.study.habitats:
            if (id(habitat), spacing) not in self._meshes:
                self._meshes[id(habitat), spacing] = habitat.mesh(spacing)
        return [self._meshes[id(habitat), spacing] for habitat in self.study.habitats]

    def _is_at_centre(self, name: str, at_centre: bool | None) -> bool:
        at_traps, in_habitat = detection_names(self.study), self.habitat_names
        known = {None: at_traps | in_habitat, False: at_traps, True: in_habitat}[at_centre]
        require_known("The model", [name], known)
        if at_centre is None and name in at_traps and name in in_habitat:
            raise DataError(f"Both traps and habitat have {name!r}. Give at_centre=True or False.")
        return name not in at_traps if at_centre is None else at_centre

    def _levels(self, name: str, at_centre: bool) -> list[str] | None:
        if at_centre:
            values = self.patches([name]).frame[name].dropna()
            return (
                None if pd.api.types.is_numeric_dtype(values) else sorted(set(map(label, values)))
            )
        if (kind := kind_of(self.study, name)) == "class":
            return Classes(self.study, [name]).levels[name]
        variables = self.study.variables
        if kind == "response" or pd.api.types.is_numeric_dtype(variables.population([name])[name]):
            return None
        return variables.levels(name)
