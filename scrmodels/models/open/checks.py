"""Whether a study can tell what became of its animals. Each check yields its doubts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.stats

from scrmodels import parts
from scrmodels.models.open.likelihood import OpenLikelihood
from scrmodels.models.open.sessions import OpenNeighbours
from scrmodels.parts.buffer import median_of
from scrmodels.parts.centres import place
from scrmodels.survey.movement import centroids, detection_totals, rough_sigma
from scrmodels.survey.notices import rounded

DRAWS_USED, MOVES_TRIED = 300, 10_000
# Centres have moved if detections spread this much more over all sessions than within them.
WIDER, MOVED_P_VALUE = 1.1, 1e-3
MAX_SHARE_TURNED_BACK = 0.1
# Past this posterior correlation, longer moves and higher survival explain the same losses.
MAX_CORRELATION = 0.5
# A move this unlikely, beside the likeliest, is also near the limit of the kernel's factors.
LEAST_KERNEL = 1e-7
MAX_SHARE_REMOVED = 0.05


def moved_centres(near: OpenNeighbours) -> Iterator[str]:
    """For centres that are meant to stay: an analysis of variance of the detections' places."""
    surveys = near.study.surveys
    totals = np.concatenate(list(map(detection_totals, surveys)))
    between, within = 2 * (len(totals) - len(near.animals)), 2 * (totals - 1).sum()
    if not (between and within):
        return
    offsets = np.concatenate(list(map(centroids, surveys))) - centroids(near.pooled)[near.who]
    inside, overall = rough_sigma(surveys), rough_sigma(near.pooled)
    ratio = totals @ (offsets**2).sum(axis=1) / between / inside**2
    if overall > WIDER * inside and scipy.stats.f.sf(ratio, between, within) < MOVED_P_VALUE:
        yield (
            f"Animals seem to move between sessions: their detections spread {rounded(overall)} "
            f"over all sessions, and {rounded(inside)} within one. With centres that stay, sigma "
            "is too large, and the data cannot tell death from emigration, so phi is too low. "
            "Build the model with movement='normal' or 'exponential'."
        )


def removals(run: parts.Run, near: OpenNeighbours) -> Iterator[str]:
    """Expected density knows nothing of deaths on capture."""
    count, sizes = near.removed[near.last < len(near.intervals)].sum(), run.draws("N").mean(axis=0)
    if count > MAX_SHARE_REMOVED * sizes[:-1].sum():
        yield (
            f"{count} animals died on capture, {count / sizes[:-1].sum():.0%} of the population in "
            "an average session. N allows for them, but D, growth and declined are those of a "
            "population that lost none, so judge its trend by N."
        )


def longest_move(run: parts.Run, model: OpenLikelihood) -> Iterator[str]:
    """The move between two sessions in a row that the fitted kernel explains worst."""
    near, study = model.near, model.near.study
    order = np.argsort(near.who, kind="stable")
    animal, session = near.who[order], study.animal_session[order]
    again = np.flatnonzero((np.diff(animal) == 0) & (np.diff(session) == 1))
    if not len(again):
        return
    steps = np.diff(np.concatenate(list(map(centroids, study.surveys)))[order], axis=0)[again]
    cells = model.place[model.mesh.cell_at(run.draws("centre").mean(axis=0)[order])]
    rows, columns = np.abs(np.diff(np.divmod(cells, model.shape[1])))[:, again]
    tables = median_of(run, model.kernels).reshape(-1, *model.shape)
    tables = tables / tables.max(axis=(1, 2), keepdims=True)
    kernel = model.kernel_of.reshape(model.n_classes, -1)[:, session[again]]
    chances = tables[kernel, rows, columns].max(axis=0)
    if chances[worst := chances.argmin()] < LEAST_KERNEL:
        yield (
            f"Animal {near.animals[animal[again[worst]]]} moved {rounded(np.hypot(*steps[worst]))} "
            f"{near.sessions.unit} after session {study.names[session[again[worst]]]}, which the "
            "fitted kernel cannot explain, so sigma_move is unreliable. Check its identity, and "
            "if that is right, give movement a kernel with a longer tail."
        )


def movement(run: parts.Run, model: OpenLikelihood) -> Iterator[str]:
    """Whether the habitat and the traps reach as far as the detected animals could have moved."""
    yield from longest_move(run, model)
    near = model.near
    # A table holds one quadrant of a kernel.
    copies = np.where(np.indices(model.shape.tolist()) > 0, 2, 1).prod(axis=0).ravel()
    layers = np.flatnonzero((np.arange(model.n_layers) + 1) % model.n_sessions)
    rows, moves = [], np.zeros(len(copies))
    for kernels, survival in run.evaluate([model.kernels, model.survival], run.spread(DRAWS_USED)):
        tables = kernels.reshape(-1, len(copies))[model.kernel_of[layers]] * copies
        moves += (chances := (tables / tables.sum(axis=1, keepdims=True)).mean(axis=0))
        rows.append((chances @ model.offsets.ravel(), survival.ravel()[layers].mean()))
    draws = pd.DataFrame(rows, columns=["length", "survival"])
    length, longest = draws["length"].quantile([0.5, 0.975])
    if (lost := _turned_back(run, model, moves)) > MAX_SHARE_TURNED_BACK:
        yield (
            f"The habitat is too narrow for the movement: about {lost:.0%} of the detected "
            "animals' moves would cross its edge, and the model turns them back, which biases phi "
            "and sigma_move. Unless the habitat really ends there, which Habitat(..., "
            f"closed=True) declares, widen its buffer by {rounded(2 * length)} or more."
        )
    varies = (np.ptp(draws.to_numpy(), axis=0) > 1e-9).all()
    tie = draws["length"].rank().corr(draws["survival"].rank()) if varies else 0.0
    span = np.hypot(*np.ptp(near.trap_xy, axis=0))
    if tie > MAX_CORRELATION or (varies and longest > span):
        yield (
            "The data cannot tell death from emigration: the mean move may be up to "
            f"{rounded(longest)} where the traps span {rounded(span)}, and its correlation with "
            f"survival is {tie:.2f}. So phi leans on the kernel's shape and prior. Give "
            "priors['sigma_move'] from other studies, and compare kernels."
        )


def _turned_back(run: parts.Run, model: OpenLikelihood, moves: np.ndarray) -> float:
    """The share of moves from detected animals' centres that cross an edge which is not real."""
    rng, habitat = run.rng, model.near.study.habitats[0]
    starts = rng.choice(run.draws("centre").reshape(-1, 2), MOVES_TRIED)
    rows, columns = np.divmod(place(moves, MOVES_TRIED, rng), model.shape[1])
    steps = np.column_stack([columns, rows]) * rng.choice([-1, 1], starts.shape)
    ends = starts + steps * model.mesh.spacing
    land = habitat.could_hold(ends)
    return float(np.mean(~habitat.contains(ends) & (True if land is None else land)))
