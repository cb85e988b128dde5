"""Draws of what the likelihood summed out: who was alive in each session, and in which cell.

A path is an animal's place on the grid in each session, or -1 where it is not alive.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from scrmodels import parts
from scrmodels.models.open.lattice import as_factors, compiled, on_grid, pick
from scrmodels.models.open.likelihood import OpenLikelihood
from scrmodels.models.open.passes import Plan, forward, reach_of
from scrmodels.parts.centres import place

# Moves less likely than this, beside the likeliest, are not drawn.
LEAST_KERNEL = 1e-12


class Animals(NamedTuple):
    """Each animal's class, and by session its cell, or -1 where it is not alive."""

    group: np.ndarray
    cell: np.ndarray


class Walks:
    """Draws paths for one model, session by session, with the kernels of a draw."""

    def __init__(self, likelihood: OpenLikelihood, rng: np.random.Generator) -> None:
        self.likelihood, self.rng = likelihood, rng
        self._cell = np.full(likelihood.shape.prod() + 1, -1)
        self._cell[likelihood.place] = np.arange(len(likelihood.place))

    def tables(self, kernels: np.ndarray) -> np.ndarray:
        moving = self.likelihood.near.moving
        return kernels.reshape(-1, *self.likelihood.shape) if moving else np.ones((1, 1, 1))

    def entering(self, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From positions in a field, the layers of some new animals and their paths so far."""
        model = self.likelihood
        layer, cell = np.divmod(drawn, len(model.place))
        paths = np.full((len(layer), model.n_sessions), -1)
        paths[np.arange(len(layer)), layer % model.n_sessions] = model.place[cell]
        return layer, paths

    def extend(
        self,
        paths: np.ndarray,
        layer: np.ndarray,
        step: int,
        stop: np.ndarray,
        weight: np.ndarray,
        kernels: np.ndarray,
    ) -> None:
        """Go forwards or back from each `layer`, by fields of the chance to stop and of weights."""
        model, tables = self.likelihood, self.tables(kernels)
        rows, columns = np.nonzero((tables >= LEAST_KERNEL * tables.max()).any(axis=0))
        tables = tables[:, : rows.max() + 1, : columns.max() + 1].copy()
        stops, weights = (on_grid(f.ravel(), model.place, model.shape) for f in (stop, weight))
        _extend(paths, layer, step, stops, weights, tables, model.kernel_of, self.rng)

    def animals(self, layer: np.ndarray, paths: np.ndarray) -> Animals:
        model = self.likelihood
        return Animals(layer % model.n_layers // model.n_sessions, self._cell[paths])


class States(Walks):
    """Called with a draw's position, it returns the population from its exact conditional.

    The detected animals come first. With it comes the log probability of each one's history.
    """

    def __init__(self, run: parts.Run, model: OpenLikelihood) -> None:
        super().__init__(model, run.rng)
        endings, futures = model.endings, model.futures
        self._never_marked = 0
        if model.dynamics.recovery is not None:
            # Only a marked animal's death can become known, so the others have a fate apart.
            self._never_marked, dying = model.fate.max() + 1, 1 - model.survival.reshape((1, -1))
            endings = pt.concatenate([endings, dying])
            futures = pt.concatenate([futures, model.futures_of(dying, 1)])
        self._evaluate = run.evaluator(
            [
                *(model.log_conditional, model.log_options, model.log_histories, model.log_rows),
                *(model.kernels, model.factors, model.passing, model.newcomers, model.unmarked),
                *(endings[..., None] / futures, model.missed * futures),
            ]
        )

    def __call__(self, draw: int) -> tuple[Animals, np.ndarray]:
        model, near, rng = self.likelihood, self.likelihood.near, self.rng
        scores, options, histories, rows, kernels, factors, *fields = self._evaluate(draw)
        passing, newcomers, unmarked, dying, staying = fields
        # Each animal's weights add up to 1, so animal i's lie between i and i + 1 in the total.
        n, total = len(histories), np.cumsum(np.exp(options - histories[model.option_animal]))
        option = np.searchsorted(total, np.arange(n) + rng.random(n))
        option = option.clip(model.animal_starts[:-1], model.animal_starts[1:] - 1)
        base, sessions = model.option_class[option] * model.n_sessions, np.arange(model.n_sessions)
        if near.moving:
            paths, tables = np.full((n, model.n_sessions), -1), self.tables(kernels)
            _between(paths, option, rows, passing.ravel(), factors, tables, model.plan, rng)
        else:
            known = (near.first[:, None] <= sessions) & (sessions <= near.last[:, None])
            paths = np.where(known, model.option_place[option, None], -1)

        last = np.where(near.removed, model.n_sessions - 1, near.last)
        layer = model.fate * model.n_layers + base + last
        if not model.dynamics.conditional:
            new = newcomers / np.maximum(unmarked, 1e-300)
            self.extend(paths, base + near.first, -1, new, passing * unmarked, kernels)
            missed = (newcomers * staying[self._never_marked]).ravel()
            entry, others = self.entering(place(missed, rng.poisson(missed.sum()), rng))
            layer = np.r_[layer, self._never_marked * model.n_layers + entry]
            paths = np.vstack([paths, others])
        self.extend(paths, layer, 1, dying, staying, kernels)
        return self.animals(layer, paths), scores


@compiled
def _between(
    paths: np.ndarray,
    chains: np.ndarray,
    own: np.ndarray,
    weight: np.ndarray,
    factors: np.ndarray,
    kernels: np.ndarray,
    plan: Plan,
    rng: np.random.Generator,
) -> None:
    """Fill in each path from its last detection back to its first."""
    weights, terms = on_grid(weight, plan.place, plan.shape), as_factors(factors, plan.shape)
    reach, anywhere = reach_of(terms, plan), np.ones((plan.shape[0], plan.shape[1]))
    for animal in range(len(chains)):
        steps, at = forward(chains[animal], own, weights, terms, reach, plan)[1], np.int64(0)
        for step in range(len(steps) - 1, -1, -1):
            layer = plan.visits[plan.starts[chains[animal]], 0] + step
            kernel = anywhere if step == len(steps) - 1 else kernels[plan.kernel_of[layer]]
            at = pick(steps[step][1], steps[step][0], kernel, at, plan.shape[1], rng.random())
            paths[animal, layer % paths.shape[1]] = at


@compiled
def _extend(
    paths: np.ndarray,
    layers: np.ndarray,
    step: int,
    stops: np.ndarray,
    weights: np.ndarray,
    kernels: np.ndarray,
    kernel_of: np.ndarray,
    rng: np.random.Generator,
) -> None:
    n_sessions, (_, height, width) = paths.shape[1], weights.shape
    box = np.int64(0), np.int64(0), height, width
    for animal in range(len(paths)):
        layer, session = layers[animal], layers[animal] % n_sessions
        at = paths[animal, session]
        while 0 <= session + step < n_sessions:
            if rng.random() < stops[layer, at // width, at % width]:
                break
            kernel = kernels[kernel_of[min(layer, layer + step) % len(kernel_of)]]
            layer, session = layer + step, session + step
            at = paths[animal, session] = pick(weights[layer], box, kernel, at, width, rng.random())
