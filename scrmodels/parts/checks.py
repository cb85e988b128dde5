"""Checks that several families of models share. Each yields its doubts in plain words."""

from collections.abc import Iterable, Iterator

import numpy as np

from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.buffer import Profile, buffer
from scrmodels.parts.run import Run
from scrmodels.survey.detector_types import SINGLE_CATCH
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import detection_totals, spatial_recaptures
from scrmodels.survey.notices import rounded

FEW_SPATIAL_RECAPTURES = 10
# p0 is at its ceiling if this share of its draws are above this height.
CEILING, SHARE_AT_CEILING = 0.9, 0.5
# An array narrower than this many sigmas sees little of the curve's fall.
SMALL_ARRAY = 3.0
# A record is a stray if fewer than this many so distant are expected in the whole survey.
EXPECTED_STRAYS = 1e-3


def bound_on_n(draws: np.ndarray, max_n: int) -> Iterator[str]:
    """The bound must lie beyond the posterior, or it decides the answer.

    Parameters
    ----------
    draws, max_n
        The draws of N, and its bound.

    Returns
    -------
    iterator of str
        Any doubts.

    Examples
    --------
    >>> list(scr.parts.checks.bound_on_n(np.array([80, 90, 99]), max_n=100))
    """
    share = np.mean(draws >= 0.95 * max_n)
    if share > 0.005:
        yield (
            f"N is near its bound: {share:.1%} of draws are within 5% of max_n = {max_n}, so the "
            "bound is cutting the posterior short. Raise max_n."
        )


def recaptures(surveys: Iterable[Survey]) -> Iterator[str]:
    """Sigma needs animals that were detected at more than one place.

    Parameters
    ----------
    surveys
        Those that share a sigma.

    Returns
    -------
    iterator of str
        Any doubts.

    Examples
    --------
    >>> list(scr.parts.checks.recaptures([survey]))
    """
    count = sum(spatial_recaptures(survey) for survey in surveys)
    if count == 0:
        yield (
            "There are no spatial recaptures: no animal was detected at two places. The data say "
            "almost nothing about sigma, so N and D follow from its prior. Give priors['sigma'] "
            "from other studies."
        )
    elif count < FEW_SPATIAL_RECAPTURES:
        yield (
            f"There are few spatial recaptures ({count}), so sigma, N and D lean on the priors. "
            "Try another priors['sigma'] and compare."
        )


def ceiling(run: Run) -> Iterator[str]:
    """A curve whose height is a probability cannot rise past 1, and widens instead.

    Parameters
    ----------
    run
        The fit.

    Returns
    -------
    iterator of str
        Any doubts.

    Examples
    --------
    >>> run = scr.parts.Run(model, {"posterior": idata.posterior}, np.random.default_rng(1))
    >>> list(scr.parts.checks.ceiling(run))
    """
    if "p0" not in run.posterior or not np.ptp(draws := run.draws("p0"), axis=0).any():
        return
    if np.max(np.mean(draws > CEILING, axis=0)) > SHARE_AT_CEILING:
        yield (
            f"p0 is at its ceiling, near {np.median(draws, axis=0).max():.2f} for one unit of "
            "effort. This curve cannot rise higher, so sigma grows instead. Use a hazard curve, "
            "such as detection='hazard_halfnormal', or give effort in a smaller unit."
        )


def marked_survey(
    survey: Survey, habitat: Habitat, profile: Profile, centres: np.ndarray, where: str = ""
) -> Iterator[str]:
    """The checks for one session of marked animals: strays, the array's size and the buffer.

    Parameters
    ----------
    survey, habitat, profile, centres
        The session, its fitted curve, and its animals' posterior mean centres.
    where
        Words that name the session in a message.

    Returns
    -------
    iterator of str
        Any doubts.

    Examples
    --------
    >>> distance, centres = np.arange(100.0), scr.parts.starting_centres(survey, habitat)
    >>> profile = scr.parts.Profile(distance, 0.2 * np.exp(-0.5 * (distance / 20) ** 2))
    >>> list(scr.parts.checks.marked_survey(survey, habitat, profile, centres))
    """
    yield from _strays(survey, profile, centres, where)
    yield from (line for line in survey.account if line.startswith(SINGLE_CATCH))
    extent = np.hypot(*np.ptp(survey.effort_by_place(1.5 * profile.sigma)[0], axis=0))
    if extent < SMALL_ARRAY * profile.sigma:
        yield (
            f"The array is small beside a home range{where}: the traps span {rounded(extent)}, "
            f"only {extent / profile.sigma:.1f} times sigma. The data put no upper bound on sigma, "
            "so it and D lean on the prior and the buffer. Give priors['sigma'] from other studies."
        )
    yield from buffer(survey, habitat, profile, where)


def _strays(survey: Survey, profile: Profile, centres: np.ndarray, where: str) -> Iterator[str]:
    """The record furthest from its animal's centre, if the fitted curve cannot explain it."""
    animal, occasion, trap, times = survey.records
    if not len(animal):
        return
    xy = survey.found_at
    away = np.hypot(*(xy - centres[animal]).T) * (detection_totals(survey)[animal] > 1)
    far = int(away.argmax())
    if times.sum() * profile.beyond(away[far]) >= EXPECTED_STRAYS:
        return
    own = np.flatnonzero(animal == animal[far])
    others = own[own != far]
    if not len(others):
        return

    def spread(kept: np.ndarray) -> float:
        weight, n = times * kept, survey.n_animals
        middles = [
            np.bincount(animal, weight * axis) / np.bincount(animal, weight) for axis in xy.T
        ]
        squares = ((xy - np.transpose(middles)[animal]) ** 2).sum(axis=1)
        return float(np.sqrt(weight @ squares / max(weight.sum() - n, 1)))

    def record(row: int) -> str:
        return f"at trap {survey.traps.ids[trap[row]]} on occasion {occasion[row] + 1}"

    rest = f"its other record, {record(others[0])}" if len(others) == 1 else "its other records"
    gap = np.hypot(*(xy[far] - xy[others].mean(axis=0)))
    drop = 1 - spread(np.arange(len(animal)) != far) / spread(np.ones(len(animal)))
    yield (
        f"Animal {survey.animals[animal[far]]}{where} was recorded {record(far)}, {rounded(gap)} "
        f"{survey.unit} from {rest}, which the fitted curve cannot explain. Without that record, "
        f"sigma would be about {drop:.0%} smaller. It has been kept: check its trap and identity, "
        "and if they are right, try detection='exponential'."
    )
