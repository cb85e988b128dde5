"""Windows as places to sum centres over, and as layers of slots."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import Habitat, Sessions, Survey, parts
from scrmodels.engine.quadrature import Quadrature, Resolution
from scrmodels.engine.sparse import Runs
from scrmodels.errors import DataError
from scrmodels.habitat.mesh import make_mesh
from scrmodels.limits import MAX_ANIMAL_CELLS
from scrmodels.models.less.windows import make_windows
from scrmodels.parts.centres import place
from scrmodels.survey.detector_types import USUAL
from scrmodels.survey.movement import detection_totals

# An animal with more detections than this gets finer cells, as its centre is better known.
DETECTIONS_PER_MESH = 6


class WindowNeighbours(parts.Neighbours):
    """Its `mesh` is the tiles. Each window is cut into cells, which meet its own detectors."""

    detectors = USUAL

    def __init__(
        self,
        survey: Survey,
        habitat: Habitat,
        width: float,
        extension: float,
        max_n: int | None,
        spacing: float | None,
        nodes: int | None,
        expect: parts.Expect,
    ) -> None:
        if isinstance(survey, Sessions):
            raise ValueError("less_scr takes one session: use closed_scr.")
        super().__init__(
            survey, habitat, spacing=spacing, radius=np.inf, nodes=nodes, expect=expect
        )
        self.study.check_bound(max_n)
        if spacing is None:
            # A window's edge cuts through a centre's posterior, which takes finer cells to follow.
            self.resolution = replace(self.resolution, spacing=0.8 * self.resolution.spacing)
        self.windows = make_windows(survey, habitat, width, extension, max_n)
        self.meshes = [habitat.mesh(width)]
        self.window_area = self.windows.habitat_share * width**2 / self.study.area_unit

    @property
    def settings(self) -> dict[str, float]:
        windows, resolution = self.windows, self.resolution
        sizes = {"centre_window": windows.width, "detector_extension": windows.extension}
        accuracy = {"spacing": resolution.spacing, "nodes": resolution.nodes}
        return sizes | {"max_n": int(windows.slots.sum())} | accuracy

    def quadratures(self, resolution: Resolution) -> list[Quadrature]:
        windows, n = self.windows, self.study.n_animals
        totals = np.zeros(len(windows.middle))
        totals[:n] = detection_totals(self.study.surveys[0])
        finer = np.sqrt(np.maximum(totals / DETECTIONS_PER_MESH, 1))
        sides = np.ceil(windows.width / resolution.spacing * finer)
        if (cells := sides**2 @ windows.habitat_share) > MAX_ANIMAL_CELLS:
            raise DataError(
                f"The windows would be cut into {cells:,.0f} cells, past the limit of "
                f"{MAX_ANIMAL_CELLS:,}. Use a narrower centre_window or a wider spacing."
            )
        corners = windows.middle - windows.width / 2
        whole = self.study.habitats[0].mesh(windows.width / sides[-1])
        own = [
            make_mesh(windows.shapes[i], windows.width / sides[i], tuple(corners[i]))
            for i in range(n)
        ]
        starts = np.cumsum([len(whole), *map(len, own)])
        tile = self.mesh.cell_at(whole.xy)
        in_tiles = np.split(np.argsort(tile, kind="stable"), np.cumsum(np.bincount(tile))[:-1])
        points = list(map(np.arange, starts[:-1], starts[1:]))
        cell_traps = list(zip(in_tiles, windows.traps[n:], strict=False))
        return [Quadrature([whole, *own], points, windows.traps[:n], cell_traps)]


class LayeredSlots(parts.Centres):
    """Each tile, which is a patch, stands for `layers` slots. Each detected animal has one more."""

    def __init__(self, layers: int, n_detected: int) -> None:
        self.layers, self.n_detected = layers, n_detected

    def log_no_others(self, detected: TensorVariable, patch: np.ndarray) -> TensorVariable:
        shares = Runs.of_entries(patch, np.arange(len(patch))).times(detected, patch.max() + 1)
        # The detected animals' densities were scaled as the tiles' are.
        scaling = self.n_detected * np.log(self.layers)
        return self.layers * pt.log1p(-shares / self.layers).sum() - scaling

    def membership(self, detected: np.ndarray, missed: np.ndarray, patch: np.ndarray) -> np.ndarray:
        """By tile, the chance that a slot is an animal, given that it was not detected."""
        return (np.bincount(patch, missed) / (self.layers - np.bincount(patch, detected))).clip(
            0, 1
        )

    def draw_others(
        self, detected: np.ndarray, missed: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        members = rng.binomial(self.layers, self.membership(detected, missed, patch))
        tile, order = np.repeat(np.arange(len(members)), members), np.argsort(patch, kind="stable")
        totals = np.bincount(patch, missed)
        targets = np.cumsum(totals)[tile] - totals[tile] * rng.random(len(tile))
        return order[np.searchsorted(np.cumsum(missed[order])[:-1], targets)]

    def draw_all(
        self, expected: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The windows are a way to compute, and no part of the population's story."""
        psi = self.membership(0 * expected, expected, patch)
        size = rng.binomial(self.layers, psi).sum() + rng.binomial(self.n_detected, psi.max())
        return place(expected, size, rng)
