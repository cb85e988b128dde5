"""Density of calls, from how loudly and when an array of microphones heard each."""

from collections.abc import Callable, Mapping

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import Habitat, Sessions, Survey, parts
from scrmodels.models.acoustic.likelihood import observe_calls
from scrmodels.models.acoustic.microphones import Microphones
from scrmodels.models.acoustic.priors import call_rate_prior, default_priors


def acoustic_scr(
    survey: Survey | Sessions,
    habitat: Habitat | Mapping[str, Habitat],
    *,
    threshold: float,
    detection: str | Callable[..., TensorVariable] | None = None,
    density: str = "~ 1",
    call_rate: float | tuple[float, float] | None = None,
    sound_speed: float = 340.0,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """SCR for signal detectors. `N` and `D` count calls, and `D_animals` animals.

    Parameters
    ----------
    survey, habitat
        The calls, with their signals and any times of arrival; and where they can come from.
    threshold
        Every signal this strong was heard. Weaker ones count as not heard.
    detection
        How the mean signal falls: "linear" (the default), "spherical", or a PyTensor function of
        distance, beta0 and beta1.
    density
        A formula.
    call_rate
        The calls that an animal makes in all of a session's recordings: a number, or an estimate
        and its standard error. It adds `D_animals`.
    sound_speed
        In metres a second, for times of arrival.
    priors
        By name, merged over the defaults.
    spacing, radius, nodes
        The accuracy of the sums over space. `sample` says when one needs changing.

    Returns
    -------
    Model
        A model for `sample`.

    Examples
    --------
    >>> songs = scr.datasets.load("ovensong")
    >>> model = scr.acoustic_scr(songs.survey, songs.habitat, threshold=52.5, call_rate=75)
    """
    if not (callable(detection) or detection in (None, "linear", "spherical")):
        raise ValueError(f"detection is 'linear', 'spherical' or a function, not {detection!r}.")
    curve = "custom" if callable(detection) else detection or "linear"
    near = Microphones(
        survey, habitat, threshold, sound_speed, curve != "linear", spacing, radius, nodes
    )
    prior = parts.Priors(priors, default_priors(near, spherical=detection == "spherical"))
    on_density, rate = parts.DensityFormula(near, density), call_rate_prior(call_rate, priors)

    with pm.Model(coords=near.study.coords) as model:
        # Where the calls come from, and how many animals it takes to make them.
        D = on_density.surface(on_density.mean(prior), prior)
        if rate is not None:
            animals = model["D"] / prior.make("call_rate", default=rate)
            pm.Deterministic("D_animals", animals, dims=tuple(near.study.coords))

        # How the mean signal falls with distance.
        beta0, beta1 = prior.make("beta0"), prior.make("beta1")
        parts.start_near(beta1, -near.slope)

        def mean_signal(distance: TensorVariable) -> TensorVariable:
            if callable(detection):
                return detection(distance, beta0, beta1)
            if detection == "spherical":
                beyond = pt.maximum(distance, near.metre)
                return beta0 + beta1 * (beyond - near.metre) - 20 * pt.log10(beyond / near.metre)
            return beta0 + beta1 * distance

        # What the microphones record, summed over where each call could have come from.
        observe_calls(
            near,
            density=D,
            mean_signal=mean_signal,
            sd_signal=prior.make("sd_signal"),
            sd_toa=prior.make("sd_toa") if near.timed else None,
            name="acoustic_scr",
            settings={"detection": curve, "density": density},
        )
    return model
