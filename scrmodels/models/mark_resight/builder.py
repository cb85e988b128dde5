"""Spatial mark-resight, with the marking process (Whittington et al. 2018)."""

from functools import partial

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import Counts, Habitat, Survey, Telemetry, parts
from scrmodels.models.mark_resight import latent, study
from scrmodels.models.mark_resight.family import MEANINGS, SOURCES, ResightFamily
from scrmodels.models.mark_resight.kernel import ResightKernel


def mark_resight(
    marking: Survey | None,
    resightings: Survey,
    unmarked: Counts,
    habitat: Habitat,
    *,
    unidentified: Counts | None = None,
    telemetry: Telemetry | None = None,
    n_marked: int | None = None,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    sighting: str = "~ 1",
    sigma: str = "~ 1",
    density: str = "~ 1",
    classes: str | None = None,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """Density from marking some animals, and then sighting both them and the unmarked.

    Parameters
    ----------
    marking
        The captures at which animals were marked. With None, they were marked before the study,
        and are taken to be a random sample of the habitat's animals.
    resightings, unmarked, habitat
        Sightings of marked animals and counts of unmarked ones, after the marking.
    unidentified
        Counts of marked animals whose identity was not read, at the resightings' detectors.
    telemetry
        Fixes of some of the marked animals.
    n_marked
        With `marking=None`, how many marked animals are alive, if that is known.
    detection
        The shape of both rates, half-normal by default, or a PyTensor function of distance, sigma
        and lam0.
    baseline, sighting, sigma
        Formulas for the log rates of marking and of sighting, and for the sigma that they share.
    density, classes, priors, spacing, radius, nodes
        As in `closed_scr`.

    Returns
    -------
    Model
        A model for `sample`.

    Examples
    --------
    >>> truth = {"N": 60, "sigma": 20, "lam0": 0.15, "lam0_sight": 0.3}
    >>> study = scr.simulate.mark_resight(traps, habitat, random_seed=1, **truth)
    >>> model = scr.mark_resight(study.survey, study.resightings, study.unmarked, habitat)
    """
    added = study.checked(marking, resightings, unmarked, habitat, unidentified, telemetry)
    curve, prior = parts.rate_curve(detection), parts.Priors(priors)
    known = parts.KnownAnimals(
        [resightings] if marking is None else [marking, resightings],
        habitat,
        telemetry,
        unseen=study.never_seen(marking, resightings, n_marked, baseline, added),
        spacing=spacing,
        radius=radius,
        nodes=nodes,
        expect=parts.Expect(curve, baseline, sigma, priors),
    )
    near, in_sight = known.near(known.surveys[0]), known.near(resightings)
    on_detection = parts.DetectionFormulas(near, curve, baseline, sigma)
    on_density = parts.DensityFormula(near, density)
    by_class = [*on_detection.classes, *study.shared_classes(in_sight, sighting, sigma), classes]
    settings = {"detection": curve.name, "baseline": baseline, "sighting": sighting, "sigma": sigma}
    chosen = near.settings | settings | {"density": density, "classes": classes}

    with pm.Model() as model:
        # Where the centres are.
        D = on_density.surface(on_density.mean(prior), prior)
        D *= parts.class_shares(near, by_class, prior)

        # Marking and sighting share a curve, and each has its own rate.
        shape = {name: on_detection.parameter(name, prior) for name in ("sigma", *curve.extras)}
        lam0_sight = prior.make("lam0_sight", default=study.default_rate(in_sight, curve))
        lam0_sight *= pt.exp(parts.detection_offset(in_sight, "sighting", sighting, prior))
        read = 1.0 if unidentified is None else prior.probability("identified")

        def hazard(lam0: TensorVariable, distance: TensorVariable) -> TensorVariable:
            return curve.hazard(distance, shape | {"lam0": lam0})

        # A marked animal has one centre for its captures, its resightings and its fixes.
        fixes = parts.Fixes(known, curve, shape["sigma"]) if telemetry else None
        terms, q = [fixes] if fixes else [], None
        resighted = partial(hazard, read * lam0_sight)
        if marking is None:
            q = prior.make("marked_share", default=pm.Beta.dist(0.2, 1), domain=parts.PROBABILITY)
            sights = parts.sum_over_centres(in_sight, density=D, hazard=resighted)
            listed = (lambda seen: q * seen) if n_marked is None else (lambda _: q)
            marked = parts.Joint(sights, [*terms, lambda _: pt.log(q)], listed)
            escaped = 1 - q
        else:
            caught = partial(hazard, on_detection.parameter("lam0", prior))
            captures = parts.sum_over_centres(near, density=D, hazard=caught)
            sights = parts.sum_over_centres(
                in_sight, density=D, hazard=resighted, own_density=pt.ones((1, len(known.animals)))
            )
            marked = parts.Joint(captures, [*terms, study.resighted(sights, captures)])
            escaped = 1 - captures.seen
        pm.Potential("detected", marked.log_histories.sum())
        pm.Potential("undetected", marked.log_no_others)

        # The unmarked are those that escaped marking. Each count is the sum of their encounters.
        animals = latent.unmarked_animals(marked, marked.expected * escaped, unmarked)
        pools = [latent.Pool("counts", unmarked, animals, sights, partial(hazard, lam0_sight))]
        if unidentified is not None:
            unread, animals = (
                partial(hazard, (1 - read) * lam0_sight),
                latent.marked_animals(marked),
            )
            pools.append(latent.Pool("unread_counts", unidentified, animals, sights, unread))
        for pool in pools:
            pm.Poisson(pool.name, pool.expected, observed=pool.observed)

        parts.use_kernel(ResightKernel(marked, pools))
        chosen |= {"n_marked": n_marked}
        about = parts.About(
            "mark_resight", known.surveys[0], habitat, chosen, SOURCES, MEANINGS, added=added
        )
        parts.attach(
            ResightFamily(
                about, marked, curve, known=known, sights=sights, pools=pools, fixes=fixes, share=q
            )
        )
    return model
