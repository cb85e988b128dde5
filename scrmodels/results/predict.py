"""Detection and density at new values of their covariates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from scrmodels.compat import Fit
from scrmodels.errors import DataError
from scrmodels.parts.curves import detection_function
from scrmodels.parts.design import Design
from scrmodels.results.stored import Stored
from scrmodels.results.summary import describe

FORMULAS = {"p0": "baseline", "lam0": "baseline", "sigma": "sigma", "D": "density"}


def predict(idata: Fit, parameter: str, at: Any = None, *, interval: float = 0.95) -> pd.DataFrame:
    """`p0`, `lam0`, `sigma` or `D` for each row of `at`, a table of covariates on their own scale.

    `parameter="detection"` is the chance of a detection at one trap, in one unit of effort, at
    each `distance` in the table. `b` and `bk` are 0 unless given.
    """
    stored = Stored(idata)
    if isinstance(at, dict) and not any(np.ndim(value) for value in at.values()):
        at = [at]
    frame = pd.DataFrame([{}] if at is None else at).reset_index(drop=True)
    if parameter == "detection":
        draws = detection_draws(stored, frame)
    elif parameter in FORMULAS and parameter in stored.posterior:
        draws = parameter_draws(stored, parameter, frame)
    else:
        known = [name for name in FORMULAS if name in stored.posterior]
        raise ValueError(
            f"This fit can predict {', '.join(known)} or detection, not {parameter!r}."
        )
    table = pd.DataFrame([describe(column, interval) for column in draws.T])
    clashes = {name: f"{name}_covariate" for name in table.columns}
    return pd.concat([frame.rename(columns=clashes), table], axis=1)


def detection_draws(stored: Stored, frame: pd.DataFrame) -> np.ndarray:
    name = stored.note("settings").get("detection")
    if name in (None, "custom"):
        raise ValueError(
            "This fit has none of the built-in detection curves. Apply your own to the posterior."
        )
    if "distance" not in frame or not (frame["distance"] >= 0).all():
        raise DataError("To predict detection, give a column of distances, each 0 or more.")
    curve = detection_function("hazard_halfnormal" if name == "odds" else name, "proximity")
    parameters = {key: parameter_draws(stored, key, frame) for key in curve.parameters}
    hazard = curve.hazard_values(frame["distance"].to_numpy(), parameters)
    return hazard / (1 + hazard) if name == "odds" else -np.expm1(-hazard)


def parameter_draws(stored: Stored, name: str, frame: pd.DataFrame) -> np.ndarray:
    """(draw, row of `frame`)."""
    part = FORMULAS.get(name, name)
    frame = frame.set_axis([f"row {row + 1}" for row in range(len(frame))])
    if f"{part}_design" not in stored.groups:
        if f"{part}_coef" in stored.posterior:
            raise ValueError(f"A {stored.builder} fit does not keep the formula for {name}.")
        return _by_session(stored, name, frame)
    group = stored.groups[f"{part}_design"]
    design = Design.from_dataset(part, group)
    formula = design.formula
    frame = frame.assign(**{key: 0 for key in ("b", "bk") if key not in frame})
    if absent := [key for key in formula.variables if key not in frame]:
        raise DataError(f"To predict {name}, give {' and '.join(absent)}: {formula}.")
    slopes = stored.coefficients(part, len(design.columns)) @ design.matrix(frame).T
    linear = _by_session(stored, f"{part}_intercept", frame) + slopes
    return expit(linear) if name == "p0" else np.exp(linear)


def _by_session(stored: Stored, name: str, frame: pd.DataFrame) -> np.ndarray:
    draws = stored.draws(name)
    if draws.ndim == 1 or np.allclose(draws, draws[:, :1], rtol=1e-10, atol=0):
        return np.repeat(draws.reshape(len(draws), -1)[:, :1], len(frame), axis=1)
    if "session" not in frame:
        raise DataError(f"{name} differs between sessions. Give a column of them, named session.")
    return draws[:, [stored.position(session) for session in frame["session"]]]
