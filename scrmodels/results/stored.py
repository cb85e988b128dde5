"""Reading back what `sample` keeps with a fit."""

import itertools
import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scrmodels.compat import Fit, groups_of
from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.run import Draws
from scrmodels.survey.arrays import unpack_columns
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.split_counts import DistanceCounts, RemovalCounts
from scrmodels.survey.traps import Traps

KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Survey, Counts, DistanceCounts, RemovalCounts)
}


class Stored(Draws):
    """A fit's groups, with its notes decoded. `sessions` is empty for a single survey."""

    def __init__(self, idata: Fit) -> None:
        self.groups = groups_of(idata)
        if "builder" not in self.posterior.attrs:
            raise ValueError(
                "This needs a fit from scrmodels.sample, which keeps the data with it."
            )
        self.builder: str = self.posterior.attrs["builder"]
        survey = self.groups["survey"]
        several = survey.attrs.get("kind") == "Sessions"
        self.sessions: list[str] = survey["session"].to_numpy().tolist() if several else []

    def note(self, name: str) -> Any:
        """One of settings, priors, versions and warnings."""
        return json.loads(self.posterior.attrs[name])

    def position(self, session: Any) -> int:
        """The place of a session, which must be named if there are several."""
        if session is None and len(self.sessions) <= 1:
            return 0
        if str(session) not in self.sessions:
            raise ValueError(
                f"Choose a session from {self.sessions}, not {session!r}."
                if self.sessions
                else "This fit has no sessions. Leave session out."
            )
        return self.sessions.index(str(session))

    def survey_group(self, position: int = 0) -> xr.Dataset:
        return self.groups[f"survey_{position}" if self.sessions else "survey"]

    def survey(self) -> Any:
        """The data that were fitted, as the class that the builder was given."""
        if not self.sessions:
            return KINDS[self.groups["survey"].attrs["kind"]].from_dataset(self.groups["survey"])
        surveys = {
            name: Survey.from_dataset(self.survey_group(n)) for n, name in enumerate(self.sessions)
        }
        return Sessions(
            surveys, covariates=unpack_columns(self.groups["survey"], "session_covariate")
        )

    def traps(self, position: int = 0) -> Traps:
        return Traps.from_dataset(self.survey_group(position))

    def habitat(self, position: int = 0) -> Habitat:
        group = self.groups.get(f"habitat_{position}", self.groups.get("habitat"))
        if group is None:
            raise ValueError(f"{self.builder} has no habitat, so it has no density to map.")
        return Habitat.from_dataset(group)

    def typical_cases(self) -> pd.DataFrame:
        """Each combination of the detection formulas' factors, with numbers at their means."""
        values: dict[str, list[Any]] = {}
        for part in ("baseline", "sigma"):
            group = self.groups.get(f"{part}_design", xr.Dataset())
            for name, column in unpack_columns(group, "variable").items():
                levels = np.unique(column)
                few = column.dtype == object or len(levels) == 2
                values[name] = list(levels) if few else [float(column.mean())]
        return pd.DataFrame(
            itertools.islice(itertools.product(*values.values()), 18), columns=list(values)
        )
