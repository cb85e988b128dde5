"""Draws of who was counted where, from a fit of the spatial count model."""

import json
from numbers import Integral

import numpy as np
import pandas as pd
import pymc as pm

from scrmodels.compat import Fit, groups_of
from scrmodels.limits import MAX_ROWS
from scrmodels.models.spatial_count.family import CountFamily
from scrmodels.models.spatial_count.study import each_detection
from scrmodels.parts.family import binding_of
from scrmodels.parts.run import Run
from scrmodels.simulate.design import Seed
from scrmodels.survey.counts import Counts


def encounter_histories(
    idata: Fit, model: pm.Model, *, draws: int = 100, random_seed: Seed = None
) -> pd.DataFrame:
    """The latent encounter histories behind counts of unmarked animals.

    Histories that were summed out are drawn from their exact conditional, which is multinomial in
    the animals' encounter rates.

    Parameters
    ----------
    idata, model
        A fit of `spatial_count`, and its model.
    draws, random_seed
        How many evenly spread draws to use, and the seed of their histories.

    Returns
    -------
    DataFrame
        A table of chain, draw, animal (a slot of z and s), occasion, trap and count, in which each
        draw's rows add up to the observed counts.

    Examples
    --------
    >>> birds = scr.datasets.load("parula")
    >>> model = scr.spatial_count(birds.survey, birds.habitat)
    >>> scr.encounter_histories(scr.sample(model), model, draws=50)  # doctest: +SKIP
    """
    binding = binding_of(model)
    if not isinstance(family := binding.family, CountFamily):
        raise ValueError("encounter_histories needs the model that spatial_count returned.")
    run = binding.run(model, groups_of(idata), np.random.default_rng(random_seed))
    _require_fit_of(run, family)
    counts = family.counts
    trap, occasion = each_detection(counts)
    if not isinstance(draws, Integral) or not 1 <= draws <= MAX_ROWS // len(trap):
        raise ValueError(f"draws must be from 1 to {MAX_ROWS // len(trap):,}, not {draws}.")

    chosen = run.spread(draws)
    if "source" in run.posterior:
        sources = run.draws("source")[chosen]
    else:
        totals = counts.counts.sum(axis=1)
        rates = run.evaluate([family.nodes.rate], chosen)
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


def _require_fit_of(run: Run, family: CountFamily) -> None:
    """A fit by plain `pm.sample` has neither the data nor the settings to compare."""
    stored, settings = run.groups.get("survey"), json.dumps(dict(family.about.settings))
    other_data = stored is not None and (
        stored.attrs.get("kind") != "Counts" or Counts.from_dataset(stored) != family.counts
    )
    if (
        other_data
        or any(rv.name not in run.posterior for rv in run.model.free_RVs)
        or run.posterior.sizes["individual"] != family.max_n
        or run.posterior.attrs.get("settings", settings) != settings
    ):
        raise ValueError("The fit is not of this model. Build the model as it was when sampled.")


def _draw_sources(rate: np.ndarray, totals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.concatenate(
        [
            rng.choice(len(rate), totals[j], p=rate[:, j] / rate[:, j].sum())
            for j in np.flatnonzero(totals)
        ]
    )
