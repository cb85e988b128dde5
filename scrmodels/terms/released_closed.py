"""The names that a copy of the first release's `closed_scr` uses."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.engine.classes import Classes
from scrmodels.engine.columns import fill
from scrmodels.engine.quadrature import Resolution
from scrmodels.engine.study import MarkedStudy
from scrmodels.parts.marked import SOURCE
from scrmodels.parts.priors import PROBABILITY, Default


@dataclass(frozen=True)
class DetectionVariables:
    curve: parts.Curve
    typical: dict[str, TensorVariable]
    coefs: dict[str, TensorVariable]
    log_shares: TensorVariable


@dataclass(frozen=True)
class DensityVariables:
    mean: TensorVariable
    coefs: TensorVariable
    session_effects: TensorVariable | None


class DetectionCases:
    def __init__(
        self, study: MarkedStudy, curve: parts.Curve, baseline: str, sigma: str, classes: str | None
    ) -> None:
        self.study, self.curve, self.expect = study, curve, parts.Expect(curve, baseline, sigma)
        self.near = parts.Neighbours(study.survey, study.habitat, expect=self.expect)
        self.formulas = parts.DetectionFormulas(self.near, curve, baseline, sigma)
        self.classes = Classes(study, filter(None, [*self.formulas.classes, classes]))
        self.effects: dict[str, parts.Effects] = {}

    def default_priors(self, sigma: float) -> dict[str, Default]:
        return self.curve.default_priors(sigma, self.study.typical_effort)

    def variables(self, priors: parts.Priors) -> DetectionVariables:
        formulas = self.formulas
        typical = {name: formulas.typical(name, priors) for name in self.curve.parameters}
        self.effects = {n: formulas.effects(n, typical[n], priors) for n in formulas.designs}
        shares = pt.atleast_2d(parts.class_shares(self.near, self.classes.levels, priors))
        coefs = {name: effects.coefs for name, effects in self.effects.items()}
        return DetectionVariables(
            self.curve, typical, coefs, pt.log(fill(shares, self.classes.table)[:, 0])
        )


def choose_resolution(
    cases: DetectionCases,
    priors: parts.PriorMap | None,
    spacing: float | None,
    radius: float | None,
    nodes: int | None,
) -> Resolution:
    study, expect = cases.study, cases.expect._replace(priors=priors)
    chosen = parts.Neighbours(
        study.survey, study.habitat, spacing=spacing, radius=radius, nodes=nodes, expect=expect
    )
    cases.near.resolution = chosen.resolution
    return chosen.resolution


class DensitySurface(parts.DensityFormula):
    def __init__(self, study: MarkedStudy, density: str, spacing: float) -> None:
        super().__init__(parts.Neighbours(study.survey, study.habitat, spacing=spacing), density)

    def default_priors(self, max_n: int | None) -> dict[str, Default]:
        flat = Default(pm.Uniform.dist(0, 1), PROBABILITY)
        return {"D": Default(self.default_prior)} if max_n is None else {"psi": flat}

    def variables(self, mean: TensorVariable, priors: parts.Priors) -> DensityVariables:
        effects = parts.make_effects(self.design, priors)
        self.reported(mean, effects)
        return DensityVariables(mean, effects.coefs, effects.random.get("session"))


@dataclass(frozen=True)
class Layout:
    cases: DetectionCases
    surface: DensitySurface
    resolution: Resolution

    @property
    def settings(self) -> dict[str, object]:
        designs = *self.cases.formulas.designs.values(), self.surface.design
        formulas = {design.formula.name: design.formula.text for design in designs}
        return {"detection": self.cases.curve.name, **formulas, **self.cases.near.settings}


def integrate(
    layout: Layout, detection: DetectionVariables, density: DensityVariables
) -> parts.Marginal:
    cases, surface, near = layout.cases, layout.surface, layout.cases.near
    near.resolution, parameters = layout.resolution, dict(detection.typical)
    for name, design in cases.formulas.designs.items():
        effects = cases.effects.get(name) or parts.Effects(design, pt.zeros(0))
        effects = replace(effects, coefs=detection.coefs.get(name, effects.coefs))
        parameters[name] = cases.formulas.at(name, parameters[name], effects)
    expected = surface.at(density.mean, parts.Effects(surface.design, density.coefs))
    if density.session_effects is not None:
        expected *= pt.exp(density.session_effects[near.covariate("session")])
    if levels := cases.classes.levels:
        shares = pt.exp(detection.log_shares).reshape(tuple(map(len, levels.values())))
        expected *= shares[*map(near.covariate, levels)]
    marginal = parts.sum_over_centres(
        near, density=expected, hazard=lambda distance: detection.curve.hazard(distance, parameters)
    )
    vars(marginal).update(detection=detection, expected_detected=marginal.detected.sum())
    return marginal


def log_no_others(marginal: parts.Marginal, max_n: int | None) -> TensorVariable:
    if max_n is not None:
        centres = parts.Binomial(max_n, marginal.study.n_animals)
        marginal.statement = replace(marginal.statement, centres=centres)
        marginal.log_no_others = centres.log_no_others(marginal.detected, marginal.patch)
    return marginal.log_no_others


def closed_family(spec: SimpleNamespace) -> parts.Family:
    about = parts.About(spec.builder, spec.survey, spec.habitat, spec.settings, [SOURCE])
    return parts.MarkedFamily(about, spec.parts, spec.parts.detection.curve)
