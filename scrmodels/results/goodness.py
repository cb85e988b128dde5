"""Goodness of fit, by Freeman-Tukey discrepancies of real and simulated data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.spatial import KDTree

from scrmodels.compat import Fit
from scrmodels.inference.predictive import simulate_from
from scrmodels.parts.family import family_of
from scrmodels.simulate.design import Seed
from scrmodels.simulate.marked import near_pairs
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids, detection_totals, rough_sigma
from scrmodels.survey.telemetry import Telemetry
from scrmodels.survey.traps import Traps

MIN_DRAWS = 10


def goodness_of_fit(
    model: pm.Model, idata: Fit, *, draws: int = 200, random_seed: Seed = None
) -> pd.DataFrame:
    """Compare tables of the data with those of studies simulated from the fit.

    Parameters
    ----------
    model, idata
        The model, with any edits, and its fit.
    draws
        The number of studies to simulate.
    random_seed
        The same seed gives the same studies.

    Returns
    -------
    DataFrame
        A row for each table, with the Freeman-Tukey discrepancy that was `observed` and the mean of
        those `simulated`. `p_value` is the share of simulated studies that lie as far from
        expectation as the real one. Below about 0.05 the model misses something.

    Examples
    --------
    >>> scr.goodness_of_fit(model, idata, draws=50, random_seed=1)
    """
    if draws < MIN_DRAWS:
        raise ValueError(f"draws must be {MIN_DRAWS} or more, not {draws}.")
    simulated = simulate_from(model, idata, draws=draws, random_seed=random_seed)
    family = family_of(model)
    studies: list = [family.about.survey, *(study.survey for study in simulated)]
    rows = _compared(studies, tables=[family.tables(study) for study in studies])
    for name, data in family.about.added.items():
        more = _compared([data, *(getattr(study, name) for study in simulated)], studies)
        rows |= {f"{name}: {by}": row for by, row in more.items()}
    columns = ["observed", "simulated", "p_value"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("by")


def _compared(
    studies: Sequence[Any], surveys: Sequence[Any] = (), tables: Sequence[Mapping] = ({},)
) -> dict[str, tuple]:
    """The first study against the rest. Fixes are compared with their `surveys` too."""
    sessions: list[list] = [list(s.values()) if isinstance(s, Mapping) else [s] for s in studies]
    marked = isinstance(sessions[0][0], Survey)
    if isinstance(studies[0], Telemetry):
        discrepancies, sizes = _fixes(studies, surveys)
    else:
        discrepancies, sizes = _marked(sessions) if marked else _unmarked(studies)
    counts = sizes[:, :2]
    for name in tables[0]:
        discrepancies[name] = _from_average(np.array([one[name] for one in tables]), counts)
    rows = {}
    for name, values in discrepancies.items():
        # The fit has matched the real study's sizes, so the others are adjusted to them.
        excess = values - _regression(values, counts if name in tables[0] else sizes)
        real, others = values[0], values[0] + excess[1:] - excess[0]
        p_value = (1 + np.sum(others >= real)) / len(values)
        rows[name] = (real, others.mean(), p_value if np.ptp(excess) > 1e-9 else np.nan)
    return rows


def _fixes(
    studies: Sequence[Telemetry], surveys: Sequence[Survey]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Their distances, how animals' ranges differ, and their spread beside the recaptures'."""
    rings, by_animal, ratios, sizes = [], [], [], []
    for fixes, survey in zip(studies, surveys, strict=True):
        squares, freedom = (fixes.offsets**2).sum(axis=1), fixes.totals - 1
        pooled = squares.sum() / max(freedom.sum(), 1) + 1e-300
        rings.append(np.bincount((3 * np.sqrt(squares / pooled)).clip(max=8).astype(int), None, 9))
        by_animal.append(_freeman_tukey(np.bincount(fixes.animal, squares) / pooled, freedom))
        ratios.append(np.log(np.nan_to_num(rough_sigma(survey), nan=1.0) ** 2 / pooled))
        sizes.append(np.sqrt([len(fixes), len(fixes.animals)]))
    roots, spread = np.array(sizes), (ratios - np.median(ratios)) ** 2
    found = {"distance": _from_average(np.array(rings), roots), "animal": np.array(by_animal)}
    return found | {"spread": spread}, roots


def _unmarked(studies: Sequence[Any]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    counts = np.array([study.counts.reshape(len(study.traps), -1) for study in studies])
    sizes = np.sqrt(counts.sum(axis=(1, 2)))[:, None]
    tables = {"trap": counts.sum(axis=2), "occasion": counts.sum(axis=1), "both": counts}
    return {name: _from_average(table, sizes) for name, table in tables.items()}, sizes


def _marked(studies: Sequence[list[Survey]]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    by_animal, by_trap, sizes = [], [], []
    if studies[0][0].traps.dimension:
        step = float(np.nan_to_num(1.5 * rough_sigma(studies[0]), nan=np.inf))
        sites = [_sites(one, step) for one in studies[0]]
        studies = [list(map(_at_sites, surveys, sites)) for surveys in studies]
    for surveys in studies:
        spread = float(np.nan_to_num(rough_sigma(surveys), nan=1.0))
        by_animal.append(np.sum([_about_centroids(one, spread) for one in surveys], axis=0))
        totals = [np.bincount(s.records.trap, s.records.times, len(s.traps)) for s in surveys]
        by_trap.append(np.concatenate(totals))
        sizes.append([sum(one.n_animals for one in surveys), by_trap[-1].sum(), spread])
    (animal, both), roots = np.transpose(by_animal), np.sqrt(sizes)
    return {"animal": animal, "trap": _from_average(np.array(by_trap), roots), "both": both}, roots


def _sites(survey: Survey, step: float) -> tuple[Traps, np.ndarray]:
    """Searched shapes cut into pieces, as traps at their middles, and the effort at each."""
    step = min(step, np.ptp(survey.traps.vertices, axis=0).max() / 4)
    xy, effort = survey.effort_by_place(step)
    middles = xy.reshape(-1, 4, 2).mean(axis=1)
    return Traps(range(len(middles)), middles, unit=survey.unit), effort.reshape(-1, 4).sum(axis=1)


def _at_sites(survey: Survey, sites: tuple[Traps, np.ndarray]) -> Survey:
    traps, effort = sites
    nearest = KDTree(traps.xy).query(survey.found_at)[1]
    captures = survey.captures.assign(occasion=1, trap=traps.ids[nearest], died=False)
    return Survey(traps, captures, detector="count", occasions=1, effort=effort)


def _about_centroids(survey: Survey, spread: float) -> tuple[float, float]:
    """The discrepancies by animal and by both, from a half-normal about each animal's centroid.

    Simulated animals are new ones, so each needs an expectation from where it was seen.
    """
    if not survey.n_animals:
        return 0.0, 0.0
    middles, totals, effort = centroids(survey), detection_totals(survey), survey.effort.sum(axis=1)
    animal, trap, distance = near_pairs(middles, survey.traps, 6 * spread)
    weight = effort[trap] * np.exp(-0.5 * (distance / spread) ** 2)
    exposure = np.bincount(animal, weight, survey.n_animals) + 1e-300
    by_animal = _freeman_tukey(totals, exposure * totals.sum() / exposure.sum())

    records, n_traps = survey.records, len(survey.traps)
    pairs, pair = np.unique(records.animal * n_traps + records.trap, return_inverse=True)
    animal, trap = np.divmod(pairs, n_traps)
    squares = ((survey.traps.xy[trap] - middles[animal]) ** 2).sum(axis=1)
    expected = effort[trap] * np.exp(-0.5 * squares / spread**2) * (totals / exposure)[animal]
    expected = np.minimum(expected, totals[animal])
    # Where an animal was not detected, the discrepancy is the expectation itself.
    elsewhere = totals.sum() - expected.sum()
    return by_animal, _freeman_tukey(np.bincount(pair, records.times), expected) + elsewhere


def _freeman_tukey(observed: np.ndarray, expected: np.ndarray) -> float:
    return float(((np.sqrt(observed) - np.sqrt(expected)) ** 2).sum())


def _from_average(tables: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each study's discrepancy from the average table of studies with its sizes."""
    roots = np.sqrt(tables.reshape(len(tables), -1))
    return ((roots - _regression(roots, sizes)) ** 2).sum(axis=1)


def _regression(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    given = np.column_stack([np.ones(len(sizes)), sizes])
    return given @ np.linalg.lstsq(given, values)[0]
