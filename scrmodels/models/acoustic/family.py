"""What follows the fit of an acoustic model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import Survey, parts
from scrmodels.engine.graphs import Tensor, log_of, substitute
from scrmodels.models.acoustic.microphones import Microphones
from scrmodels.parts.accuracy import accuracy
from scrmodels.parts.buffer import buffer
from scrmodels.parts.coverage import unsampled_habitat
from scrmodels.parts.description import Description
from scrmodels.parts.marginal import RATE
from scrmodels.parts.replicates import Replicates
from scrmodels.survey.movement import detection_totals
from scrmodels.survey.traps import DENSITY_AREAS

FEW_CALLS = 10


@dataclass
class AcousticFamily(parts.MarkedFamily):
    sd_toa: Tensor | None = None

    assumed = ("call_rate",)

    def complete(self, run: parts.Run) -> None:
        super().complete(run)
        area = DENSITY_AREAS[self.marginal.study.survey.unit][0]
        for name, what in {"D": "calls", "D_mean": "calls", "D_animals": "animals"}.items():
            if name in run.posterior:
                run.posterior[name].attrs["units"] = f"{what} per {area}"

    def check(self, run: parts.Run) -> Iterator[str]:
        study = self.marginal.study
        if (shared := sum((detection_totals(one) > 1).sum() for one in study.surveys)) < FEW_CALLS:
            yield (
                f"Few calls were heard at several microphones ({shared}), so how far calls carry, "
                "and with it density, leans on the priors. Give priors['beta0'] and "
                "priors['beta1'] from playbacks."
            )
        yield from accuracy(run, self.marginal, self.refines)
        for session, profile in enumerate(self.profiles(run)):
            where = study.variables.where(session)
            yield from buffer(study.surveys[session], study.habitats[session], profile, where)
        yield from unsampled_habitat(run, self.marginal)

    def simulator(self, run: parts.Run) -> parts.Simulator:
        return Recordings(run, self.marginal, self.sd_toa)

    def _hazard_at(self, frame: pd.DataFrame, distance: np.ndarray) -> TensorVariable:
        """The hazard that gives the chance of being heard."""
        rate = log_of(super()._hazard_at(frame, distance)).ravel()
        (log_miss,) = substitute([self.marginal.statement.detector.log_miss], {RATE: rate})
        return -log_miss.reshape((len(frame), len(distance)))

    def _as_shipped(self) -> Description:
        told = Description("an acoustic spatial capture-recapture model", self.about.settings)
        told.poisson_centres("The sources of calls")
        told.density("expected density of calls")
        words, *mean = {
            "linear": ("linearly", r"\mu(d) = \beta_0 + \beta_1 d"),
            "spherical": (
                "by spherical spreading beyond d₀ = 1 m, and by attenuation",
                r"\mu(d) = \beta_0 + \beta_1 (d - d_0) - 20 \log_{10} (d / d_0)",
            ),
        }.get(str(told.settings["detection"]), ("by a function of the author's own",))
        told.say(f"The mean signal μ, from beta0 and beta1, falls with distance d {words}.", *mean)
        told.say(
            "The signal y of call i at microphone j is normal, with the SD ω (sd_signal), and is "
            f"heard if it reaches the threshold of {told.settings['threshold']:g}.",
            r"y_{ij} \sim \text{Normal}(\mu(d_{ij}), \omega^2)",
        )
        if self.sd_toa is not None:
            told.say(
                "Its time of arrival t is the unknown time T of the call, plus that of travel at "
                f"v = {told.settings['sound_speed']:g} m/s, with a normal error of SD τ (sd_toa).",
                r"t_{ij} \sim \text{Normal}(T_i + d_{ij} / v, \tau^2)",
            )
        if "D_animals" in pm.modelcontext(None).named_vars:
            told.say("The density of animals is that of calls over call_rate, which is given.")
        return told


class Recordings(Replicates):
    """Every call is made at time 0."""

    def __init__(self, run: parts.Run, marginal: parts.Marginal, sd_toa: Tensor | None) -> None:
        super().__init__(run, marginal)
        self._sd_toa = None if sd_toa is None else run.evaluator([pt.as_tensor_variable(sd_toa)])

    def survey(
        self,
        draw: int,
        session: int,
        table: np.ndarray,
        group: np.ndarray,
        cell: np.ndarray,
        xy: np.ndarray,
    ) -> Survey:
        near = cast(Microphones, self.marginal.statement.near)
        call, trap, _ = meetings = self._by_distance(draw, session, table, xy)
        measured = {"signal": np.empty(len(call))}
        if self._sd_toa is not None:
            distance = np.hypot(*(xy[call] - near.study.surveys[session].traps.xy[trap]).T)
            measured["toa"] = self.run.rng.normal(distance / near.speed, *self._sd_toa(draw))

        def record(_: int, rate: np.ndarray, effort: np.ndarray) -> np.ndarray:
            (measured["signal"][:],) = self._counts(draw, rate)
            return 1 * (measured["signal"] >= near.threshold)

        return self.recorded(session, group, meetings, record, measured)
