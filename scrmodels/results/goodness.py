"""Goodness of fit, by Freeman-Tukey discrepancies of real and simulated data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scrmodels.compat import Fit
from scrmodels.inference.predictive import simulate_from
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import detection_totals, rough_sigma

MIN_DRAWS = 10


def goodness_of_fit(
    model: Any, idata: Fit, *, draws: int = 200, random_seed: Any = None
) -> pd.DataFrame:
    """Compare tables of the data with those of studies simulated from the fit.

    `p_value` is the share of simulated studies that lie as far from expectation as the real one.
    Below about 0.05 the model misses something.
    """
    if draws < MIN_DRAWS:
        raise ValueError(f"draws must be {MIN_DRAWS} or more, not {draws}.")
    studies = simulate_from(model, idata, draws=draws, random_seed=random_seed)
    surveys = [model.scrmodels_spec.survey, *(study.survey for study in studies)]
    tables, sizes = zip(*map(_tables, surveys), strict=True)
    # The fit has matched the real study's sizes, so each study is judged given its own.
    given = np.column_stack([np.ones(len(surveys)), np.sqrt(np.nan_to_num(sizes))])
    rows = {}
    for name in tables[0]:
        counts = np.zeros((len(tables), max(len(table[name]) for table in tables)))
        for row, table in zip(counts, tables, strict=True):
            row[: len(table[name])] = table[name]
        roots = np.sqrt(counts)
        expected_roots = given @ np.linalg.lstsq(given, roots)[0]
        real, *others = ((roots - expected_roots) ** 2).sum(axis=1)
        p_value = (1 + np.sum(np.array(others) >= real)) / (1 + len(others))
        rows[name] = (real, np.mean(others), p_value if counts.any(axis=0).sum() > 1 else np.nan)
    return pd.DataFrame.from_dict(
        rows, "index", columns=["observed", "simulated", "p_value"]
    ).rename_axis("by")


def _tables(data: Any) -> tuple[dict[str, np.ndarray], list[float]]:
    """A study's tables, and the sizes that any fit reproduces."""
    surveys = list(data.values()) if isinstance(data, Mapping) else [data]
    if not isinstance(surveys[0], Survey):
        counts = data.counts.reshape(len(data.traps), -1)
        tables = {"trap": counts.sum(axis=1), "occasion": counts.sum(axis=0)}
        return tables | {"both": counts.ravel()}, [counts.sum()]
    by_animal, by_trap, by_both = [], [], []
    for survey in surveys:
        animal, _, trap, times = survey.records
        by_animal.append(detection_totals(survey))
        by_trap.append(np.bincount(trap, times, len(survey.traps)))
        _, pair = np.unique(animal * len(survey.traps) + trap, return_inverse=True)
        by_both.append(np.bincount(pair, times))
    # Simulated animals are new ones, so animals are compared by how many were seen how often.
    tables = {
        "animal": np.bincount(np.concatenate(by_animal).astype(int)),
        "trap": np.concatenate(by_trap),
        "both": np.bincount(np.concatenate(by_both).astype(int)),
    }
    return tables, [tables["animal"].sum(), tables["trap"].sum(), rough_sigma(surveys)]
