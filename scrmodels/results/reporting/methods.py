"""A paragraph for a paper's methods, with its references and the versions used."""

import re
from collections.abc import Iterator

import pandas as pd

from scrmodels.results.reporting.checks import misfits
from scrmodels.results.reporting.page import Html, bullets, in_words, number, tag
from scrmodels.results.reporting.priors import prior_names
from scrmodels.results.reporting.subject import Subject
from scrmodels.survey.notices import counted
from scrmodels.survey.sessions import Sessions

PYMC = (
    "Abril-Pla, O. and others (2023). PyMC: a modern and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9, e1516."
)
DIAGNOSTICS = (
    "Vehtari, A. and others (2021). Rank-normalization, folding, and localization: an improved "
    "R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718."
)


def methods(fit: Subject, goodness: pd.DataFrame | str) -> Iterator[Html]:
    versions, sources = fit.note("versions"), list(fit.note("sources"))
    sentences = [*_model(fit, sources), *_sampling(fit)]
    if isinstance(goodness, str):
        sentences.append("Goodness of fit was not tested for this report.")
    else:
        failed, least = misfits(fit, goodness), goodness["p_value"].min()
        sentences.append(
            "Goodness of fit was tested by Freeman-Tukey discrepancies against "
            f"{goodness.attrs['studies']} studies simulated from the posterior, which showed "
            + (f"a misfit in {in_words(failed)}" if failed else "no misfit")
            + ("." if pd.isna(least) else f" (smallest p = {least:.3f}).")
        )
    sentences.append("Estimates are posterior medians with equal-tailed 95% credible intervals.")
    yield tag("p", " ".join(sentences))
    yield tag("h3", "References")
    yield bullets(sorted([*sources, PYMC, DIAGNOSTICS]))
    yield tag("h3", "Software")
    yield tag("p", ", ".join(f"{name} {version}" for name, version in versions.items()) + ".")


def _model(fit: Subject, sources: list[str]) -> Iterator[str]:
    cited = "; ".join(map(_cited, sources))
    if cited:
        cited = f" ({cited})" if fit.told.get("name") else f" (building on {cited})"
    data = "The data"
    if isinstance(fit.data, Sessions):
        total = counted(sum(one.records.times.sum() for one in fit.data.values()), "detection")
        data += f" ({total} at {fit.data.detector} detectors in {len(fit.data)} sessions)"
    elif fit.data is not None:
        data += f" ({repr(fit.data).partition(': ')[2].removesuffix('>')})"
    if added := [name for name, group in fit.groups.items() if "described" in group.attrs]:
        data += f", with the {in_words(added)} data,"
    yield f"{data} were analysed with {fit.model_name}{cited}."
    if fit.edits:
        yield f"The edit {fit.edit_words}."
    if "habitat" in fit.groups:
        yield f"The state space was {fit.habitat_area()} of habitat."
    # In an author's own model, the settings may no longer say what it does.
    if fit.told.get("name"):
        before = " before the edit" if fit.edits else ""
        if curve := fit.posterior.attrs.get("curve"):
            yield f"The detection function was {curve.replace('_', ' ')}."
        if formulas := [f"{name} {one.text}" for name, one in fit.formulas.items()]:
            yield f"The formulas{before} were: {'; '.join(formulas)}."
    if priors := [f"{name} ~ {text}" for name, text in prior_names(fit).items()]:
        yield f"The priors were: {'; '.join(priors)}."


def _sampling(fit: Subject) -> Iterator[str]:
    versions, sizes = fit.note("versions"), fit.posterior.sizes
    yield (
        f"The model was fitted by Markov chain Monte Carlo with scrmodels {versions['scrmodels']} "
        f"and PyMC {versions['pymc']} ({_cited(PYMC)}), keeping {counted(sizes['chain'], 'chain')} "
        f"of {counted(sizes['draw'], 'draw')} after tuning."
    )
    r_hat, ess = fit.table["r_hat"].max(), fit.table["ess_bulk"].min()
    found = [] if pd.isna(r_hat) else [f"the largest R-hat was {r_hat:.3f}"]
    found += (
        []
        if pd.isna(ess)
        else [f"the smallest effective sample size was {number(ess, whole=True)}"]
    )
    if found:
        yield f"Over the parameters, {in_words(found)} ({_cited(DIAGNOSTICS)})."
    else:
        yield f"There were too few draws to judge convergence ({_cited(DIAGNOSTICS)})."


def _cited(source: str) -> str:
    """Authors and year, from a reference that starts with them."""
    match = re.match(r"(.+?) \((\d{4})\)", source)
    if not match or not (names := re.findall(r"(?:^|, | and )([^,.]{2,}), [A-Z]\.", match[1])):
        return source.rstrip(".")
    many = len(names) > 2 or match[1].endswith("others")
    return f"{f'{names[0]} et al.' if many else ' and '.join(names)} {match[2]}"
