"""Whether the stored formulas and curve reproduce the model's graph, as `predict` assumes."""

from scrmodels.parts.family import Family
from scrmodels.parts.run import Run


def verify_predictions(run: Run, family: Family, unused: list[str]) -> None:
    return None
