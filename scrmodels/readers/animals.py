"""What a table of captures says about each animal."""

import numpy as np
import pandas as pd

from scrmodels.readers.cells import as_ids, each_distinct, is_missing, loose_id
from scrmodels.readers.layout import Layout, one_value_each
from scrmodels.readers.names import plain
from scrmodels.readers.reading import listed, notify
from scrmodels.readers.table import Table

UNKNOWN = {"u", "unk", "unknown", "unid", "unidentified", "undetermined", "unmarked", "none"}
SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
DIED = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "dead", "died"], 1.0) | dict.fromkeys(
    ["0", "0.0", "false", "f", "no", "n", "alive", "released"], 0.0
)


def note_doubtful_ids(ids: np.ndarray, name: str) -> None:
    """Ids are kept as typed, but one animal under two ids, or many under one, biases N."""
    if vague := [i for i in ids if i and (is_missing(i) or (len(i) > 1 and i.lower() in UNKNOWN))]:
        notify(
            f"{name}: {listed(map(repr, vague))} was read as the id of one animal. If it marks "
            "animals that were not identified, remove those rows."
        )
    alike: dict[str, list[str]] = {}
    for animal in ids:
        alike.setdefault(loose_id(animal), []).append(animal)
    if pairs := [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]:
        notify(f"{name}: {listed(pairs, 4)} were read as different animals. Check their spelling.")


def read_died(table: Table) -> np.ndarray:
    if "died" not in table:
        return np.zeros(len(table), bool)
    flags = each_distinct(table["died"], lambda text: DIED.get(text.lower(), np.nan), float)
    table.refuse("died", np.isnan(flags) & ~table.missing("died"), "is not yes or no. Correct it.")
    return flags == 1


def read_sex(table: Table, animal: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Sex is a class even if coded 1 and 2. A mix such as F, f and female becomes F."""

    def parse() -> np.ndarray:
        codes, words = pd.factorize(as_ids(table.cells["sex"]))
        known = [word for word in words if word.lower() in SEXES]
        mixed = len(known) > len({SEXES[word.lower()] for word in known})
        spelling = {word: SEXES[word.lower()] for word in known if mixed}
        unknown = [is_missing(word) or word.lower() in UNKNOWN for word in words]
        classes = np.array([spelling.get(word, word) for word in words], object)
        return np.where(unknown, np.array(None), classes)[codes]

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
    for name in sorted(table.extras):
        values = table.values(name)
        by_animal, varies = one_value_each(values, animal, n_animals)
        by_occasion, changes = one_value_each(values, occasion, n_occasions)
        if (
            plain(name) in ("year", "season")
            and "session" not in table
            and len(set(table[name])) > 1
        ):
            notify(
                f"{table.name} spans more than one {name}, but was read as one closed session. To "
                f"keep them apart, pass columns={{'session': '{name}'}}."
            )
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
        notify(
            f"{table.name}: {listed(first_taken)} changes between an animal's captures. Its "
            "earliest value was kept."
        )
    if left_out:
        notify(
            f"{table.name}: left out {listed(left_out)}, which has no single value for each animal "
            "or for each occasion. Covariates of traps go in the traps or in effort=."
        )
    return covariates
