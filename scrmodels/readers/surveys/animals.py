"""What a table of captures says about each animal."""

import re

import numpy as np
import pandas as pd

from scrmodels.readers.columns.names import plain
from scrmodels.readers.reading import Reading
from scrmodels.readers.surveys.layout import Layout, one_value_each
from scrmodels.readers.tables.cells import BROKEN, is_missing, loose_id
from scrmodels.readers.tables.table import Table
from scrmodels.survey.notices import counted, listed

UNKNOWN = re.compile(
    "unk(n|nown)?(id|animal|individual)?|un(id|ident|identified|identifiable|det|determined|marked"
    "|tagged|certain|sure)|indet|nd|no(id|tag|ne|data|tidentified|tknown|tdetermined)"
)
# secr's id for a row that only says how many occasions a session had.
NO_ANIMAL = "NONE"
SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
DIED = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "dead", "died"], 1.0) | dict.fromkeys(
    ["0", "0.0", "false", "f", "no", "n", "alive", "released"], 0.0
)


def identified(table: Table) -> Table:
    """Without the rows whose animal is "unknown" or the like, which would pass for one animal."""
    ids = table.column("animal").ids
    # NA may be an id, and so may ND among other pairs of capitals.
    initials = sum(len(t) == 2 and t.isalpha() and t.isupper() for t in ids.texts) > 2
    kept = {"", NO_ANIMAL, "NA", "Nan", "ND" if initials else ""}
    unknown = ids.each(lambda t: _is_unknown(t) and t not in kept and not BROKEN.fullmatch(t), bool)
    if not (rows := unknown[table.selected]).any():
        return table
    table.reading.warn(
        f"{table.name}: left out {counted(rows.sum(), 'row')} of animals that were not identified "
        f"({listed(map(repr, pd.unique(table['animal'][rows])))}). If those are ids, rename them."
    )
    return table.select(~rows)


def _is_unknown(text: str) -> bool:
    return is_missing(text) or (text[:1].isalpha() and UNKNOWN.fullmatch(plain(text)) is not None)


def note_doubtful_ids(ids: np.ndarray, name: str, reading: Reading) -> None:
    """Ids are kept as typed, but one animal under two ids, or many under one, biases N."""
    if vague := [animal for animal in ids if _is_unknown(animal)]:
        reading.warn(
            f"{name}: {listed(map(repr, vague))} was read as the id of one animal. If it marks "
            "animals that were not identified, remove those rows."
        )
    alike: dict[str, list[str]] = {}
    for animal in ids:
        alike.setdefault(loose_id(animal), []).append(animal)
    if pairs := [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]:
        reading.warn(
            f"{name}: {listed(pairs, 4)} were read as different animals. Check their spelling."
        )


def read_died(table: Table) -> np.ndarray:
    if "died" not in table:
        return np.zeros(len(table), bool)
    flags = table.column("died").each(lambda t: DIED.get(t.lower(), np.nan), float)[table.selected]
    table.refuse("died", np.isnan(flags) & ~table.missing("died"), "is not yes or no. Correct it.")
    return flags == 1


def read_sex(table: Table, animal: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Sex is a class even if coded 1 and 2. A mix such as F, f and female becomes F."""

    def parse() -> np.ndarray:
        column = table.column("sex").ids
        words = column.texts
        known = [word for word in words if word.lower() in SEXES]
        mixed = len(known) > len({SEXES[word.lower()] for word in known})
        spelling = {word: SEXES[word.lower()] for word in known if mixed}
        unknown = [_is_unknown(word) or word.lower() == "u" for word in words]
        classes = np.array([spelling.get(word, word) for word in words], object)
        return np.where(unknown, np.array(None), classes)[column.codes]

    if any(BROKEN.fullmatch(word) for word in table.cells["sex"].given):
        table.refuse_like("sex", BROKEN)
    values = table.once("sex", parse)[table.selected]
    sex, differs = one_value_each(values, animal, len(ids))
    if differs.any():
        rows = np.where(pd.isna(values), np.nan, np.arange(len(table)))
        first = one_value_each(rows, animal, len(ids))[0]
        table.fault(
            differs,
            lambda n: (
                f"animal {ids[animal[n]]} has sex {values[n]} here, but {sex[animal[n]]} in "
                f"row {table.row(int(first[animal[n]]))}. Correct one, or leave it empty."
            ),
        )
    return sex


def read_covariates(
    table: Table, layout: Layout, animal: np.ndarray, occasion: np.ndarray, n_occasions: int
) -> dict[str, np.ndarray]:
    """Columns with a value for each animal. Those with one for each occasion go to the layout."""
    covariates, left_out, first_taken = {}, [], []
    n_animals = animal.max(initial=-1) + 1
    for name in sorted(key for key in table.extras if not table.cells[key].use.startswith("trap")):
        values = table.values(name)
        by_animal, varies = one_value_each(values, animal, n_animals)
        by_occasion, changes = one_value_each(values, occasion, n_occasions)
        if not varies.any():
            covariates[name] = by_animal
        elif table.from_secr:
            order = np.lexsort((pd.factorize(values, sort=True)[0], occasion))
            covariates[name] = one_value_each(values[order], animal[order], n_animals)[0]
            first_taken.append(name)
        elif not changes.any() and not pd.isna(by_occasion).any():
            layout.by_occasion[name] = np.tile(by_occasion, (len(layout.ids), 1))
        else:
            left_out.append(name)
    if first_taken:
        table.reading.warn(
            f"{table.name}: {listed(first_taken)} changes between an animal's captures. Its "
            "earliest value was kept."
        )
    table.leave_out(
        left_out,
        "which has no single value for each animal or for each occasion. Covariates of traps go in "
        "the traps or in effort=.",
    )
    return covariates
