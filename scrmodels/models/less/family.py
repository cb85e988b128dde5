"""Fits of `less_scr`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from scrmodels.inference import checks, nuts
from scrmodels.models.less.windowed import WindowSums, average_over_windows, log_slots
from scrmodels.parts.accuracy import judge
from scrmodels.parts.buffer import buffer
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.population import MAX_STORED_CENTRES, keep_centres, scatter
from scrmodels.parts.run import Run

# The paper found no bias with these widths, in sigmas.
CENTRE_WINDOW, DETECTOR_EXTENSION = 5, 2
NEARLY_FULL = 0.85


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    windowed, _ = spec.parts
    return nuts.options_for(model, windowed.parameters["sigma"], windowed.sums.resolution.start)


def complete(run: Run) -> None:
    """Draw each augmented slot's membership, and each member's centre, given the parameters."""
    windowed, psi_node = run.spec.parts
    sums, windows, rng = windowed.sums, windowed.sums.windows, run.rng
    n, window_of = windows.n_detected, np.repeat(np.arange(len(sums.meshes)), np.diff(sums.starts))
    placed = run.spread(MAX_STORED_CENTRES // int(windows.slots.sum()))
    sizes, rows, member, conditional = np.empty(run.n_draws, int), [], [], []
    nodes = [windowed.log_rows, windowed.log_histories, psi_node]
    for draw, (log_rows, log_histories, psi) in enumerate(run.evaluate(nodes)):
        missed = psi[n:] * np.exp(log_histories[n:])
        member.append(missed / (missed + 1 - psi[n:]))
        detectable = (psi[n:] - missed).sum()
        conditional.append(np.log(psi[:n] / detectable) + log_histories[:n] + sums.constant)
        unseen = rng.binomial(windows.layers, member[-1])
        sizes[draw] = n + unseen.sum()
        owner = np.r_[np.arange(n), np.repeat(np.arange(n, len(psi)), unseen * (draw in placed))]
        cumulative = np.cumsum(np.exp(log_rows - log_histories[window_of]))
        chosen = np.searchsorted(cumulative, owner + rng.random(len(owner)))
        rows.append(chosen.clip(sums.starts[owner], sums.starts[owner + 1] - 1))
    run.add("N", sizes)

    survey, habitat = run.spec.survey, run.spec.habitat
    run.add_log_likelihood(np.array(conditional), list(survey.animals))
    pieces = [(habitat, mesh) for mesh in sums.meshes]
    seen = scatter(pieces, np.concatenate([r[:n] for r in rows]), rng).reshape(-1, n, 2)
    when = np.repeat(np.arange(run.n_draws), [len(r) - n for r in rows])
    others = scatter(pieces, np.concatenate([r[n:] for r in rows]), rng)
    keep_centres(run, list(survey.animals), seen, np.zeros(n, int), placed, others, when, 0 * when)
    fullness = np.r_[np.full(n, np.nan), np.quantile(member, 0.95, axis=0)]
    run.groups["windows"] = windows.to_dataset().assign(fullness=("window", fullness))


def check(run: Run) -> Iterator[str]:
    windowed, psi = run.spec.parts
    sums, windows, survey = windowed.sums, windowed.sums.windows, run.spec.survey
    typical = {name: float(np.median(run.draws(name))) for name in windowed.curve.parameters}
    sigma = typical["sigma"]
    for name, width, sigmas in (
        ("centre_window", windows.width, CENTRE_WINDOW),
        ("detector_extension", windows.extension, DETECTOR_EXTENSION),
    ):
        if width < sigmas * sigma:
            yield (
                f"{name}={width:g} is only {width / sigma:.2f} times sigma, and below {sigmas} "
                f"it biases sigma and the baseline. Raise it to {1.2 * sigmas * sigma:.3g} or more."
            )
    fullness = run.groups["windows"]["fullness"].to_numpy()
    if (full := fullness > NEARLY_FULL).any():
        x, y = windows.middle[np.nanargmax(fullness)]
        yield (
            f"The augmented windows are nearly used up in {full.sum()} of the tiles, most of all "
            f"about x = {x:.6g}, y = {y:.6g}, so their {windows.layers} layers limit N. Raise "
            f"max_n to {2 * windows.slots.sum()} or more."
        )
    yield from checks.recaptures([survey])
    yield from buffer(survey, run.spec.habitat, windowed.curve, typical)

    def log_likelihood(changes: dict[str, Any]) -> Any:
        finer = (
            WindowSums(survey, windows, replace(sums.resolution, **changes)) if changes else sums
        )
        return log_slots(average_over_windows(finer, windowed.curve, windowed.parameters), psi)

    yield from judge(run, sums.resolution, ("spacing", "nodes"), log_likelihood, together=True)
