"""A fit as one self-contained HTML page."""

import os

import numpy as np
import pandas as pd
import pymc as pm

from scrmodels.compat import Fit
from scrmodels.files import atomic_path
from scrmodels.inference.predictive import run_of
from scrmodels.results.goodness import goodness_of_fit
from scrmodels.results.reporting import checks
from scrmodels.results.reporting.data import data
from scrmodels.results.reporting.effects import effects
from scrmodels.results.reporting.estimates import estimates
from scrmodels.results.reporting.finding import finding
from scrmodels.results.reporting.methods import methods
from scrmodels.results.reporting.model import model as model_section
from scrmodels.results.reporting.page import document, tag
from scrmodels.results.reporting.priors import priors
from scrmodels.results.reporting.subject import Subject

# As many studies are simulated as the fit has draws, within these bounds. With fewer than the
# least, no p-value could fall under 0.05.
STUDIES = (20, 200)
NO_MODEL = (
    "Goodness of fit was not tested, so this report cannot say whether the model suits the data. "
    "The test simulates from the model, which a fit does not hold. To include it, pass the model "
    "as write_report(idata, path, model=model); for a stored fit, build it again as it was."
)


def write_report(
    idata: Fit,
    path: str | os.PathLike[str],
    *,
    model: pm.Model | None = None,
    title: str | None = None,
    per: str | None = None,
) -> None:
    """Write a page for a manager or a reviewer, which needs no other file and no network.

    It has the finding, the warnings with their remedies, the data, the model, the estimates,
    effects and priors, goodness of fit, and a methods paragraph.

    Parameters
    ----------
    idata
        A fit.
    path
        The HTML file.
    model
        The model that was fitted, for goodness of fit. Without it, the report says that this was
        not tested.
    title
        The page's heading.
    per
        The area that densities are per: "ha", "km2" or "100km2". By default, the smallest that
        holds at least one animal.

    Returns
    -------
    None
        The report is in the file.

    Examples
    --------
    >>> scr.write_report(idata, "report.html", model=model, title="A simulated study")
    """
    fit = Subject(idata, per)
    goodness = NO_MODEL if model is None else _goodness(fit, model)
    sections = {
        "Warnings": checks.warnings(fit),
        "Data": data(fit),
        "Model": model_section(fit),
        "Estimates": estimates(fit),
        "Effects": effects(fit),
        "Priors and posteriors": priors(fit),
        "Goodness of fit": checks.goodness_of_fit(fit, goodness),
        "Methods": methods(fit, goodness),
    }
    filled = {name: parts for name, section in sections.items() if (parts := list(section))}
    ids = {name: name.split()[0].lower() for name in filled}
    subject = "Density and abundance" if fit.density else "Abundance"
    title = title or f"{subject if 'N' in fit.posterior else 'Estimates'} from {_source(fit)}"
    body = [
        tag("h1", title),
        finding(fit, goodness),
        tag("nav", *(tag("a", name, href=f"#{ids[name]}") for name in filled)),
        *(tag("section", tag("h2", name), *parts, id=ids[name]) for name, parts in filled.items()),
    ]
    with atomic_path(path) as temporary:
        temporary.write_text(document(title, body), encoding="utf-8")


def _source(fit: Subject) -> str:
    if fit.told and not fit.told["name"]:
        return "the author's own model"
    return f"an edited {fit.builder}" if fit.edits else fit.builder


def _goodness(fit: Subject, model: pm.Model) -> pd.DataFrame | str:
    """The table, or why this model cannot have one. Another fit's model is an error."""
    seed = int(fit.posterior.attrs["random_seed"])
    run_of(model, fit.idata, np.random.default_rng(seed))
    studies = int(np.clip(fit.n_draws, *STUDIES))
    try:
        table = goodness_of_fit(model, fit.idata, draws=studies, random_seed=seed)
    except ValueError as error:
        return f"Goodness of fit could not be tested. {error}"
    table.attrs["studies"] = studies
    return table
