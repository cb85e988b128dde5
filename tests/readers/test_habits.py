"""One simulated study, saved with random mixes of habits, is read as that study or refused."""

import numpy as np
import pandas as pd
import pytest

import scrmodels as scr
from support.reading import frame, quietly, saved

DAYS = pd.date_range("2024-02-27", periods=4)
XY = np.array([[0, 0], [250, 10], [20, 260], [270, 240], [505, 30]]) + np.array(
    [612_000, 4_810_000]
)
EFFORT = np.array([[1, 1, 1, 1], [0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 1, 1, 0]])
COVER = ["heath", "forest", "heath", "heath", "forest"]
# Animal, occasion and trap, as positions.
RECORDS = np.array([[0, 0, 0], [0, 1, 1], [1, 2, 2], [1, 3, 3], [2, 0, 4], [0, 3, 0], [2, 1, 3]])
EFFORT_HEADERS = [
    *([f"{stem}{k}" for k in range(1, 5)] for stem in ("", "occ", "X", "night ", "day.", "V", "s")),
    *(list(DAYS.strftime(form)) for form in ("%Y-%m-%d", "X%Y.%m.%d", "%d-%b", "%d/%m/%Y", "%a")),
    [""] * 4,
]


class Habits:
    def __init__(self, seed, folder):
        self.rng, self.folder = np.random.default_rng(seed), folder
        self.traps = np.array(self.pick(["A1", "A2", "A10", "B1", "B2"], [3, 1, 2, 5, 4]), str)
        self.animals = np.array(
            self.pick(["Ida", "Bo", "Örn"], ["007", "012", "120"], [2, 3, 1]), str
        )
        self.cameras = self.rng.permutation(5) + 1
        self.dated, self.by_camera = self.sometimes(), self.sometimes()
        self.options = {"occasion_length": 1} if self.dated else {"occasions": 4}

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sometimes(self):
        return self.rng.random() < 0.3

    def trap_file(self):
        order = self.rng.permutation(5)
        x, y = self.pick(("x", "y"), ("X", "Y"), ("Easting", "Northing"), ("UTM_X", "UTM_Y"))
        columns = [(self.pick("trap", "Station", "Pole", "Detector ID"), self.traps)]
        columns += [
            (x, XY[:, 0]),
            (y, XY[:, 1]),
            ("cover", [*COVER[:3], self.pick("heath", "HEATH"), COVER[4]]),
        ]
        columns += [("Camera", self.cameras)] * (self.by_camera or self.sometimes())
        columns += [("zone", ["33T"] * 5)] * self.sometimes()
        wide = list(zip(self.pick(*EFFORT_HEADERS[7 * self.dated :]), EFFORT.T, strict=True))
        form = self.pick("wide", "apart", *([] if self.dated else ["usage", "long", "bare"]))
        if form == "wide":
            columns += wide
        elif form == "usage":
            columns += [("usage", ["".join(map(str, row)) for row in EFFORT])]
        elif form == "apart":
            self.options["effort"] = self.save(
                "effort", [(self.pick("trap", ""), self.traps), *wide]
            )
        elif form == "long":
            trap, occasion = np.indices(EFFORT.shape).reshape(2, -1)
            value = self.pick("effort", "active", "Operational", "used")
            long = [("trap", self.traps[trap]), ("occasion", occasion + 1), (value, EFFORT.ravel())]
            self.options["effort"] = self.save("effort", long)
        else:
            self.options["effort"] = self.folder / "bare.csv"
            np.savetxt(self.options["effort"], EFFORT[order], "%d", self.pick(",", " ", "\t"))
        return self.save("traps", [(header, np.array(cells)[order]) for header, cells in columns])

    def capture_file(self):
        unknown, others = 2 * self.sometimes(), 2 * self.sometimes()
        animal, occasion, trap = np.vstack([RECORDS, RECORDS[: unknown + others]]).T
        ids = [*self.animals[animal[:7]], *[self.pick("Unk.", "unknown", "No ID", "?")] * unknown]
        header = self.pick("animal", "Individual", "ID", "Tag no", "Cat")
        columns = [(header, [*ids, *["fox1"] * others])]
        if self.dated:
            times = DAYS[occasion] + pd.to_timedelta(self.rng.integers(1440, size=len(trap)), "min")
            stamp = self.pick("%Y-%m-%d %H:%M:%S", "%Y:%m:%d %H:%M PST", "%m/%d/%Y %I:%M %p", None)
            apart = [
                ("Date", times.strftime("%d.%m.%Y")),
                ("Time", times.hour * 100 + times.minute),
            ]
            columns += [("DateTimeOriginal", times.strftime(stamp))] if stamp else apart
        else:
            columns += [(self.pick("occasion", "Night", "occ"), occasion + 1)]
        named = self.pick("trap", "Station"), self.traps[trap]
        columns += [("Camera", self.cameras[trap]) if self.by_camera else named]
        if others:
            columns += [(self.pick("species", "Sp"), ["lynx"] * len(ids) + ["fox"] * others)]
            self.options["species"] = self.pick("lynx", "lynx", None)
        if header != "ID" and self.sometimes():
            columns.insert(0, ("ID", np.arange(len(trap)) + 1))
        if self.sometimes():
            columns.insert(0, (self.pick("Session", "X.Session"), ["spring"] * len(trap)))
        return self.save("captures", columns)

    def save(self, name, columns):
        if self.sometimes():
            columns = [(self.pick("X", "", "...1"), np.arange(len(columns[0][1])) + 1), *columns]
        table = pd.DataFrame(dict(enumerate(cells for _, cells in columns)))
        table.columns = [header for header, _ in columns]
        form = self.pick("csv", "csv", "csv", "frame", "xlsx", "rds")
        path = self.folder / f"{name}.{form}"
        if form == "xlsx":
            table.to_excel(path, index=False, startrow=self.pick(0, 2))
        elif form == "rds" and table.columns.is_unique:
            saved(
                path, frame({header: np.asarray(cells.tolist()) for header, cells in table.items()})
            )
        elif form == "csv":
            text = table.to_csv(index=False, sep=self.pick(",", ";", "\t"), quoting=self.pick(0, 2))
            text = self.pick("", "", "Our survey\n\n", "# x and y are in metres\n") + text
            path.write_text(text, self.pick("utf-8", "utf-8-sig", "utf-16"))
        return path if path.exists() else table

    def is_the_study(self, survey):
        where = dict(zip(survey.traps.ids, map(tuple, survey.traps.xy), strict=True))
        order = [list(where.values()).index(tuple(xy)) for xy in XY]
        found = sorted((a, k, where[j], n) for a, k, j, n, _ in survey.captures.to_numpy())
        return (
            len(where) == len(XY)
            and found == sorted((self.animals[a], k + 1, tuple(XY[j]), 1) for a, k, j in RECORDS)
            and np.array_equal(survey.effort[order], EFFORT)
            and survey.traps.covariates["cover"].iloc[order].tolist() == COVER
        )


def outcome(seed, folder):
    habits = Habits(seed, folder)
    files = habits.trap_file(), habits.capture_file()
    try:
        with quietly():
            survey = scr.read_survey(*files, detector="count", **habits.options)
    except scr.DataError as error:
        return str(error)
    assert habits.is_the_study(survey), (seed, survey.account)
    return "read"


@pytest.mark.parametrize("first", [0, 1000])
def test_any_mix_of_habits_gives_the_study_or_an_error(first, tmp_path_factory):
    outcomes = [outcome(first + n, tmp_path_factory.mktemp("study")) for n in range(80)]
    assert outcomes.count("read") > len(outcomes) / 3
