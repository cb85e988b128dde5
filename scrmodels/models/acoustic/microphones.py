"""The calls that count as heard, and the places that each could have come from."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from scrmodels import Habitat, Sessions, Survey, parts
from scrmodels.engine.quadrature import Quadrature, Resolution
from scrmodels.errors import DataError
from scrmodels.limits import MAX_ANIMAL_CELLS
from scrmodels.survey.notices import counted, notify
from scrmodels.survey.projection import METRES

# A call may come from this many times as far as the signals' rough slope suggests,
MARGIN = 2.2
# and the loudest from this share of that.
LOUDEST = 0.22
# Where signals fall steeply near the source, calls this loud get cells half and a quarter as wide.
FINER = (0.35, 0.7)
CELLS_IN_REACH, NODES = 28, 64
# In seconds: the timing error that is always allowed for, and a lag that no error explains.
LEAST_SLACK, IMPOSSIBLE_LAG = 0.012, 0.1


class Microphones(parts.Neighbours):
    """Its study holds only the signals at or above `threshold`, the strongest `span` above it.

    `slope` and `reach` are rough: how fast signals fall, and the furthest that a call could carry.
    `metre` and `speed` are in the unit of the coordinates. `steep` says that signals may fall
    faster near the source.
    """

    detectors = ("signal",)
    records: pd.DataFrame
    threshold: float
    span: float
    slope: float
    reach: float
    metre: float
    speed: float
    sound_speed: float
    steep: bool
    timed: bool
    _xy: np.ndarray
    _rows: list[np.ndarray]

    def __init__(
        self,
        survey: Survey | Sessions,
        habitat: Habitat | Mapping[str, Habitat],
        threshold: float,
        sound_speed: float,
        steep: bool,
        spacing: float | None,
        radius: float | None,
        nodes: int | None,
    ) -> None:
        if not (isinstance(threshold, Real) and np.isfinite(threshold)):
            raise ValueError(f"threshold must be a number, as the signals are, not {threshold!r}.")
        if not 0 < sound_speed < np.inf:
            raise ValueError(f"sound_speed must be positive, in m/s, not {sound_speed}.")
        if getattr(survey, "detector", None) == "signal":
            survey = _heard(survey, threshold)
        super().__init__(survey, habitat, spacing=spacing, radius=radius, nodes=nodes)
        self.threshold, self.metre = float(threshold), 1 / METRES[survey.unit]
        self.sound_speed, self.speed = sound_speed, sound_speed * self.metre
        self.steep, study = steep, self.study
        # Every session's records, with the calls numbered through them all.
        self.records = pd.concat(
            pd.DataFrame(one.found_at, columns=["x", "y"]).assign(
                call=one.records.animal + np.searchsorted(study.animal_session, n), **one.measured
            )
            for n, one in enumerate(study.surveys)
        ).reset_index(drop=True)
        self.timed = "toa" in self.records
        if self.timed and self.records["toa"].isna().any():
            raise DataError("Only some sessions have times of arrival. Give them for all or none.")
        self._rows = list(map(np.asarray, self.records.groupby("call").indices.values()))
        self._xy = self.records[["x", "y"]].to_numpy()
        self.span = float(self.records["signal"].max()) - self.threshold or 1.0

        steps = self.records.groupby("call").diff().dropna()
        apart = np.hypot(steps["x"], steps["y"])
        if not apart.any():
            raise DataError(
                "No call was heard at two places, so nothing shows how signals fall with distance. "
                "Give a call the same id at every microphone that heard it."
            )
        self.slope = float(np.sqrt(2 * (steps["signal"] ** 2).sum() / (apart**2).sum()))
        self.reach = min(MARGIN * self.span / max(self.slope, 1e-300), self._furthest())
        self.slope = max(self.slope, self.span / self.reach)
        if self.timed and (lag := steps["toa"].abs() - apart / self.speed).max() > IMPOSSIBLE_LAG:
            call = self.records["call"][steps.index].iloc[lag.argmax()]
            raise DataError(
                f"The times of call {study.animals[call]} differ by {lag.max():.3g} more than "
                "sound takes between its microphones. Give toa in seconds on one clock, or read "
                "the survey with columns={'toa': None}."
            )
        settings = spacing or self.reach / CELLS_IN_REACH, radius or self.reach, nodes or NODES
        self.resolution = Resolution(self.reach / 6, self.reach / 6, False, *settings)

    def misfit(self, call: int, xy: np.ndarray) -> np.ndarray:
        """For a source at each place, the squared errors of the times, about their mean."""
        rows = self._rows[call]
        times = self.records["toa"].to_numpy()[rows]
        errors = times - times[0] - cdist(xy, self._xy[rows]) / self.speed
        return len(rows) * errors.var(axis=1)

    def quadratures(self, resolution: Resolution) -> list[Quadrature]:
        """Loudness and times both narrow down a call's source, which then gets finer cells."""
        heard = np.bincount(self.records["call"])
        loudest = self.records.groupby("call")["signal"].idxmax().to_numpy()
        loudness = (self.records["signal"].to_numpy()[loudest] - self.threshold) / self.span
        reach = resolution.radius * (LOUDEST + (1 - LOUDEST) * (1 - loudness) ** 2)
        levels = np.searchsorted(FINER, loudness) * self.steep
        levels = np.maximum(levels, np.minimum(heard - 1, 2) * self.timed)
        meshes = [self._meshes_at(resolution.spacing / 2**n) for n in range(levels.max() + 1)]
        trees = [[KDTree(mesh.xy) for mesh in by_session] for by_session in meshes]
        places, errors = [], {}
        for call, session in enumerate(self.study.animal_session.tolist()):
            tree, xy = trees[levels[call]][session], self._xy[loudest[call]]
            found = tree.query_ball_point(xy, reach[call], return_sorted=True) or [
                tree.query(xy)[1]
            ]
            places.append(np.array(found, np.int32))
            if self.timed and heard[call] > 1:
                errors[call] = np.sqrt(self.misfit(call, tree.data[found]), dtype=np.float32)
        least = [error.min() for call, error in errors.items() if heard[call] > 2]
        slack = max(8 * np.median(least or 0), LEAST_SLACK) * resolution.radius / self.reach
        for call, error in errors.items():
            places[call] = places[call][error <= np.hypot(error.min(), slack)]
        if (cells := sum(map(len, places))) > MAX_ANIMAL_CELLS:
            raise DataError(
                f"The calls' sources would be summed over {cells:,} cells, past the limit of "
                f"{MAX_ANIMAL_CELLS:,}. Use a wider spacing or a shorter radius."
            )
        quadratures = []
        for session, own in enumerate(zip(*meshes, strict=True)):
            first = np.cumsum([0, *map(len, own)])
            calls = np.flatnonzero(self.study.animal_session == session)
            quadratures.append(Quadrature(list(own), [places[c] + first[levels[c]] for c in calls]))
        return quadratures

    def _furthest(self) -> float:
        """About the furthest that habitat lies from a microphone that could hear it."""
        widths = []
        for survey, habitat in zip(self.study.surveys, self.study.habitats, strict=True):
            edge = shapely.segmentize(habitat.geometry, habitat.geometry.length / 1000)
            gap = KDTree(survey.traps.xy).query(shapely.get_coordinates(edge))[0].max()
            widths.append(gap + np.nan_to_num(survey.traps.spacing))
        return float(max(widths))


def _heard(survey: Survey | Sessions, threshold: float) -> Survey | Sessions:
    surveys = dict(survey) if isinstance(survey, Sessions) else {"": survey}
    signals = np.sort(np.concatenate([one.measured["signal"] for one in surveys.values()]))
    if len(signals) and signals[-1] < threshold:
        raise DataError(
            f"No signal reaches threshold={threshold:g}: the strongest is {signals[-1]:g}."
        )
    # Faint calls are the commonest, so the weakest signals crowd against the true threshold.
    if len(signals) > 10 and signals[0] - threshold > 2 * (signals[10] - signals[0]) > 0:
        notify(
            f"The weakest signal, {signals[0]:g}, is well above threshold={threshold:g}. If weaker "
            "ones could not be recorded, the estimates are biased: raise threshold to that limit."
        )
    if not (weak := int((signals < threshold).sum())):
        return survey
    kept = {
        name: one.with_captures(
            one.captures[one.measured["signal"] >= threshold], one.animal_covariates
        )
        for name, one in surveys.items()
    }
    note = (
        f"{counted(weak, 'signal')} below threshold={threshold:g} count as not heard, which leaves "
        f"{counted(sum(one.n_animals for one in kept.values()), 'call')} and "
        f"{counted(len(signals) - weak, 'detection')}."
    )
    notify(note)
    kept = {name: one.with_account([*surveys[name].account, note]) for name, one in kept.items()}
    return (
        Sessions(kept, covariates=survey.covariates) if isinstance(survey, Sessions) else kept[""]
    )
