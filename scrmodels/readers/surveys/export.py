"""Surveys written as secr's text files."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.files import atomic_path
from scrmodels.readers.columns.secr_text import NUMBERED_SESSIONS
from scrmodels.readers.surveys.animals import NO_ANIMAL
from scrmodels.readers.tables.cells import as_text, natural_key
from scrmodels.survey.detector_types import USUAL
from scrmodels.survey.marked import Survey
from scrmodels.survey.notices import listed, notify
from scrmodels.survey.projection import METRES
from scrmodels.survey.sessions import Sessions


def write_secr(
    survey: Survey | Sessions, stem: str | os.PathLike[str]
) -> tuple[Path | list[Path], Path]:
    """Write <stem>trap.txt and <stem>capt.txt for secr's read.capthist, in metres.

    Parameters
    ----------
    survey
        Sessions with different traps or effort get <stem>trap1.txt, <stem>trap2.txt and so on.
    stem
        The start of the files' paths.

    Returns
    -------
    tuple
        The paths of the traps and the captures, as `read_survey` takes them.

    Examples
    --------
    >>> scr.write_secr(survey, "study")
    """
    if not isinstance(survey, Survey | Sessions):
        raise DataError(f"secr's files hold marked animals, not {type(survey).__name__}.")
    if survey.detector not in USUAL:
        raise DataError(f"write_secr cannot write {survey.detector} detectors.")
    given = survey if isinstance(survey, Sessions) else {"1": survey}
    sessions = {name: given[name] for name in sorted(given, key=natural_key)}
    lost = {
        name
        for one in sessions.values()
        for name in (*one.occasion_covariates, *one.trap_occasion_covariates)
    } | set(survey.covariates if isinstance(survey, Sessions) else ())
    if lost:
        notify(f"secr's files have no place for the covariates {listed(sorted(lost))}.")
    binary = all(np.isin(one.effort, (0, 1)).all() for one in sessions.values())
    layouts = ["\n".join(_trap_lines(one, binary)) for one in sessions.values()]
    stem = os.fspath(stem)
    if len(set(layouts)) == 1:
        texts = {Path(f"{stem}trap.txt"): layouts[0]}
    else:
        texts = {Path(f"{stem}trap{n}.txt"): text for n, text in enumerate(layouts, 1)}
    traps, captures = list(texts), Path(f"{stem}capt.txt")
    remarks = []
    if len(traps) > 1 and not _sorts_alike(list(sessions)):
        width = len(str(len(sessions)))
        sessions = {f"{n:0{width}}_{name}": sessions[name] for n, name in enumerate(sessions, 1)}
        remarks.append(NUMBERED_SESSIONS)
    texts[captures] = "\n".join([*remarks, *_capture_lines(sessions)])
    _point_out_conversions(sessions)
    with ExitStack() as files:
        for path, text in texts.items():
            files.enter_context(atomic_path(path)).write_text(text + "\n", "utf-8")
    return traps[0] if len(traps) == 1 else traps, captures


def _sorts_alike(names: list[str]) -> bool:
    """Whether R keeps this order in any locale. secr gives sessions their traps in sorted order."""
    try:
        return bool((np.diff([float(name) for name in names]) > 0).all())
    except ValueError:
        simple = all(re.fullmatch("[A-Za-z0-9]+", name) for name in names)
        return simple and names == sorted(names) == sorted(names, key=str.lower)


def _point_out_conversions(sessions: dict[str, Survey]) -> None:
    """What R's read.table would make of some words, quoted or not."""
    ids = {
        *sessions,
        *(name for one in sessions.values() for name in (*one.animals, *one.traps.ids)),
    }
    if "NA" in ids:
        notify("secr stops at the id NA, which R takes for a missing value. Rename it.")
    tables = [pd.concat([one.animal_covariates for one in sessions.values()])]
    for table in *tables, *(one.traps.covariates for one in sessions.values()):
        for name, column in table.items():
            if (values := set(column.dropna())) and values <= {"F", "T"}:
                notify(
                    f"secr will read {listed(sorted(values))} in {name} as FALSE and TRUE. Spell "
                    "the levels out, or recode the covariate in R."
                )


def _word(value: object, *, quotable: bool = True) -> str:
    text = as_text(value) or "NA"
    if not re.search(r"""[\s#'",;]""" if quotable else r"""[\s#'",;/]""", text):
        return text
    if not quotable or re.search(r'["\r\n]', text):
        raise DataError(f"secr's text format cannot hold {text!r}. Use letters, digits and dots.")
    return f'"{text}"'


def _names(covariates: pd.DataFrame) -> list[str]:
    return [re.sub(r"[^\w.]+", "_", name) for name in covariates]


def _trap_lines(survey: Survey, binary: bool) -> Iterator[str]:
    traps, covariates = survey.traps, survey.traps.covariates
    slash = ["/"] if len(covariates.columns) else []
    yield f'# In secr: detector = "{survey.detector}", binary.usage = {str(binary).upper()}'
    yield " ".join(["# Detector x y Usage", *slash, *_names(covariates)])
    rows = zip(
        traps.ids, traps.xy * METRES[traps.unit], survey.effort, covariates.values, strict=True
    )
    for trap, xy, effort, values in rows:
        usage = "".join(map(as_text, effort)) if binary else " ".join(map(str, effort.tolist()))
        words = [_word(value, quotable=False) for value in values]
        yield " ".join([_word(trap), *map(as_text, xy), usage, *slash, *words])


def _capture_lines(sessions: dict[str, Survey]) -> Iterator[str]:
    columns = pd.concat([one.animal_covariates.iloc[:0] for one in sessions.values()])
    yield " ".join(["# Session ID Occasion Detector", *_names(columns)])
    for name, survey in sessions.items():
        if NO_ANIMAL in survey.animals:
            raise DataError(f"secr takes the id {NO_ANIMAL} to mean no animal. Rename that animal.")
        session, traps = _word(name), [_word(trap) for trap in survey.traps.ids]
        if not survey.n_animals:
            yield f"{session} {NO_ANIMAL} {survey.n_occasions} 0" + " NA" * len(columns.columns)
        ids = [_word(animal) for animal in survey.animals]
        covariates = survey.animal_covariates.reindex(columns=columns.columns).values
        tails = ["".join(f" {_word(value)}" for value in row) for row in covariates]
        for animal, occasion, trap, times in zip(*survey.records, strict=True):
            sign = "-" if survey.death_occasion[animal] == occasion + 1 else ""
            line = f"{session} {ids[animal]} {sign}{occasion + 1} {traps[trap]}{tails[animal]}"
            yield from [line] * times
