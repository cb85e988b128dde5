"""Compiled moves of the latent animals, given the parameters, which NUTS samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator
from scipy.special import gammaln

from scrmodels import parts
from scrmodels.engine.graphs import substitute
from scrmodels.engine.kernels.moves import accept, pick
from scrmodels.engine.kernels.step import State, Tables
from scrmodels.engine.kernels.target import PointFunction, named_parents
from scrmodels.engine.numpy_mode import SIMPLIFIED
from scrmodels.engine.packing import with_room
from scrmodels.models.mark_resight.latent import FLOOR, Pool

MOVES_PER_CELL, MOVES_PER_COUNT, MOVES_PER_MARKED = 2, 10, 10
SHIFTS = 0.4


class Sites(NamedTuple):
    """What a `Pool` holds that no parameter changes."""

    first: np.ndarray
    site: np.ndarray
    effort: np.ndarray
    counts: np.ndarray

    def totals(self, rate: np.ndarray, number: np.ndarray) -> np.ndarray:
        weights = rate * np.repeat(number, np.diff(self.first))
        return np.bincount(self.site, weights, len(self.counts)) + FLOOR

    def log_density(self, rate: np.ndarray, number: np.ndarray) -> float:
        total = self.totals(rate, number)
        return float(self.counts @ np.log(total) - self.effort @ total)


class ResightKernel(parts.Kernel):
    """It reads the animals' means and rates from the graph, so edits to them cost no rejections."""

    mode = SIMPLIFIED

    def __init__(self, marked: parts.Marginal, pools: Sequence[Pool]) -> None:
        self.latent = ("n_unmarked", "marked_place")[: len(pools)]
        self.sites = [Sites(p.first, p.site, p.site_effort, p.site_count) for p in pools]
        nodes = [pools[0].animals.mean, pools[0].rate]
        nodes += [marked.log_rows, pools[1].rate] if len(pools) > 1 else []
        inputs = {parent: parent.type(name=parent.name) for parent in named_parents(nodes)}
        self.held = tuple(parent.name for parent in inputs)
        self._values = PointFunction(substitute(nodes, inputs), [*inputs.values()], mode=SIMPLIFIED)
        self._last: tuple[list[bytes], list[np.ndarray]] | None = None

        mesh, layout = marked.points.meshes[0], marked.layout
        self.squares = np.column_stack([mesh.row, mesh.column])
        self.grid = np.nan_to_num(mesh.to_map(np.arange(len(mesh))).data, nan=-1).astype(np.int64)
        self.stride = marked.resolution.scale / mesh.spacing
        self.starts = layout.animal_starts.astype(np.int64)
        self.place = layout.row_class * len(marked.points.xy) + layout.row_point
        self.alive = 1.0 * (marked.study.surveys[0].death_occasion == 0)
        self.moves = int(MOVES_PER_CELL * len(mesh) + MOVES_PER_COUNT * pools[0].observed.sum())

    def log_density(self, state: State) -> float:
        mean, rate, *more = self._at(state)
        n = state["n_unmarked"]
        total = n @ np.log(mean) - gammaln(n + 1).sum() + self.sites[0].log_density(rate, n)
        if more:
            rows = state["marked_place"]
            total += more[0][rows].sum() + self.sites[1].log_density(more[1], self._marked(rows))
        return float(total)

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: Generator,
    ) -> None:
        mean, rate, *more = self._at(state)
        n, sites = state["n_unmarked"], self.sites[0]
        where = self.squares, self.grid, self.stride
        _move_unmarked(n, mean, sites, rate, sites.totals(rate, n), *where, moves, rng)
        if more:
            # The two sets of animals are independent, so the whole run is reversible too.
            (log_rows, rate), rows, sites = more, state["marked_place"], self.sites[1]
            top = np.maximum.reduceat(log_rows, self.starts[:-1]).repeat(np.diff(self.starts))
            chances = np.r_[0, np.cumsum(np.exp(log_rows - top))]
            total = sites.totals(rate, self._marked(rows))
            turns = 1 + MOVES_PER_MARKED * len(rows) * moves // self.moves
            own = self.starts, self.place, self.alive
            _move_marked(rows, chances, sites, rate, total, *own, turns, rng)

    def _marked(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.place[rows], self.alive, len(self.sites[1].first) - 1)

    def _at(self, state: State) -> list[np.ndarray]:
        key = [state[name].tobytes() for name in self.held]
        if self._last is None or self._last[0] != key:
            self._last = key, self._values(state)
        return self._last[1]


@njit(cache=True, error_model="numpy", inline="always")
def _gain(sites: Sites, rate: np.ndarray, total: np.ndarray, place: int, sign: float) -> float:
    """What adding or removing an animal at `place` would do to the counts' log probability."""
    gain = 0.0
    for e in range(sites.first[place], sites.first[place + 1]):
        j, change = sites.site[e], sign * rate[e]
        gain -= sites.effort[j] * change
        if sites.counts[j]:
            gain += sites.counts[j] * np.log(max(total[j] + change, FLOOR) / total[j])
    return gain


@njit(cache=True, inline="always")
def _add(sites: Sites, rate: np.ndarray, total: np.ndarray, place: int, sign: float) -> None:
    for e in range(sites.first[place], sites.first[place + 1]):
        total[sites.site[e]] = max(total[sites.site[e]] + sign * rate[e], FLOOR)


@njit(cache=True)
def _shift(
    sites: Sites,
    rate: np.ndarray,
    total: np.ndarray,
    old: int,
    new: int,
    weight: float,
    log_ratio: float,
    rng: Generator,
) -> bool:
    """Move an animal if that is accepted. `log_ratio` holds all but the counts' part."""
    log_ratio += _gain(sites, rate, total, new, weight)
    _add(sites, rate, total, new, weight)
    accepted = accept(log_ratio + _gain(sites, rate, total, old, -weight), rng)
    _add(sites, rate, total, old if accepted else new, -weight)
    return accepted


@njit(cache=True, error_model="numpy")
def _move_unmarked(
    number: np.ndarray,
    mean: np.ndarray,
    sites: Sites,
    rate: np.ndarray,
    total: np.ndarray,
    squares: np.ndarray,
    grid: np.ndarray,
    stride: float,
    moves: int,
    rng: Generator,
) -> None:
    """Births from the prior, deaths, and shifts to a cell nearby, in a random order."""
    places, cumulative = np.repeat(np.arange(len(number)), number), np.cumsum(mean)
    n, expected = len(places), cumulative[-1]
    for _ in range(moves):
        turn = rng.random()
        if turn > (1 + SHIFTS) / 2:
            new = np.searchsorted(cumulative[:-1], expected * rng.random())
            if accept(np.log(expected / (n + 1)) + _gain(sites, rate, total, new, 1.0), rng):
                _add(sites, rate, total, new, 1.0)
                places = with_room(places, n + 1)
                places[n], n = new, n + 1
        elif n:
            i = pick(n, rng)
            old = places[i]
            if turn > SHIFTS:
                if accept(np.log(n / expected) + _gain(sites, rate, total, old, -1.0), rng):
                    _add(sites, rate, total, old, -1.0)
                    places[i], n = places[n - 1], n - 1
                continue
            cell = old % len(squares)
            row = squares[cell, 0] + round(stride * rng.standard_normal())
            column = squares[cell, 1] + round(stride * rng.standard_normal())
            if 0 <= row < grid.shape[0] and 0 <= column < grid.shape[1] and grid[row, column] >= 0:
                new = old - cell + grid[row, column]
                if _shift(sites, rate, total, old, new, 1.0, np.log(mean[new] / mean[old]), rng):
                    places[i] = new
    number[:] = 0
    for i in range(n):
        number[places[i]] += 1


@njit(cache=True)
def _move_marked(
    rows: np.ndarray,
    chances: np.ndarray,
    sites: Sites,
    rate: np.ndarray,
    total: np.ndarray,
    starts: np.ndarray,
    place: np.ndarray,
    alive: np.ndarray,
    moves: int,
    rng: Generator,
) -> None:
    """New places from the animals' own data, whose cumulative `chances` are given."""
    for _ in range(moves):
        i = pick(len(rows), rng)
        own = chances[starts[i] : starts[i + 1] + 1]
        row = starts[i] + np.searchsorted(own[1:-1], own[0] + (own[-1] - own[0]) * rng.random())
        if _shift(sites, rate, total, place[rows[i]], place[row], alive[i], 0.0, rng):
            rows[i] = row
