"""Detection and density at new values of their covariates."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.special import expit

from scrmodels.compat import Fit
from scrmodels.engine.columns import label
from scrmodels.engine.responses import RESPONSES
from scrmodels.errors import DataError
from scrmodels.parts.curves import Curve, detection_function
from scrmodels.parts.design import Design
from scrmodels.results.stored import Stored
from scrmodels.results.summary import describe
from scrmodels.results.units import factor
from scrmodels.survey.notices import rounded

# A data frame, a dict of columns or of single values, or a list of rows.
Covariates: TypeAlias = pd.DataFrame | Mapping[str, object] | Sequence[Mapping[str, object]]

FORMULAS = {"p0": "baseline", "lam0": "baseline", "sigma": "sigma", "D": "density"}


def predict(
    idata: Fit,
    parameter: str,
    at: Covariates | None = None,
    *,
    interval: float = 0.95,
    per: str | None = None,
) -> pd.DataFrame:
    """A parameter, or the detection curve, at covariates of your choice.

    Parameters
    ----------
    idata
        A fit. If its model was edited so that the answer cannot be had, the error says why.
    parameter
        "p0", "lam0", "sigma" or "D"; or "detection", the chance of a detection at one trap in one
        unit of effort, at each `distance` in the table. For a search it is the rate of finds.
    at
        A table of covariates on their own scale. Responses such as `b` are 0 unless given, as is a
        random effect of trap, occasion or animal.
    interval
        The share of the posterior between `lower` and `upper`.
    per
        The area that "D" is per, as in `summary`: "ha", "km2" or "100km2".

    Returns
    -------
    DataFrame
        The table, with the mean, SD, median and interval for each row.

    Examples
    --------
    >>> scr.predict(idata, "detection", {"distance": [0, traps.spacing]})
    >>> scr.predict(idata, "D", per="100km2")
    """
    stored, frame = Stored(idata), as_frame(at)
    if parameter == "detection":
        draws = detection_draws(stored, frame)
    elif parameter in FORMULAS and parameter in stored.posterior:
        draws = parameter_draws(stored, parameter, frame)
    else:
        known = [name for name in FORMULAS if name in stored.posterior]
        raise ValueError(
            f"This fit can predict {', '.join(known)} or detection, not {parameter!r}."
        )
    draws = draws * factor(stored.posterior, parameter, per)
    table = pd.DataFrame([describe(column, interval) for column in draws.T])
    clashes = {name: f"{name}_covariate" for name in table.columns}
    return pd.concat([frame.rename(columns=clashes), table], axis=1)


def as_frame(at: Covariates | None) -> pd.DataFrame:
    if isinstance(at, Mapping) and not any(np.ndim(value) for value in at.values()):  # type: ignore[arg-type]
        at = [at]
    return pd.DataFrame([{}] if at is None else at).reset_index(drop=True)


def detection_draws(stored: Stored, frame: pd.DataFrame) -> np.ndarray:
    """The chance of detection by (draw, row of `frame`), at each row's `distance`."""
    require_detection(stored)
    if "distance" not in frame or not (frame["distance"] >= 0).all():
        raise DataError("To predict detection, give a column of distances, each 0 or more.")
    distance = frame["distance"].to_numpy(float)
    if "detection" in stored.groups:
        hazard = _from_table(stored, frame, distance)
    else:
        curve = detection_function(_curve_name(stored), "proximity")
        hazard = curve_draws(stored, curve, frame, distance[:, None])[..., 0]
    return hazard if "trap_shapes" in stored.survey_group() else -np.expm1(-hazard)


def require_detection(stored: Stored) -> None:
    _require_allowed(stored, "detection")
    if not can_predict_detection(stored):
        raise ValueError(
            "This fit has none of the built-in detection curves. Apply your own to the posterior."
        )


def can_predict_detection(stored: Stored) -> bool:
    known = "detection" in stored.groups or _curve_name(stored) not in (None, "custom")
    return known and "detection" not in stored.note("refusals")


def curve_draws(
    stored: Stored, curve: Curve, frame: pd.DataFrame, distance: np.ndarray
) -> np.ndarray:
    """The curve's hazard by (draw, row of `frame`, column of `distance`)."""
    parameters = {key: parameter_draws(stored, key, frame)[..., None] for key in curve.parameters}
    values = curve.hazard_values(distance, parameters)
    return np.log1p(values) if stored.note("settings").get("detection") == "odds" else values


def parameter_draws(stored: Stored, name: str, frame: pd.DataFrame) -> np.ndarray:
    """(draw, row of `frame`)."""
    _require_allowed(stored, name)
    part = FORMULAS.get(name, name)
    if not isinstance(frame.index[0], str):
        frame = frame.set_axis([f"row {row + 1}" for row in range(len(frame))])
    if f"{part}_design" not in stored.groups:
        if f"{part}_coef" in stored.posterior:
            raise ValueError(f"A {stored.builder} fit does not keep the formula for {name}.")
        return _by_level(stored, name, frame)
    design = Design.from_dataset(part, stored.groups[f"{part}_design"])
    frame = _naive(frame)
    if absent := [key for key in design.formula.variables if key not in frame]:
        raise DataError(f"To predict {name}, give {' and '.join(absent)}: {design.formula}.")
    linear = stored.coefficients(part, len(design.columns)) @ design.matrix(frame).T
    linear += _by_level(stored, f"{part}_intercept", frame)
    for group in set(design.formula.groups) & set(frame) - {"session"}:
        if f"{part}_{group}_effect" not in stored.posterior:
            raise DataError(f"The effect of {group} is summed out. Leave that column out.")
        linear += _by_level(stored, f"{part}_{group}_effect", frame)
    return expit(linear) if name == "p0" else np.exp(linear)


def _require_allowed(stored: Stored, name: str) -> None:
    if reason := stored.note("refusals").get(name):
        raise ValueError(
            f"This fit cannot predict {name}, because {reason}. Its variables are in "
            "summary(idata), and simulate_from follows the model as it is."
        )


def _curve_name(stored: Stored) -> str | None:
    """A fit that notes no refusals is from before curves were checked against the graph."""
    if "refusals" in stored.posterior.attrs:
        return stored.posterior.attrs.get("curve")
    name = stored.note("settings").get("detection")
    return "hazard_halfnormal" if name == "odds" else name


def _naive(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**{key: 0 for key in RESPONSES if key not in frame})


def _by_level(stored: Stored, name: str, frame: pd.DataFrame) -> np.ndarray:
    """A variable's draws for each row, which names a level of each dim that it differs along."""
    draws = stored.draws(name)
    index: list[np.ndarray] = []
    for axis, dim in enumerate(stored.posterior[name].dims[2:], 1):
        if np.allclose(draws, draws.take([0], axis), rtol=1e-10, atol=0):
            index.append(np.zeros(len(frame), int))
            continue
        if dim not in frame:
            raise DataError(f"{name} differs between {dim}s. Give a column of them, named {dim}.")
        levels = stored.posterior[dim].to_numpy().astype(str).tolist()
        index.append(pd.Index(levels).get_indexer(pd.Index(frame[dim].map(label))))
        if (index[-1] < 0).any():
            raise DataError(
                f"Choose a {dim} from {levels}, not {frame[dim].iloc[index[-1].argmin()]!r}."
            )
    if not index:
        return np.repeat(draws[:, None], len(frame), axis=1)
    return np.moveaxis(draws, 0, -1)[tuple(index)].T


def _from_table(stored: Stored, frame: pd.DataFrame, distance: np.ndarray) -> np.ndarray:
    """The hazard that was kept from the model's graph, between whose distances it interpolates."""
    group, cases, frame = stored.groups["detection"], stored.typical_cases(), _naive(frame)
    grid = group["distance"].to_numpy()
    if absent := [name for name in cases if name not in frame]:
        raise DataError(f"To predict detection, give {' and '.join(map(str, absent))}.")
    if distance.max() > grid[-1]:
        raise DataError(
            f"This fit keeps its detection curve out to {rounded(grid[-1])}, and no further."
        )
    kept, asked = (
        [tuple(map(label, row)) for row in t[cases.columns].to_numpy(object)]
        for t in (cases, frame)
    )
    if unknown := [row for row in asked if row not in kept]:
        raise DataError(f"This fit keeps its curve for {list(cases)} at {kept}, not {unknown[0]}.")
    table = group["hazard"].to_numpy().reshape(stored.n_draws, len(kept), -1)
    case, result = np.array(list(map(kept.index, asked))), np.empty((stored.n_draws, len(frame)))
    for one in np.unique(case):
        logs = np.log(np.maximum(table[:, one], 1e-30, dtype=float))
        result[:, case == one] = np.exp(
            PchipInterpolator(grid, logs, axis=1)(distance[case == one])
        )
    return result
