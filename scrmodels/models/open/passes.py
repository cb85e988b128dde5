"""The forward passes over sessions, with their gradients, as PyTensor operations.

A layer is a class in a session, and fields are vectors by layer and cell. `sweep` covers the whole
habitat, for what all animals share. `chains` follows each animal from its first detection to its
last, on windows.
"""

from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.sparse import KernelOp, Nodes
from scrmodels.models.open.lattice import (
    Box,
    as_factors,
    compiled,
    off_grid,
    on_grid,
    separate,
    separate_back,
    spread,
    spread_back,
)


class Plan(NamedTuple):
    """A chain is an animal as one class. Chain i has the visits from `starts[i]` to the next.

    A visit is a session with detections: its layer, its first row and the one past its last, and
    the box that holds its rows' places. `straying` is the share of round trips between two visits
    that may go too far to be followed.
    """

    starts: np.ndarray
    visits: np.ndarray
    row_place: np.ndarray
    straying: np.ndarray
    kernel_of: np.ndarray
    place: np.ndarray
    shape: np.ndarray


@compiled
def _sweep(
    source: np.ndarray,
    weight: np.ndarray,
    factors: np.ndarray,
    steps: np.ndarray,
    place: np.ndarray,
    shape: np.ndarray,
) -> np.ndarray:
    """For each step in turn, result[to] = kernel * (source[since] + weight * result[since])."""
    sources, weights = on_grid(source, place, shape), on_grid(weight, place, shape)
    result, box, terms = np.zeros(sources.shape), _whole(shape), as_factors(factors, shape)
    for step in range(len(steps)):
        since, to, kernel = steps[step, 0], steps[step, 1], steps[step, 2]
        field = sources[since] + weights[since % len(weights)] * result[since]
        target = result[to]
        target += spread(field, box, box, terms, kernel, shape[0])
    return off_grid(result, place)


@compiled
def _sweep_back(
    seed: np.ndarray,
    result: np.ndarray,
    source: np.ndarray,
    weight: np.ndarray,
    factors: np.ndarray,
    steps: np.ndarray,
    place: np.ndarray,
    shape: np.ndarray,
) -> np.ndarray:
    sources, weights = on_grid(source, place, shape), on_grid(weight, place, shape)
    seeds, results = on_grid(seed, place, shape), on_grid(result, place, shape)
    box, terms = _whole(shape), as_factors(factors, shape)
    by_source, by_weight = np.zeros(sources.shape), np.zeros(weights.shape)
    by_term = np.zeros(terms.shape)
    for step in range(len(steps) - 1, -1, -1):
        since, to, kernel = steps[step, 0], steps[step, 1], steps[step, 2]
        layer = since % len(weights)
        field = sources[since] + weights[layer] * results[since]
        pull = spread_back(seeds[to], field, box, box, terms, kernel, shape[0], by_term)
        for i in range(shape[0]):
            for j in range(shape[1]):
                by_source[since, i, j] += pull[i, j]
                by_weight[layer, i, j] += pull[i, j] * results[since, i, j]
                seeds[since, i, j] += pull[i, j] * weights[layer, i, j]
    return np.concatenate((off_grid(by_source, place), off_grid(by_weight, place), by_term.ravel()))


@compiled
def _whole(shape: np.ndarray) -> Box:
    return 0 * shape[0], 0 * shape[1], shape[0], shape[1]


@compiled
def reach_of(terms: np.ndarray, plan: Plan) -> int:
    """In cells, how far an animal may go in one move and yet come back in the next."""
    reach, shape = 0, plan.shape
    for kernel in range(len(terms)):
        for start, size, other in (0, shape[0], shape[0]), (shape[0], shape[1], 0):
            profile = np.zeros(size)
            for term in range(terms.shape[1]):
                for k in range(size):
                    profile[k] += terms[kernel, term, start + k] * terms[kernel, term, other]
            tail, least = 0.0, plan.straying[0] * (profile * profile).sum()
            for k in range(size - 1, reach, -1):
                if (tail := tail + profile[k] ** 2) > least:
                    reach = k
                    break
    return reach


@compiled
def _between(last: np.ndarray, next_: np.ndarray, reach: int, shape: np.ndarray) -> Box:
    """Where an animal may have been in the sessions between two visits."""
    margin = int(np.ceil(reach * np.sqrt((next_[0] - last[0]) / 2)))
    top, left = max(min(last[3], next_[3]) - margin, 0), max(min(last[4], next_[4]) - margin, 0)
    bottom = min(max(last[3] + last[5], next_[3] + next_[5]) + margin, shape[0])
    right = min(max(last[4] + last[6], next_[4] + next_[6]) + margin, shape[1])
    return top, left, bottom - top, right - left


@compiled
def forward(
    chain: int, own: np.ndarray, weights: np.ndarray, terms: np.ndarray, reach: int, plan: Plan
) -> tuple[float, list[tuple[Box, np.ndarray, np.ndarray, np.ndarray]]]:
    """A chain's log likelihood, and a step for each of its sessions.

    A step is a box, the animal's place in it given its history so far, and that field's
    derivatives for the session's weights and for what arrived. `own` is the log weight of each row.
    """
    visit, shape, total = plan.starts[chain], plan.shape, 0.0
    box, field = _whole(shape), np.ones((1, 1))
    steps = [(box, field, field, field)][:0]
    for layer in range(plan.visits[visit, 0], plan.visits[plan.starts[chain + 1] - 1, 0] + 1):
        source, at = box, plan.visits[visit]
        if at[0] == layer:
            box, top = (at[3], at[4], at[5], at[6]), own[at[1] : at[2]].max()
            flat = np.zeros(at[5] * at[6])
            for row in range(at[1], at[2]):
                flat[plan.row_place[row]] = np.exp(own[row] - top)
            weight, total, visit = flat.reshape(at[5], at[6]), total + top, visit + 1
        else:
            box = _between(plan.visits[visit - 1], at, reach, shape)
            weight = weights[layer, box[0] : box[0] + box[2], box[1] : box[1] + box[3]].copy()
        if len(steps):
            arrived = spread(field, source, box, terms, plan.kernel_of[layer - 1], shape[0])
        else:
            arrived = np.ones(weight.shape)
        size = np.dot(arrived.ravel(), weight.ravel())
        if not size > 1e-290:
            return -np.inf, steps[:0]
        arrived *= 1 / size
        field, total = arrived * weight, total + np.log(size)
        weight *= 1 / size
        steps.append((box, field, arrived, weight))
    return total, steps


@compiled
def _chains(
    own: np.ndarray, weight: np.ndarray, factors: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    plan = Plan(*arrays)
    weights, terms = on_grid(weight, plan.place, plan.shape), as_factors(factors, plan.shape)
    reach, result = reach_of(terms, plan), np.empty(len(plan.starts) - 1)
    for chain in range(len(result)):
        result[chain] = forward(chain, own, weights, terms, reach, plan)[0]
    return result


@compiled
def _chains_back(
    seed: np.ndarray,
    result: np.ndarray,
    own: np.ndarray,
    weight: np.ndarray,
    factors: np.ndarray,
    *arrays: np.ndarray,
) -> np.ndarray:
    plan = Plan(*arrays)
    weights, terms = on_grid(weight, plan.place, plan.shape), as_factors(factors, plan.shape)
    by_row, by_weight, by_term = np.zeros(len(own)), np.zeros(weights.shape), np.zeros(terms.shape)
    reach, height = reach_of(terms, plan), plan.shape[0]
    for chain in range(len(result)):
        steps = forward(chain, own, weights, terms, reach, plan)[1]
        if not len(steps):
            continue
        visit, pull = plan.starts[chain + 1] - 1, np.full(steps[-1][1].shape, seed[chain])
        for step in range(len(steps) - 1, -1, -1):
            box, field, arrived, kept = steps[step]
            layer, at = plan.visits[plan.starts[chain], 0] + step, plan.visits[visit]
            if at[0] == layer:
                share = (pull * field).ravel()
                for row in range(at[1], at[2]):
                    by_row[row] = share[plan.row_place[row]]
                visit -= 1
            else:
                for i in range(box[2]):
                    for j in range(box[3]):
                        by_weight[layer, box[0] + i, box[1] + j] += pull[i, j] * arrived[i, j]
            if step:
                (source, before, _, _), kernel = steps[step - 1], plan.kernel_of[layer - 1]
                pull = spread_back(pull * kept, before, source, box, terms, kernel, height, by_term)
    return np.concatenate((by_row, off_grid(by_weight, plan.place), by_term.ravel()))


class _SeparateBack(KernelOp):
    function = staticmethod(separate_back)


class Separate(KernelOp):
    """From kernels' tables and the grid's shape, to their factors."""

    function = staticmethod(separate)

    def pullback(self, inputs: Nodes, outputs: Nodes, weights: Nodes) -> list[TensorVariable]:
        fixed = pytensor.gradient.grad_undefined(self, 1, inputs[1])
        return [_SeparateBack()(weights[0], *inputs), fixed]


class _Pass(KernelOp):
    """Its first three inputs have gradients, which `back` returns end to end."""

    back: type[KernelOp]

    def pullback(self, inputs: Nodes, outputs: Nodes, weights: Nodes) -> list[TensorVariable]:
        slopes = self.back()(weights[0], outputs[0], *inputs)
        fixed = [pytensor.gradient.grad_undefined(self, n, x) for n, x in enumerate(inputs)]
        return [*pt.split(slopes, [x.shape[0] for x in inputs[:3]], n_splits=3), *fixed[3:]]


class _SweepBack(KernelOp):
    function = staticmethod(_sweep_back)


class Sweep(_Pass):
    function, back = staticmethod(_sweep), _SweepBack


class _ChainsBack(KernelOp):
    function = staticmethod(_chains_back)


class Chains(_Pass):
    function, back = staticmethod(_chains), _ChainsBack
