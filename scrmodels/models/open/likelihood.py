"""The likelihood of an open population, with entry, death, classes and centres summed out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.engine.columns import columns_in, distinct_rows, fill, variables_of
from scrmodels.engine.graphs import TINY, held, substitute
from scrmodels.engine.lookups import DISTANCE
from scrmodels.engine.sparse import Runs, segment_logsumexp, shared
from scrmodels.errors import DataError
from scrmodels.models.open.passes import Chains, Plan, Separate, Sweep
from scrmodels.models.open.sessions import OpenNeighbours
from scrmodels.parts.formulas import require_known

# A radius of r sigmas leaves out exp(-r times this) of round trips, so that one check covers both.
STRAYING = 2.5


@dataclass(frozen=True)
class Dynamics:
    """What happens over an interval, in terms of placeholders for its session and the class.

    `recruitment` is newcomers for each animal, and with None they are what the density needs.
    `kernel` is a function of `DISTANCE`. `recovery` is the chance that a marked animal's death
    becomes known. A model that is `conditional` on first captures says nothing of newcomers.
    """

    survival: TensorVariable
    recruitment: TensorVariable | None
    kernel: TensorVariable | None
    recovery: TensorVariable | None
    conditional: bool


class OpenLikelihood:
    """The likelihood's pieces, as nodes of the model's graph.

    `within` is the likelihood inside each session. A layer is a class in a session, and a field
    is by (layer, cell).

    - `log_histories`: by animal. `log_conditional` is given that the animal was detected.
    - `log_options`: the terms of their sums. An option is a class that the animal may have and, if
      centres stay, a cell.
    - `sizes`, `entrants`: by (class, session), the expected numbers of animals and of newcomers.
    - `newcomers`, `unmarked`: fields of the density of those, and of animals not yet detected.
    - `onward`: the field of survival, over the kernel's integral about the cell.
    - `endings`, `futures`: for each fate, the chance by layer that an animal meets it now, and the
      field of the chance that it does so now or later, undetected meanwhile.
    """

    def __init__(self, near: OpenNeighbours, within: parts.Marginal, dynamics: Dynamics) -> None:
        self.near, self.within, self.dynamics = near, within, dynamics
        self.resolution, self.statement = within.resolution, within.statement
        self.layout, self.mesh = within.layout, within.points.meshes[0]
        self.n_classes, self.n_sessions = len(within.cases.classes), len(near.times)
        self.n_layers = self.n_classes * self.n_sessions
        self.area = self.mesh.area / near.study.area_unit
        self._frame = pd.merge(within.cases.classes.table, near.interval_frame, how="cross")
        self._lay_grid()

        self.survival = self._by_layer(dynamics.survival)
        self.seen, self._expected = map(self._as_field, (within.seen, within.expected))
        self.onward = self.survival.reshape((-1, 1)) / self.room
        self.missed = self._as_field(within.unseen) * held(self.area)
        self.passing = self.onward * self.missed
        self._enter()
        self._leave()
        self._follow()

    @cached_property
    def log_likelihood(self) -> TensorVariable:
        if self.dynamics.conditional:
            return self.log_conditional.sum()
        return self.log_histories.sum() - self.n_detected

    def refined(self, changes: Mapping[str, float]) -> "OpenLikelihood":
        """The same model with other settings of its resolution."""
        return OpenLikelihood(self.near, self.within.refined(changes), self.dynamics)

    def _lay_grid(self) -> None:
        """The cells' places, the kernels, and by layer the `room` that a kernel finds."""
        mesh, kernel = self.mesh, self.dynamics.kernel
        row, column = mesh.row - mesh.row.min(), mesh.column - mesh.column.min()
        if kernel is None:
            row, column = 0 * row, np.arange(len(mesh))
        self.shape = np.array([row.max() + 1, column.max() + 1])
        self.place = row * self.shape[1] + column
        self.kernel_of = np.zeros(self.n_layers, int)
        self.kernels, self.factors, self.room = pt.ones(1), shared(np.zeros(0)), held(self.area)
        if kernel is None:
            return
        first, which = distinct_rows(self._frame[self._variables(kernel)])
        self.kernel_of = np.pad(which.reshape(self.n_classes, -1), [(0, 0), (0, 1)]).ravel()
        self.offsets = np.hypot(*np.indices(self.shape.tolist())) * mesh.spacing
        (table,) = substitute([kernel], {DISTANCE: held(self.offsets.reshape(1, -1))})
        table = fill(table, self._frame.iloc[first])
        self.kernels = (table + held(np.zeros((len(first), self.offsets.size)))).ravel()
        self.factors = Separate()(self.kernels, shared(self.shape))
        steps = [(0, 1 + k, k) for k in range(len(first))]
        areas = held(np.tile(self.area, (len(first) + 1, 1)))
        self.room = self._sweep(areas, held(0 * self.area), steps)[1 + self.kernel_of]

    def _enter(self) -> None:
        """Newcomers settle in proportion to the density, and are unmarked until detected."""
        self.density = self.newcomers = self.unmarked = self._expected / held(self.area)
        if self.dynamics.conditional:
            return
        totals = self._expected.sum(axis=1).reshape((self.n_classes, self.n_sessions))
        later = np.eye(self.n_sessions, k=1)
        if self.dynamics.recruitment is None:
            self.sizes = totals
        else:
            growth = self.survival + self._by_layer(self.dynamics.recruitment)
            before = np.triu(np.ones_like(later), 1)[:-1]
            self.sizes = totals[:, :1] * pt.exp(pt.log(growth[:, :-1]) @ before)
        self.entrants = self.sizes - (self.sizes * self.survival) @ later
        self.newcomers = self.density * (self.entrants / totals).reshape((-1, 1))
        steps = [(layer, layer + 1, self.kernel_of[layer]) for layer in self._with_next(1)]
        survivors = self._sweep(self.passing * self.newcomers, self.passing, steps)
        self.unmarked = self.newcomers + survivors
        self.n_detected = (self.unmarked * self.seen * held(self.area)).sum()

    def _leave(self) -> None:
        """Fate 0 is a death unnoticed or the study's end. The others are known deaths, by time."""
        near, session = self.near, np.arange(self.n_layers) % self.n_sessions
        known = np.unique(near.death[near.death >= 0])
        self.fate = np.where(near.death < 0, 0, 1 + np.searchsorted(known, near.death))
        self.endings = 1 - self.survival.reshape((1, -1))
        if (recovery := self.dynamics.recovery) is not None:
            found = np.vstack([-1.0 * (session < session.max()), known[:, None] == session])
            self.endings *= (np.arange(len(found)) == 0)[:, None] + recovery * found
        self.futures = self.futures_of(self.endings, 1 + len(known))

    def futures_of(self, endings: TensorVariable, n_fates: int) -> TensorVariable:
        """By (fate, layer, cell), from the chances by (fate, layer) of meeting each now."""
        steps = [
            (layer + 1, layer, self.kernel_of[layer % self.n_layers])
            for layer in self._with_next(n_fates)[::-1]
        ]
        later = self._sweep(endings[..., None] * self.missed, self.passing, steps)
        return endings[..., None] + self.onward * later.reshape((n_fates, self.n_layers, -1))

    def _follow(self) -> None:
        """Each row's weight is its history, with what led to its first and followed its last."""
        near, layout, size = self.near, self.layout, self.n_layers * len(self.mesh)
        animal, session = near.who[layout.row_animal], near.study.animal_session[layout.row_animal]
        entry = layout.row_class * (size // self.n_classes) + layout.row_point
        first, last = session == near.first[animal], session == near.last[animal]
        # A row already holds the density, which only an animal's first visit needs.
        arriving, leaving = -_log(self.density), _log(self.onward)
        entering = arriving + _log(self.unmarked)
        if not near.moving:
            # The sessions missed between two visits are a difference of running totals.
            earlier = np.kron(np.eye(self.n_classes), np.tri(self.n_sessions, k=-1))
            before = earlier @ (passing := _log(self.passing))
            arriving, leaving = arriving + before, leaving - before - passing
        fields = [arriving, entering, leaving, _log(self.futures)]
        rows, freed = np.arange(len(entry)), ~(last & near.removed[animal])
        ahead = entry + size * (2 + last * (1 + self.fate[animal]))
        entries = Runs.of_entries(
            np.r_[rows, rows[freed]], np.r_[entry + size * first, ahead[freed]]
        )
        added = entries.times(pt.concatenate([field.ravel() for field in fields]), len(rows))
        self.log_rows = self.within.log_rows + added
        self._plan_chains(animal, session)
        if near.moving:
            arrays = map(shared, self.plan)
            self.log_options = Chains()(self.log_rows, self.passing.ravel(), self.factors, *arrays)
        else:
            self._join_visits()
        self.animal_starts = np.searchsorted(self.option_animal, np.arange(len(near.animals) + 1))
        self.log_histories = segment_logsumexp(self.log_options, self.animal_starts)
        if self.dynamics.conditional:
            caught = (self._expected * self.seen).sum(axis=1).reshape((self.n_classes, -1))
            self.log_conditional = self.log_histories - pt.log(caught.sum(axis=0)[near.first])
        else:
            self.log_conditional = self.log_histories - pt.log(self.n_detected)

    def _plan_chains(self, animal: np.ndarray, session: np.ndarray) -> None:
        """An animal has a chain for each class that its records in every session allow."""
        near, layout = self.near, self.layout
        y, x = np.divmod(self.place[layout.row_point % len(self.mesh)], self.shape[1])
        changes = np.diff(layout.row_animal * self.n_classes + layout.row_class, prepend=-1) != 0
        start, visit = np.flatnonzero(changes), np.cumsum(changes) - 1
        top, left = (np.minimum.reduceat(axis, start) for axis in (y, x))
        height, width = np.maximum.reduceat([y, x], start, axis=1) + 1 - [top, left]
        layer = layout.row_class[start] * self.n_sessions + session[start]
        visits = np.column_stack([layer, start, [*start[1:], len(y)], top, left, height, width])

        chain = animal[start] * self.n_classes + layout.row_class[start]
        kept = np.flatnonzero(np.bincount(chain)[chain] == np.bincount(near.who)[animal[start]])
        if len(lost := np.setdiff1d(near.who, animal[start][kept])):
            raise DataError(
                f"Animal {near.animals[one]} has another "
                f"{' or '.join(self.within.cases.classes.levels)} in some of its sessions. A class "
                "is for life: give each animal one value."
                for one in lost
            )
        kept = kept[np.argsort(chain[kept], kind="stable")]
        chains, starts = np.unique(chain[kept], return_index=True)
        self.option_animal, self.option_class = np.divmod(chains, self.n_classes)
        in_box = (y - top[visit]) * width[visit] + x - left[visit]
        straying = np.exp([-STRAYING * self.resolution.radius / self.resolution.scale])
        grid = self.kernel_of, self.place, self.shape
        self.plan = Plan(np.r_[starts, len(kept)], visits[kept], in_box, straying, *grid)

    def _join_visits(self) -> None:
        """Where centres stay, a chain's visits have the same cells, and their rows add up."""
        plan = self.plan
        start, length = plan.visits[:, 1], plan.visits[:, 2] - plan.visits[:, 1]
        sizes = length[plan.starts[:-1]]
        target = np.repeat(np.cumsum(sizes) - sizes, np.diff(plan.starts))
        within = np.concatenate(list(map(np.arange, length)))
        option, row = (np.repeat(first, length) + within for first in (target, start))
        self.log_options = Runs.of_entries(option, row).times(self.log_rows, sizes.sum())
        self.option_animal = np.repeat(self.option_animal, sizes)
        self.option_class = np.repeat(self.option_class, sizes)
        self.option_place = np.empty(sizes.sum(), int)
        self.option_place[option] = self.place[self.layout.row_point[row] % len(self.mesh)]

    def _sweep(
        self, source: TensorVariable, weight: TensorVariable, steps: list[tuple[int, int, int]]
    ) -> TensorVariable:
        arrays = map(shared, (np.array(steps), self.place, self.shape))
        result = Sweep()(source.ravel(), weight.ravel(), self.factors, *arrays)
        return result.reshape((-1, len(self.mesh)))

    def _with_next(self, n_fates: int) -> list[int]:
        """The layers that are not of the last session."""
        return [n for n in range(n_fates * self.n_layers) if (n + 1) % self.n_sessions]

    def _as_field(self, values: TensorVariable) -> TensorVariable:
        return values.reshape((self.n_layers, len(self.mesh)))

    def _by_layer(self, rate: TensorVariable) -> TensorVariable:
        """By (class, session), for the interval that follows: 0 after the last."""
        self._variables(rate)
        values = fill(pt.atleast_2d(rate), self._frame) + held(np.zeros((len(self._frame), 1)))
        padding = np.eye(self.n_sessions - 1, self.n_sessions)
        return values.reshape((self.n_classes, self.n_sessions - 1)) @ padding

    def _variables(self, rate: TensorVariable) -> list[str]:
        names = variables_of(columns_in(rate).values())
        require_known("Survival, recruitment or movement", names, self._frame.columns)
        return names


def _log(field: TensorVariable) -> TensorVariable:
    return pt.log(pt.maximum(field, TINY))
