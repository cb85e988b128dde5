"""The figures to look at before fitting anything."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scrmodels.survey.design import SurveyDesign
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import rough_sigma, spatial_recaptures

if TYPE_CHECKING:
    from collections.abc import Iterable

# An animal centred 4 sigmas from every trap is almost never detected, and rough sigma runs low.
BUFFER_SIGMAS = 5


def suggested_buffer(surveys: "Iterable[Survey]") -> float:
    """Rounded up to two figures. NaN without spatial recaptures, which alone show movement."""
    surveys = list(surveys)
    if not any(spatial_recaptures(survey) for survey in surveys):
        return np.nan
    width = BUFFER_SIGMAS * rough_sigma(surveys)
    step = 10 ** (np.floor(np.log10(width)) - 1)
    return float(f"{np.ceil(width / step) * step:.3g}")


def design_figures(design: SurveyDesign, detections: np.ndarray) -> dict[str, Any]:
    return {
        "occasions": design.n_occasions,
        "detectors": len(design.traps),
        "detectors with detections": int(np.count_nonzero(detections)),
        f"spacing ({design.unit})": design.traps.spacing,
        "effort": float(design.effort.sum()),
        "closed detector-occasions": int((design.effort == 0).sum()),
        "detections": int(detections.sum()),
    }


def animal_figures(survey: Survey) -> dict[str, Any]:
    moved = spatial_recaptures(survey)
    return {
        "animals": survey.n_animals,
        "recaptures": int(survey.records.times.sum()) - survey.n_animals,
        "spatial recaptures": moved,
        "deaths": int(np.count_nonzero(survey.death_occasion)),
        f"rough sigma ({survey.unit})": rough_sigma(survey) if moved else np.nan,
        f"suggested buffer ({survey.unit})": suggested_buffer([survey]),
    }


def covariate_lines(designs: "Iterable[SurveyDesign]") -> list[str]:
    names: dict[str, dict[str, None]] = {}
    for design in designs:
        levels = {
            "animal": getattr(design, "animal_covariates", ()),
            "trap": design.traps.covariates,
            "occasion": design.occasion_covariates,
            "trap-by-occasion": design.trap_occasion_covariates,
        }
        for level, columns in levels.items():
            names.setdefault(level, {}).update(dict.fromkeys(columns))
    return [f"{level} covariates: {', '.join(found)}" for level, found in names.items() if found]


def as_text(title: str, figures: pd.Series | pd.DataFrame, notes: list[str]) -> str:
    table = pd.DataFrame(figures).map(figure)
    return "\n".join([title, table.to_string(header=figures.ndim == 2), *notes])


def figure(value: float) -> str:
    if np.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
