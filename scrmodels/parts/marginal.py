"""The likelihood of marked animals with their centres and classes summed out."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.layout import Layout
from scrmodels.engine.sparse import Runs, segment_logsumexp, shared
from scrmodels.parts.cases import DetectionVariables
from scrmodels.parts.density import DensityVariables


@dataclass(frozen=True)
class Marginal:
    """The likelihood's pieces, as nodes of the model's graph.

    `log_histories` is, for each detected animal, the log of the expected number of animals with
    its history, and `log_rows` the terms of those sums. `abundance` is the expected number of
    centres and `seen` their chance of being detected, both by class and cell.
    """

    layout: Layout
    detection: DetectionVariables
    density: DensityVariables
    log_rows: TensorVariable
    log_histories: TensorVariable
    abundance: TensorVariable
    seen: TensorVariable

    @property
    def expected_detected(self) -> TensorVariable:
        return (self.abundance * self.seen).sum()


def integrate(layout: Layout, detection: DetectionVariables, density: DensityVariables) -> Marginal:
    """log P(history | centre) is minus the exposure, plus a term for each detection."""
    cases, curve, nodes = layout.cases, detection.curve, shared(layout.nodes)

    hazard = curve.hazard(nodes, detection.at(cases.split(layout.curves.matrix[:, None]))).ravel()
    if layout.n_blended:
        hazard = pt.concatenate([hazard, layout.blends.times(hazard, layout.n_blended)])
    exposure = layout.exposure.times(hazard, layout.n_exposures)

    at_hits = detection.at(cases.split(layout.hit_matrix[:, None]))
    hit = curve.log_hit(nodes, at_hits, cases.study.detector, layout.hit_effort)

    log_density = layout.surface.log_density(density)
    if layout.n_mixtures:
        mixed = layout.mixtures.times(pt.exp(log_density), layout.n_mixtures)
        log_density = pt.concatenate([log_density, pt.log(mixed)])

    rows = np.arange(len(layout.row_point))
    at_point = Runs.of_entries(rows, layout.density_of[layout.row_point])
    terms = [
        (layout.missed, exposure, layout.n_exposures),
        (layout.hits, hit.ravel(), len(layout.hit_matrix) * len(layout.nodes)),
        (at_point, log_density, len(layout.surface) + layout.n_mixtures),
    ]
    if (n_classes := len(cases.classes)) > 1:
        terms.append((Runs.of_entries(rows, layout.row_class), detection.log_shares, n_classes))
    if cases.study.detector == "multi":
        # Caught with probability 1 - exp(-total), at a trap chosen in proportion to its hazard.
        total = pt.maximum(layout.competing.times(exposure, layout.n_competing), 1e-8)
        caught = total + pt.log(-pt.expm1(-total) / total)
        terms.append((layout.competition, caught, layout.n_competing))
    matrices, vectors, sizes = zip(*terms, strict=True)
    starts = np.cumsum([0, *sizes[:-1]])
    matrix = Runs.join(m.moved(columns=start) for m, start in zip(matrices, starts, strict=True))
    log_rows = matrix.times(pt.concatenate(vectors), len(rows)) + shared(layout.row_constant)

    cells = layout.cells
    in_cell = Runs.of_entries(np.arange(len(cells)), layout.density_of[cells], layout.area[cells])
    abundance = in_cell.times(pt.exp(log_density), len(cells))
    if n_classes > 1:
        abundance = (pt.exp(detection.log_shares)[:, None] * abundance).ravel()
    # Interpolating a curve far narrower than its nodes can dip below 0, and would reward a large D.
    seen = 1 - pt.exp(-pt.abs(layout.unseen.times(exposure, n_classes * len(cells))))
    log_histories = segment_logsumexp(log_rows, layout.animal_starts)
    return Marginal(layout, detection, density, log_rows, log_histories, abundance, seen)


def log_no_others(marginal: Marginal, max_n: int | None) -> TensorVariable:
    """The log probability that no other animal was detected, under Poisson or binomial N."""
    expected = marginal.expected_detected
    if max_n is None:
        return -expected
    others = max_n - marginal.layout.cases.study.n_animals
    return shared(float(others)) * pt.log1p(-expected / shared(float(max_n)))
