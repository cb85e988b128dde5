"""The names that a copy of the first release's `latent_geostatistical_cr` imports."""

from dataclasses import replace
from typing import NamedTuple, cast

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.models.geostatistical import study as studies
from scrmodels.models.geostatistical.family import agree
from scrmodels.models.geostatistical.field import Kernel as Kernel
from scrmodels.models.geostatistical.latent import LatentFamily, likelihood
from scrmodels.models.geostatistical.latent import correlation_roots as correlation_roots
from scrmodels.models.geostatistical.latent import log_histories as log_histories
from scrmodels.terms.released_shared import ModelSpec


class LatentParts(NamedTuple):
    study: studies.FieldStudy
    membership: TensorVariable


def field_study(*arguments: object, **named: object) -> studies.FieldStudy:
    """A copy does not record its field and hazard, so its link marks them."""
    study = studies.field_study(*arguments, **named)  # type: ignore[arg-type]

    def marked_hazard(field: TensorVariable) -> TensorVariable:
        hazard = study.link.hazard(field)
        hazard.tag.field = field
        return hazard

    return replace(study, link=replace(study.link, hazard=marked_hazard))


def latent_field_family(spec: ModelSpec) -> parts.Family:
    study, membership = cast(LatentParts, spec.parts)
    psi = pm.modelcontext(None).named_vars.get("psi", pt.ones(()))
    unknown = study.link.hazard(pt.zeros((study.max_n, len(study.effort))))
    marked = (v for v in ancestors([membership]) if hasattr(v.tag, "field") and v.ndim == 2)
    hazard, about = next(marked, unknown), study.about(spec.builder, spec.settings)
    return _Released(about, study, psi, hazard.tag.field, 0.0, hazard, membership)


class _Released(LatentFamily):
    """The copy wrote its own likelihood, which the marked hazard may no longer give."""

    def is_mappable(self, run: parts.Run) -> bool:
        return self._is_followed(run) and super().is_mappable(run)

    def simulator(self, run: parts.Run) -> parts.Simulator:
        self.restore_theta_index(run)
        if not self._is_followed(run):
            raise ValueError(
                "This copy was edited beyond its field, in a way that simulation cannot follow. "
                "Make the edit in a copy of today's latent_geostatistical_cr."
            )
        return super().simulator(run)

    def _is_followed(self, run: parts.Run) -> bool:
        written = [*(run.model.named_vars.get(name, 0.0) for name in self.terms), self.membership]
        return agree(
            run, *zip(written, likelihood(self.study, self.psi, self.hazards), strict=True)
        )
