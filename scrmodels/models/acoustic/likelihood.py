"""What microphones record of a call: its strength if that passes the threshold, and its time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.engine.graphs import TINY, Tensor, held
from scrmodels.models.acoustic.family import AcousticFamily
from scrmodels.models.acoustic.microphones import Microphones

SIGNALS = (
    "Efford, M. G., Dawson, D. K. and Borchers, D. L. (2009). Population density estimated from "
    "locations of individuals on a passive detector array. Ecology 90, 2676-2682."
)
TIMES = (
    "Borchers, D. L., Stevenson, B. C., Kidney, D., Thomas, L. and Marques, T. A. (2015). A "
    "unifying model for capture-recapture and distance sampling surveys of wildlife populations. "
    "Journal of the American Statistical Association 110, 195-204."
)
MEANINGS = {
    "N": "number of calls",
    "D": "expected density of calls",
    "D_animals": "expected density of animals, with too narrow an interval if each calls often",
    "call_rate": "calls by one animal in a session's recordings",
    "beta0": "mean signal at the source",
    "beta1": "change in the mean signal with each unit of distance",
    "sd_signal": "SD of a signal about its mean",
    "sd_toa": "SD of a time of arrival, in seconds",
}


@dataclass(frozen=True)
class Signal(parts.Detector):
    """The record is a signal. The log rate is how many SDs its mean lies above the threshold."""

    threshold: float
    sd: Tensor

    def log_probability(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        """Of no record. A signal may be 0, so `log_hit` alone speaks for those heard."""
        return pt.log(pt.erfc(pt.clip(log_rate, -30, 30) / np.sqrt(2)) / 2)

    def log_hit(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        error = (count - self.threshold) / self.sd - log_rate
        heard = -0.5 * error**2 - pt.log(self.sd * np.sqrt(2 * np.pi))
        return heard - self.log_probability(0, log_rate)

    def draw(self, rate: TensorVariable) -> TensorVariable:
        return pm.Normal.dist(self.threshold + self.sd * pt.log(rate + TINY), self.sd)


def observe_calls(
    near: Microphones,
    *,
    density: Tensor,
    mean_signal: Callable[[TensorVariable], TensorVariable],
    sd_signal: Tensor,
    sd_toa: Tensor | None,
    name: str,
    settings: Mapping[str, object],
) -> None:
    """Add the likelihood of the signals and, with `sd_toa`, of their times of arrival."""

    def log_times(sd: Tensor, call: np.ndarray, xy: np.ndarray) -> TensorVariable:
        """Normal errors, about a time of calling that is integrated out."""
        sources = np.split(xy, np.flatnonzero(np.diff(call)) + 1)
        squares = np.concatenate([near.misfit(*one) for one in enumerate(sources)])
        heard = np.bincount(near.records["call"])[call]
        scale = held((heard - 1) / 2) * pt.log(2 * np.pi * sd**2) + held(np.log(heard) / 2)
        return held(squares) * (-0.5 / sd**2) - scale

    marginal = parts.sum_over_centres(
        near,
        density=density,
        hazard=lambda distance: pt.exp((mean_signal(distance) - near.threshold) / sd_signal),
        detector=Signal(near.threshold, sd_signal),
        log_extra=None if sd_toa is None else partial(log_times, sd_toa),
        detectors=near.detectors,
    )
    if not marginal.statement.radial:
        raise ValueError("The mean signal cannot depend on a covariate of the habitat.")
    pm.Potential("detected", marginal.log_histories.sum())
    pm.Potential("undetected", marginal.log_no_others)
    chosen = near.settings | {"threshold": near.threshold} | dict(settings)
    chosen |= {"sound_speed": near.sound_speed} if near.timed else {}
    study, sources = near.study, [SIGNALS, TIMES] if near.timed else [SIGNALS]
    about = parts.About(
        name, study.survey, study.habitat, chosen, sources, MEANINGS, near.detectors
    )
    parts.attach(AcousticFamily(about, marginal, sd_toa=sd_toa))
