"""Draws of who was counted where, from a fit of the spatial count model."""

import json
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from scrmodels.compat import Fit, groups_of
from scrmodels.limits import MAX_ROWS
from scrmodels.models.spatial_count.study import each_detection
from scrmodels.parts.family import spec_of
from scrmodels.parts.run import Run
from scrmodels.survey.counts import Counts


def encounter_histories(
    idata: Fit, model: pm.Model, *, draws: int = 100, random_seed: Any = None
) -> pd.DataFrame:
    """The latent encounter histories at `draws` evenly spread draws of `model`'s fit.

    The columns are chain, draw, animal (a slot of z and s), occasion, trap and count, and each
    draw's rows add up to the observed counts. Histories that were summed out are drawn from their
    exact conditional, which is multinomial in the animals' encounter rates.
    """
    spec, groups = spec_of(model), groups_of(idata)
    if spec is None or spec.builder != "spatial_count":
        raise ValueError("encounter_histories needs the model that spatial_count returned.")
    run, counts = Run(model, spec, groups, np.random.default_rng(random_seed)), spec.survey
    _require_fit_of(run)
    trap, occasion = each_detection(counts)
    if not isinstance(draws, Integral) or not 1 <= draws <= MAX_ROWS // len(trap):
        raise ValueError(f"draws must be from 1 to {MAX_ROWS // len(trap):,}, not {draws}.")

    chosen = run.spread(draws)
    if "source" in run.posterior:
        sources = run.draws("source")[chosen]
    else:
        totals = counts.counts.sum(axis=1)
        rates = run.evaluate([spec.parts.rate], chosen)
        sources = np.array([_draw_sources(rate, totals, run.rng) for (rate,) in rates])
    chain, draw = np.divmod(np.repeat(chosen, len(trap)), run.posterior.sizes["draw"])
    detections = {
        "chain": run.posterior["chain"].to_numpy()[chain],
        "draw": run.posterior["draw"].to_numpy()[draw],
        "animal": sources.ravel(),
        "occasion": np.tile(occasion + 1, len(chosen)),
        "trap": np.tile(counts.traps.ids[trap], len(chosen)),
    }
    return pd.DataFrame(detections).value_counts(sort=False).sort_index().reset_index()


def _require_fit_of(run: Run) -> None:
    stored = run.groups.get("survey")
    other_data = stored is not None and (
        stored.attrs.get("kind") != "Counts" or Counts.from_dataset(stored) != run.spec.survey
    )
    if (
        other_data
        or any(rv.name not in run.posterior for rv in run.model.free_RVs)
        or run.posterior.sizes["individual"] != run.spec.settings["max_n"]
        or run.posterior.attrs.get("settings", _settings(run)) != _settings(run)
    ):
        raise ValueError("The fit is not of this model. Build the model as it was when sampled.")


def _settings(run: Run) -> str:
    return json.dumps(dict(run.spec.settings))


def _draw_sources(rate: np.ndarray, totals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.concatenate(
        [
            rng.choice(len(rate), totals[j], p=rate[:, j] / rate[:, j].sum())
            for j in np.flatnonzero(totals)
        ]
    )
