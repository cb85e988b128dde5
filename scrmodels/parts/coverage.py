"""Whether the traps sampled what the model generalises over: habitats, and sessions' classes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from scrmodels.engine.classes import MIXTURE
from scrmodels.engine.columns import label
from scrmodels.parts.marginal import Marginal
from scrmodels.parts.run import Run

DRAWS_USED = 100
# A level is unsampled if traps reach it this much less than they reach the habitat as a whole.
UNSAMPLED = 0.02
# A value is, if it lies beyond the range that traps sample by this share of that range.
BEYOND = 0.25
MAX_SHARE_UNSAMPLED = 0.1
SHARES_P_VALUE = 0.002


def unsampled_habitat(run: Run, marginal: Marginal) -> Iterator[str]:
    """Warn of levels or values of a density covariate that are far from every trap."""
    points, patches = marginal.points, marginal.points.patches
    if not patches.names:
        return
    n_cells, area = len(points.cells), points.area[points.cells]
    expected, seen = (
        np.reshape(values, (len(values), -1, n_cells))
        for values in zip(
            *run.evaluate([marginal.expected, marginal.seen], run.spread(DRAWS_USED)), strict=True
        )
    )
    expected, reached = expected.sum(axis=1), area * seen.mean(axis=(0, 1))
    share_of_n = (expected / expected.sum(axis=1, keepdims=True)).mean(axis=0)
    patch = np.concatenate([patches.at(mesh.xy, s) for s, mesh in enumerate(points.meshes)])
    for name in patches.names:
        values = patches.frame[name].to_numpy()[patch]
        regions = {}
        if pd.api.types.is_numeric_dtype(values):
            low, high = np.quantile(values, [0.002, 0.998], weights=reached, method="inverted_cdf")
            margin = BEYOND * (high - low)
            regions[f"{name} below {low:.4g}"] = values < low - margin
            regions[f"{name} above {high:.4g}"] = values > high + margin
        else:
            for level in np.unique(values):
                inside = values == level
                if (
                    reached[inside].sum() / reached.sum()
                    < UNSAMPLED * area[inside].sum() / area.sum()
                ):
                    regions[f"{name} = {level!r}"] = inside
        for words, inside in regions.items():
            of_area, of_n = area[inside].sum() / area.sum(), share_of_n[inside].sum()
            if max(of_area, of_n) > MAX_SHARE_UNSAMPLED:
                yield (
                    f"No trap samples the habitat with {words}. It is {of_area:.0%} of the area "
                    f"and holds about {of_n:.0%} of N, which there rests on the prior and on the "
                    "form of the formula. Leave that part out of the habitat, or report abundance "
                    "for the rest."
                )


def disagreeing_shares(run: Run, marginal: Marginal) -> Iterator[str]:
    """Warn if the classes detected in the sessions are not in the proportions that were fitted."""
    study, classes, points = marginal.study, marginal.cases.classes, marginal.points
    names = [name for name in classes.levels if name != MIXTURE]
    if not (study.several and names):
        return
    detected = np.mean(list(run.evaluate([marginal.detected], run.spread(DRAWS_USED))), axis=0)
    by_class = np.add.reduceat(detected.reshape(len(classes), -1), points.first_cell[:-1], axis=1)
    for name in names:
        levels = classes.levels[name]
        known = [
            one.animal_covariates.get(name, pd.Series()).dropna().map(label)
            for one in study.surveys
        ]
        observed = np.array([[(values == level).sum() for level in levels] for values in known])
        fitted = by_class.T @ classes.members(name)
        fitted = fitted / fitted.sum(axis=1, keepdims=True) * observed.sum(axis=1, keepdims=True)
        misfit = ((observed - fitted) ** 2 / np.maximum(fitted, 1)).sum(axis=1)
        if chdtrc((len(known) - 1) * (len(levels) - 1), misfit.sum()) < SHARES_P_VALUE:
            worst = misfit.argmax()
            level = np.abs(observed - fitted)[worst].argmax()
            yield (
                f"The sessions disagree with the fitted shares of {name}: session "
                f"{study.names[worst]} detected {observed[worst, level]} of {levels[level]!r}, "
                f"where {fitted[worst, level]:.0f} were expected. So N_{name} is wrong by session. "
                "Build the model with shares='~ session'."
            )
