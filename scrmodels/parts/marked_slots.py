"""The likelihood of marked animals with latent centres, and what follows its fit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from scrmodels.engine.graphs import Tensor, depends, held, log_of
from scrmodels.engine.kernels.marked import MarkedKernel
from scrmodels.habitat.habitat import Habitat
from scrmodels.parts import checks
from scrmodels.parts.buffer import Profile
from scrmodels.parts.curves import Curve
from scrmodels.parts.description import Description
from scrmodels.parts.detectors import DETECTORS, Detector
from scrmodels.parts.family import About, Evidence, Family, Simulator, attach
from scrmodels.parts.histories_drawn import draw_survey
from scrmodels.parts.run import Run
from scrmodels.parts.slot_family import SlotFamily
from scrmodels.parts.slot_histories import Periods, SlotHistories
from scrmodels.parts.slot_kernel import slot_kernel, use_kernel
from scrmodels.parts.slot_traps import SlotTraps
from scrmodels.parts.slots import starting_sigma
from scrmodels.parts.surface import Surface
from scrmodels.simulate.marked import animal_ids
from scrmodels.survey.marked import Survey
from scrmodels.survey.notices import rounded

MAX_SHARE_BEYOND_RADIUS = 0.002
# From a draw's position, and the new values of the slots' earlier variables, to new centres.
Placer = Callable[[int, Mapping[str, np.ndarray]], np.ndarray]


def observe_slots(
    near: SlotTraps,
    z: TensorVariable,
    habitat: Habitat,
    *,
    hazard: TensorVariable,
    detector: Detector | None = None,
    odds: bool = False,
    density: Surface | None = None,
    periods: Periods | None = None,
    presence: Tensor | None = None,
    curve: Curve | None = None,
    offset: TensorVariable | None = None,
    about: About | None = None,
    name: str = "histories",
    extend: Callable[["MarkedSlots"], Family] | None = None,
) -> None:
    """Add the likelihood of a survey to the model being built, with its compiled step and family.

    Parameters
    ----------
    near, z, habitat
        The slots' pairs with traps, their membership, and where their centres lie.
    hazard
        The rate of encounters for one unit of effort, shaped as `near.distance`.
    detector
        What is recorded of them. By default, what the survey's detectors record.
    odds
        For competing traps: each rate is the odds of that trap against no capture.
    density
        The members' centres follow this surface, through the Potential `placement`.
    periods, presence
        A member is there in each primary period with probability `presence`.
    curve, offset
        Guides for the compiled step, which change its speed and never the posterior: the curve
        to assume where more than distance decides the hazard, and the node that shifts the link
        of the baseline, by case.
    about, name
        What to keep with the fit, and the name of the likelihood's Potential.
    extend
        From the usual family to the one to attach, for a model that has more to it.

    Examples
    --------
    >>> start = scr.parts.starting_centres(survey, habitat)
    >>> with pm.Model():
    ...     z, s = scr.parts.latent_centres(habitat, pm.Uniform("psi"), 150, start)
    ...     near, sigma = scr.parts.SlotTraps(survey, s), pm.LogNormal("sigma", 3, 1)
    ...     scr.parts.observe_slots(near, z, habitat, hazard=pm.math.exp(-near.distance / sigma))
    """
    survey, detector = near.survey, detector or DETECTORS[near.survey.detector]
    if detector.competing != DETECTORS[survey.detector].competing:
        raise ValueError(
            f"This detector cannot have made a survey with {survey.detector} detectors: in only "
            "one of them does a trap hold the animal."
        )
    histories = SlotHistories(near, hazard, detector, periods, presence, odds=odds)
    if density is not None:
        pm.Potential("placement", (z * log_of(density.at(near.s) / density.mean)).sum())
    never = np.where(np.arange(near.max_n) < survey.n_animals, -np.inf, 0.0)
    pm.Potential(name, pt.switch(z, histories.as_member, held(never)))

    if kernel := slot_kernel(histories, habitat, curve, offset, density):
        use_kernel(kernel)
    about = about or About("custom", survey, habitat, {"max_n": near.max_n})
    terms = (name,) if density is None else (name, "placement")
    mean = pm.modelcontext(None).named_vars.get("D")
    family = MarkedSlots(
        about, near.max_n, histories, z, habitat, terms, curve, kernel, mean, density
    )
    attach(extend(family) if extend else family)


@dataclass
class MarkedSlots(SlotFamily):
    """The family that `observe_slots` attaches.

    Parameters
    ----------
    histories, z, habitat, kernel
        The likelihood, the memberships, where centres lie, and the compiled step.
    mean_density, surface
        The variable `D`, and the `Surface` that shares it out.
    about, max_n, terms, curve
        As in `SlotFamily` and `Family`.

    Examples
    --------
    >>> family = scr.parts.family_of(scr.augmented_scr(survey, habitat))
    """

    histories: SlotHistories
    z: TensorVariable
    habitat: Habitat
    terms: tuple[str, ...] = ()
    curve: Curve | None = None
    kernel: MarkedKernel | None = None
    mean_density: TensorVariable | None = None
    surface: Surface | None = None

    def complete(self, run: Run) -> None:
        """Add the detected animals' `centre` by their ids, and the number present by period."""
        histories, animals = self.histories, self.histories.near.survey.animals
        run.add("centre", run.values_of("s")[:, : len(animals)].copy(), ("animal", "axis"))
        labels = {"animal": animals.to_numpy(str), "axis": ["x", "y"]}
        if histories.presence is not None:
            chances = run.evaluate([self.z[:, None] * histories.present])
            present = [(run.rng.random(p.shape) < p).sum(axis=0) for (p,) in chances]
            run.add("N_present", np.array(present), ["period"])
            labels["period"] = histories.periods.names
        run.groups["posterior"] = run.posterior.assign_coords(labels)
        if "N" not in run.posterior:
            run.add("N", run.values_of(self.z.name).sum(axis=1))

    def check(self, run: Run) -> Iterator[str]:
        survey, profile = self.histories.near.survey, self._profile(run)
        yield from super().check(run)
        yield from checks.recaptures([survey])
        yield from checks.ceiling(run)
        centres = run.draws("centre").mean(axis=0)
        yield from checks.marked_survey(survey, self.habitat, profile, centres)
        yield from self._radius(run, profile)
        if self.surface is not None:
            yield from self.surface.check(run)

    def hazard(self, distance: np.ndarray) -> Evidence | None:
        near = self.histories.near
        values = near.along(self.histories.hazard, held(distance), np.arange(len(near.sites.xy)))
        if values is None:
            return None
        rows = near.sites.case[: 1 if values.type.shape[1] == 1 else None]
        return Evidence(
            near.cases.iloc[rows], pt.log1p(values.T) if self.histories.odds else values.T
        )

    def density(self) -> Evidence | None:
        mean, surface = self.mean_density, self.surface
        if mean is None:
            return None
        if surface is None:
            return Evidence(pd.DataFrame(index=[0]), mean[None])
        return Evidence(surface.patches.frame, mean * surface.by_patch / surface.mean)

    def placer(self, run: Run) -> Placer | None:
        """For centres that a Potential takes away from the distribution of `s`."""
        if (surface := self.surface) is None:
            return None
        values = run.evaluator([surface.by_patch])
        return lambda draw, _: surface.points(values(draw)[0], self.max_n, run.rng)

    def simulator(self, run: Run) -> Simulator:
        """Variables with the dim `individual` are drawn afresh, and meet the graph's hazards."""
        histories, near, model, rng = self.histories, self.histories.near, run.model, run.rng
        dims = model.named_vars_to_dims
        states = [rv for rv in model.free_RVs if "individual" in dims.get(rv.name, ())]
        # A placer needs the memberships first, and a copy of the model lists them in any order.
        states.sort(key=lambda rv: depends([rv], run.carried([near.s])))
        copies = (rv.owner.clone().outputs[rv.index] for rv in states)
        fresh = [run.evaluator([copy], states[:n]) for n, copy in enumerate(copies)]
        presence = 1.0 if histories.presence is None else histories.presence
        hazard, site = pt.broadcast_arrays(near.counted(histories.hazard), near.site)
        evaluate = run.evaluator([self.z, near.s, hazard, site, presence], states)
        rate = pt.dvector()
        record = run.evaluator([histories.detector.draw(rate)], [rate])
        place, effort = self.placer(run), near.sites.effort(near.survey)

        def simulate(draw: int) -> tuple[Survey, dict[str, object]]:
            new: dict[str, np.ndarray] = {}
            for rv, anew in zip(states, fresh, strict=True):
                placed = place and rv.name == "s"
                new[rv.name] = place(draw, new) if placed else anew(draw, *new.values())[0]  # type: ignore[misc]
            z, s, hazard, site, presence = evaluate(draw, *new.values())
            xy, hazard, site = s[z == 1], hazard[z == 1], site[z == 1]
            present = rng.random((len(xy), len(histories.periods.names))) < presence
            exposed = present[:, histories.periods.of_occasion].astype(float)
            if histories.odds:
                # Competing hazards over an exponential time are odds against no capture.
                exposed *= rng.exponential(size=exposed.shape)
            animal, column = np.nonzero(hazard > 1e-12 / effort.sum(axis=1).max())
            hazard, site = hazard[animal, column], site[animal, column]

            def counts(k: int, _: np.ndarray) -> np.ndarray:
                return record(draw, hazard * effort[site, k] * exposed[animal, k])[0]

            survey = draw_survey(near.survey, len(xy), animal, near.sites.trap[site], counts, rng)
            centres = pd.DataFrame(xy, animal_ids(len(xy)), ["x", "y"])
            return survey, {"N": len(xy), "centre": centres}

        return simulate

    def _profile(self, run: Run) -> Profile:
        """Where more than distance decides the hazard, its mean over the slots in rings."""
        near = self.histories.near
        scale = starting_sigma(near.survey, self.habitat)
        if (profile := Profile.fitted(run, self, scale)) is not None:
            return profile
        pairs = run.evaluate([near.distance, self.histories.hazard], run.spread(5))
        distance, hazard = np.hstack([np.reshape(pair, (2, -1)) for pair in pairs])
        rings = pd.Series(hazard).groupby(np.round(5 * distance / scale)).mean()
        grid = Profile.distances(scale)
        return Profile(grid, np.interp(grid, rings.index * scale / 5, rings, right=0))

    def _radius(self, run: Run, profile: Profile) -> Iterator[str]:
        radius, survey = self.histories.near.radius, self.histories.near.survey
        if np.isinf(radius):
            return
        members = run.values_of("s")[-1][run.values_of(self.z.name)[-1] == 1]
        pairs = KDTree(survey.traps.xy).sparse_distance_matrix(
            KDTree(members[:: len(members) // 100 + 1]), 5 * radius, output_type="ndarray"
        )
        rate = np.interp(pairs["v"], *profile, right=0) * survey.effort.sum(axis=1)[pairs["i"]]
        if (share := rate[pairs["v"] >= radius].sum() / rate.sum()) > MAX_SHARE_BEYOND_RADIUS:
            yield (
                f"About {share:.1%} of detections are expected beyond radius = {rounded(radius)}, "
                f"where traps are ignored. Raise radius to {rounded(2 * radius)} or more."
            )

    def _as_shipped(self) -> Description:
        name = "a closed-population spatial capture-recapture model with data augmentation"
        told = Description(name, self.about.settings)
        told.slots(self.max_n)
        told.density()
        told.say("The population is closed: no animal arrives or leaves during the survey.")
        self._tell_detection(told)
        return told

    def _tell_detection(self, told: Description) -> None:
        assert self.curve is not None
        told.curve(self.curve.name)
        told.curve_formulas(self.curve.baseline)
        told.records(self.histories.near.survey.detector)
