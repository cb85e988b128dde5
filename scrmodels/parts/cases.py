"""The distinct conditions under which detection happens, and the curve's parameters in each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.classes import MIXTURE, Classes
from scrmodels.engine.study import MarkedStudy, distinct_rows
from scrmodels.errors import DataError
from scrmodels.parts.curves import Detection
from scrmodels.parts.effects import coefficients, effect_priors, linear
from scrmodels.parts.formulas import Design, Formula
from scrmodels.parts.priors import Default, Priors

RESPONSES = ("b", "bk")
LINKS = {"p0": (pm.math.logit, pt.sigmoid), "lam0": (pt.log, pt.exp), "sigma": (pt.log, pt.exp)}


@dataclass(frozen=True)
class DetectionVariables:
    """The model's variables for detection: the curve's at average covariates, and the effects."""

    curve: Detection
    typical: dict[str, TensorVariable]
    coefs: dict[str, TensorVariable]
    log_shares: TensorVariable

    def at(self, rows: dict[str, np.ndarray]) -> dict[str, TensorVariable]:
        """The curve's parameters, given rows of the centred design of each one."""
        parameters = dict(self.typical)
        for name, matrix in rows.items():
            if matrix.shape[-1]:
                link, inverse = LINKS[name]
                parameters[name] = inverse(
                    link(parameters[name]) + linear(matrix, self.coefs[name])
                )
        return parameters


class DetectionCases:
    """A case is a setting (a distinct set of trap and occasion covariates), class and response.

    `settings[s]` gives session s's setting by trap and occasion, and `matrix` the centred designs
    of the baseline and sigma, side by side, with a row for each case.
    """

    def __init__(
        self, study: MarkedStudy, curve: Detection, baseline: str, sigma: str, classes: str | None
    ) -> None:
        self.study, self.curve = study, curve
        formulas = {curve.baseline: Formula("baseline", baseline), "sigma": Formula("sigma", sigma)}
        columns = [_design_columns(study, s) for s in range(len(study.surveys))]
        of_design = {name for session in columns for name in session}
        of_animals = {name for one in study.surveys for name in one.animal_covariates}
        for formula in formulas.values():
            formula.require({*of_design, *of_animals, MIXTURE, *RESPONSES})
        used = {name for formula in formulas.values() for name in formula.variables}
        for name in used:
            meanings = max(len(session.get(name, ())) for session in columns)
            if meanings + (name in of_animals) + (name in (MIXTURE, *RESPONSES)) > 1:
                raise DataError(f"{name!r} has two meanings in these formulas. Rename the column.")
        names = (used & {*of_animals, MIXTURE}) | ({classes} if classes else set())
        self.classes = Classes(study, sorted(names))
        self.uses_b, self.uses_bk = (name in used for name in RESPONSES)
        # An animal is naive, or has been detected elsewhere, or has been detected at this trap.
        states = [(0, 0)] + [(1, 0)] * self.uses_b + [(1, 1)] * self.uses_bk
        self.n_states = len(states)

        settings, weight, recurs = self._find_settings(columns, sorted(used & of_design))
        setting, group, state = np.indices((len(settings), len(self.classes), len(states)))
        setting, group, state = setting.ravel(), group.ravel(), state.ravel()
        frame = settings.iloc[setting].assign(
            **{name: column.to_numpy()[group] for name, column in self.classes.table.items()},
            **dict(zip(RESPONSES, np.array(states, float)[state].T, strict=True)),
        )
        occurs = (state == 0) | recurs[setting]
        self.designs = {
            name: Design(formula, frame[occurs], weight[setting][occurs], state[occurs] == 0)
            for name, formula in formulas.items()
        }
        self.matrix = np.hstack([d.centred(frame, clip=True) for d in self.designs.values()])
        self._naive = frame[state == 0], weight[setting][state == 0]

    def case(self, setting: np.ndarray, group: int, state: Any) -> np.ndarray:
        return (setting * len(self.classes) + group) * self.n_states + state

    def split(self, matrix: np.ndarray) -> dict[str, np.ndarray]:
        """Rows like those of `matrix`, as `DetectionVariables.at` takes them."""
        width = len(self.designs[self.curve.baseline].columns)
        return {self.curve.baseline: matrix[..., :width], "sigma": matrix[..., width:]}

    def default_priors(self, sigma: float) -> dict[str, Default]:
        return (
            self.curve.default_priors(sigma, self.study.typical_effort)
            | effect_priors(*self.designs.values())
            | self.classes.default_priors()
        )

    def variables(self, priors: Priors) -> DetectionVariables:
        """Add the parameters of detection to the current model.

        One that differs between sessions or classes is reported for each, and its prior is then
        for the overall value, such as `sigma_typical`.
        """
        dims = {name: self._dims(design) for name, design in self.designs.items()}
        labels = {name: f"{name}_typical" for name in dims if dims[name]}
        typical = self.curve.variables(priors, labels)
        # The two halves of a mixture are told apart by the sign of one effect.
        second = f"{MIXTURE}[T.2]"
        ordered = [name for name, design in self.designs.items() if second in design.columns][-1:]
        coefs = {
            name: coefficients(design, priors, second if name in ordered else None)
            for name, design in self.designs.items()
        }
        variables = DetectionVariables(self.curve, typical, coefs, self.classes.log_shares(priors))
        for name, design in self.designs.items():
            if design.columns:
                intercept = LINKS[name][0](typical[name]) - linear(design.mean, coefs[name])
                pm.Deterministic(f"{design.formula.name}_intercept", intercept)
            if dims[name]:
                rows = self._rows_by(design, dims[name])
                pm.Deterministic(name, variables.at({name: rows})[name], dims=dims[name])
        return variables

    def _dims(self, design: Design) -> tuple[str, ...]:
        used = set(design.formula.variables)
        by_session = ("session",) if used & set(self.study.session_values()) else ()
        return by_session + tuple(name for name in self.classes.levels if name in used)

    def _rows_by(self, design: Design, dims: tuple[str, ...]) -> np.ndarray:
        """The design for a naive animal of each session and class, averaged over the rest."""
        frame, weight = self._naive
        sessions = self.study.session_values().to_dict("records")
        options = [
            sessions if dim == "session" else [{dim: level} for level in self.classes.levels[dim]]
            for dim in dims
        ]
        rows = np.empty((*map(len, options), len(design.columns)))
        for place in np.ndindex(rows.shape[:-1]):
            fixed = {k: v for o, i in zip(options, place, strict=True) for k, v in o[i].items()}
            rows[place] = np.average(design.centred(frame.assign(**fixed)), 0, weight)
        return rows

    def _find_settings(
        self, columns: list[dict[str, list[np.ndarray]]], names: list[str]
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The distinct settings, how often each occurs, and whether it does after occasion 1."""
        frames, places = [], []
        for session, (survey, found) in enumerate(zip(self.study.surveys, columns, strict=True)):
            trap, occasion = np.nonzero(survey.effort)
            values = {
                name: np.broadcast_to(found.get(name, [np.nan])[0], survey.effort.shape)
                for name in names
            }
            chosen = {name: matrix[trap, occasion] for name, matrix in values.items()}
            frames.append(pd.DataFrame(chosen, pd.RangeIndex(len(trap))))
            places.append(np.column_stack([np.full(len(trap), session), trap, occasion]))
        frame, place = pd.concat(frames, ignore_index=True), np.concatenate(places)
        first, setting = distinct_rows(frame)
        self.settings = [np.zeros(survey.effort.shape, np.int32) for survey in self.study.surveys]
        for session, matrix in enumerate(self.settings):
            here = place[:, 0] == session
            matrix[place[here, 1], place[here, 2]] = setting[here]
        labels = [
            f"trap {self.study.surveys[s].traps.ids[j]}, occasion {k + 1}{self.study.where(s)}"
            for s, j, k in place[first]
        ]
        recurs = np.bincount(setting, place[:, 2] > 0) > 0
        return frame.iloc[first].set_axis(labels), np.bincount(setting), recurs


def _design_columns(study: MarkedStudy, session: int) -> dict[str, list[np.ndarray]]:
    """Every meaning of each name that depends on trap, occasion or session, ready to broadcast."""
    survey = study.surveys[session]
    occasion = np.arange(survey.n_occasions)
    width = len(str(max(one.n_occasions for one in study.surveys)))
    pairs = [
        ("x", survey.traps.xy[:, :1]),
        ("y", survey.traps.xy[:, 1:]),
        ("t", np.array([f"{k + 1:0{width}}" for k in occasion], object)),
        ("T", occasion.astype(float)),
        *((name, v.to_numpy()[:, None]) for name, v in survey.traps.covariates.items()),
        *((name, v.to_numpy()) for name, v in survey.occasion_covariates.items()),
        *survey.trap_occasion_covariates.items(),
        *((name, v.to_numpy()[[session]]) for name, v in study.session_values().items()),
    ]
    columns: dict[str, list[np.ndarray]] = {}
    for name, values in pairs:
        columns.setdefault(name, []).append(values)
    return columns
