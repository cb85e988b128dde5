"""Reading back what `sample` keeps with a fit."""

import itertools
import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scrmodels.compat import Fit, groups_of, make_fit
from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.family import Data
from scrmodels.parts.run import Draws
from scrmodels.survey.arrays import unpack_columns
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.split_counts import DistanceCounts, RemovalCounts
from scrmodels.survey.traps import Traps

KINDS: dict[str, type[Survey | Counts | DistanceCounts | RemovalCounts]] = {
    kind.__name__: kind for kind in (Survey, Counts, DistanceCounts, RemovalCounts)
}
MAX_TYPICAL_CASES = 18


class Stored(Draws):
    """A fit's groups, with its notes decoded. `sessions` is empty for a single survey."""

    def __init__(self, idata: Fit) -> None:
        self.groups = groups_of(idata)
        if "builder" not in self.posterior.attrs:
            raise ValueError(
                "This needs a fit from scrmodels.sample, which keeps the data with it."
            )
        self.builder: str = self.posterior.attrs["builder"]
        survey = self.groups.get("survey", xr.Dataset())
        several = survey.attrs.get("kind") == "Sessions"
        self.sessions: list[str] = survey["session"].to_numpy().tolist() if several else []

    @classmethod
    def of_draws(cls, groups: Mapping[str, xr.Dataset], positions: np.ndarray) -> "Stored":
        """With only some draws, which are counted through the chains in turn."""
        chain, draw = np.divmod(positions, groups["posterior"].sizes["draw"])
        chosen = groups["posterior"].drop_vars(["chain", "draw"])
        chosen = chosen.isel(chain=xr.Variable("kept", chain), draw=xr.Variable("kept", draw))
        return cls(
            make_fit({**groups, "posterior": chosen.rename(kept="draw").expand_dims("chain")})
        )

    def note(self, name: str) -> Any:
        """One of the posterior's attributes that are JSON, such as settings or priors."""
        if name in self.posterior.attrs:
            return json.loads(self.posterior.attrs[name])
        earlier = json.loads((files(__package__) / "format_1.json").read_text(encoding="utf-8"))
        return earlier.get(name, {}).get(self.builder, {})

    def position(self, session: object) -> int:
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
        if "survey" not in self.groups:
            raise ValueError("This fit holds no survey: its model uses no likelihood of scrmodels.")
        return self.groups[f"survey_{position}" if self.sessions else "survey"]

    def survey(self) -> Data:
        """The data that were fitted, as the class that the builder was given."""
        if not self.sessions:
            return KINDS[self.survey_group().attrs["kind"]].from_dataset(self.survey_group())
        surveys = {
            name: Survey.from_dataset(self.survey_group(n)) for n, name in enumerate(self.sessions)
        }
        return Sessions(
            surveys, covariates=unpack_columns(self.groups["survey"], "session_covariate")
        )

    @property
    def counted(self) -> str:
        """What N counts."""
        units = self.posterior["D"].attrs.get("units", "") if "D" in self.posterior else ""
        return "calls" if units.startswith("calls") else "animals"

    def traps(self, position: int = 0) -> Traps:
        return Traps.from_dataset(self.survey_group(position))

    def habitat(self, position: int = 0) -> Habitat:
        group = self.groups.get(f"habitat_{position}", self.groups.get("habitat"))
        if group is None:
            raise ValueError(f"{self.builder} has no habitat, so it has no density to map.")
        return Habitat.from_dataset(group)

    def typical_cases(self) -> pd.DataFrame:
        """Each combination of the detection formulas' factors, with numbers at their means."""
        if (kept := self.groups.get("detection")) is not None:
            return pd.DataFrame(unpack_columns(kept, "variable"), range(kept.sizes["case"]))
        values: dict[str, list[object]] = {}
        for part in ("baseline", "sigma"):
            group = self.groups.get(f"{part}_design", xr.Dataset())
            for name, column in unpack_columns(group, "variable").items():
                levels = np.unique(column)
                few = column.dtype == object or len(levels) == 2
                values[name] = list(levels) if few else [float(column.mean())]
        # Without a formula, or with a random effect of session, a parameter names its own levels.
        for name in {"sigma", "p0", "lam0"} & set(self.posterior):
            intercept = "sigma_intercept" if name == "sigma" else "baseline_intercept"
            for dim in self.posterior.get(intercept, self.posterior[name]).dims[2:]:
                values.setdefault(str(dim), self.posterior[dim].to_numpy().tolist())
        rows = itertools.islice(itertools.product(*values.values()), MAX_TYPICAL_CASES)
        return pd.DataFrame(rows, columns=list(values))
