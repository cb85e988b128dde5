"""Time and memory to read up to a million simulated records. Each size runs in a new process."""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import clock, peak_memory_mb, print_table

import scrmodels as scr
from scrmodels.limits import MAX_TABLE_CELLS

SIZES = (250_000, 500_000, 1_000_000)
TRAPS, DAYS = 10_000, 100
FORMS = {"occasions": {"occasions": DAYS}, "timestamps": {"occasion_length": 1}}


def write(folder: Path, size: int) -> None:
    rng = np.random.default_rng(1)
    start = np.datetime64("2024-01-01T00:00:00")
    ids = np.char.add("T", np.arange(TRAPS).astype(str))
    x, y = np.divmod(np.arange(TRAPS), 100)
    traps = pd.DataFrame({"trap": ids, "x": 500 * x, "y": 500 * y})
    traps.to_csv(folder / "occasions_traps.csv", index=False)
    deployed = traps.assign(start=str(start), end=str(start + np.timedelta64(DAYS, "D")))
    deployed.to_csv(folder / "timestamps_traps.csv", index=False)
    animal, second = rng.integers(size // 10, size=size), rng.integers(DAYS * 86_400, size=size)
    records = pd.DataFrame(
        {"animal": animal, "trap": rng.choice(ids, size), "sex": np.array(["F", "M"])[animal % 2]}
    )
    records.assign(occasion=second // 86_400 + 1).to_csv(folder / "occasions.csv", index=False)
    records.assign(date=(start + second.astype("m8[s]")).astype(str)).to_csv(
        folder / "timestamps.csv", index=False
    )


def read(folder: Path, form: str) -> None:
    warnings.simplefilter("error", scr.DataWarning)
    reader, before = scr.read_survey, peak_memory_mb()
    files = folder / f"{form}_traps.csv", folder / f"{form}.csv"
    with clock() as taken:
        survey = reader(*files, detector="count", **FORMS[form])
    print(json.dumps([int(survey.records.times.sum()), taken.cpu, peak_memory_mb() - before]))


def refuse(folder: Path) -> None:
    """A table of traps just past the limit on cells."""
    with (folder / "wide.csv").open("w") as file:
        file.write("trap,x,y," + ",".join(map(str, range(1, 1000))) + "\n")
        file.writelines(f"T{n},{n},0{',1' * 999}\n" for n in range(MAX_TABLE_CELLS // 1000))
    reader, before = scr.read_survey, peak_memory_mb()
    with clock() as taken:
        try:
            outcome = repr(reader(folder / "wide.csv", folder / "wide.csv", detector="count"))
        except scr.DataError as error:
            outcome = str(error)
    print(f"{taken.cpu:.2f} CPU s and {peak_memory_mb() - before:.0f} MB added: {outcome}")


def in_new_process(*arguments: object) -> str:
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    rows = []
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            # Elsewhere, because a child process starts with its parent's peak memory.
            in_new_process("write", folder, size)
            for form in FORMS:
                records, seconds, memory = json.loads(in_new_process("read", folder, form))
                assert records == size
                rows.append(
                    {
                        "records by": form,
                        "records": f"{size:,}",
                        "CPU s": seconds,
                        "CPU s per million": seconds * 1e6 / size,
                        "added MB": memory,
                        "MB per million": memory * 1e6 / size,
                    }
                )
    print_table(sorted(rows, key=lambda row: row["records by"]))
    with tempfile.TemporaryDirectory() as folder:
        print(in_new_process("refuse", folder), end="")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", folder, size]:
            write(Path(folder), int(size))
        case ["read", folder, form]:
            read(Path(folder), form)
        case ["refuse", folder]:
            refuse(Path(folder))
        case _:
            main()
