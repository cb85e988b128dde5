"""Fits of open populations: who was alive and where, and whether to believe it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from scrmodels import Sessions, parts
from scrmodels.models.open import checks
from scrmodels.models.open.likelihood import OpenLikelihood
from scrmodels.models.open.replicates import OpenReplicates, head_counts
from scrmodels.models.open.sessions import NO_LINKS
from scrmodels.models.open.states import States
from scrmodels.parts.accuracy import accuracy
from scrmodels.parts.coverage import unsampled_habitat
from scrmodels.parts.description import Description
from scrmodels.parts.family import Data, Simulator
from scrmodels.parts.population import MAX_STORED_CENTRES, scatter
from scrmodels.survey.movement import centroids, rough_sigma
from scrmodels.survey.traps import DENSITY_AREAS

SOURCE = (
    "Efford, M. G. and Schofield, M. R. (2020). A spatial open-population capture-recapture model. "
    "Biometrics 76, 392-402."
)
MEANINGS = {
    "N": "number of animals alive in the habitat",
    "D": "expected density",
    "phi": "survival over one unit of time",
    "f": "recruits for each animal in one unit of time",
    "growth": "factor by which expected density changes in one unit of time",
    "sigma_move": "distance scale of a centre's move in one unit of time",
    "recovery": "chance that a marked animal's death becomes known",
    "recruits": "animals that joined in the interval after this session",
    "D_first": "expected density in the first session",
    "D_super": "expected density of the animals alive in any session",
    "N_super": "number of animals alive in any session",
    "declined": "1 if expected density fell from the first session to the last, and otherwise 0",
    "next session": "the session in which animals were next detected",
    "distance moved": "how far animals' detections moved between sessions",
    "first session": "the number of new animals in each session",
}
MOVES = {
    "normal": [r"k(r) = \exp(-r^2 / 2 m^2 t)"],
    "exponential": [r"k(r) = \exp(-r / m \sqrt{t})"],
}
# Goodness of fit counts moves between these multiples of the spread of detections in a session.
MOVE_CLASSES = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 9])


@dataclass
class OpenFamily(parts.MarkedFamily):
    likelihood: OpenLikelihood = field(kw_only=True)

    terms = ("histories",)  # type: ignore[assignment]
    latent = ("centre", "alive")  # type: ignore[assignment]
    lengths = ("sigma", "sigma_move", "centre")

    def complete(self, run: parts.Run) -> None:
        """A `sighting` is an animal in a session that detected it, and has a `centre`."""
        model, near = self.likelihood, self.likelihood.near
        study, states, n = near.study, States(run, model), len(near.animals)
        sighted = near.who, study.animal_session
        rows: list[dict[str, np.ndarray]] = []
        unseen, placed = [], set()
        for draw in range(run.n_draws):
            (group, cell), scores = states(draw)
            alive = cell >= 0
            by_class = alive.T.astype(float) @ np.eye(model.n_classes)[group]
            own = {"alive": alive[:n].copy(), "cell": cell[sighted], "score": scores}
            rows.append(own | head_counts(alive) | {"by_class": by_class.astype(int)})
            if not draw:
                placed = set(run.spread(max(MAX_STORED_CENTRES // int(alive.sum()), 2)))
            if draw in placed:
                alive[sighted] = False
                unseen.append([np.full(alive.sum(), draw), alive.nonzero()[1], cell[alive]])
        draws = {name: np.array([row[name] for row in rows]) for name in rows[0]}

        pieces, alive = self.marginal.points.pieces[:1], draws["alive"].astype(np.float32)
        # A centre that stays has one place in a draw.
        _, one, same = np.unique(
            np.arange(len(near.who)) if near.moving else near.who, True, return_inverse=True
        )
        xy = scatter(pieces, draws["cell"][:, one].ravel(), run.rng).reshape(run.n_draws, -1, 2)
        run.add("centre", xy[:, same], ("sighting", "axis"))
        if model.dynamics.conditional:
            alive[:, np.arange(model.n_sessions) < near.first[:, None]] = np.nan
        else:
            self._add_abundance(run, draws)
            in_draw, session, cell = np.hstack(unseen).astype(np.int32)
            run.groups["undetected"] = xr.Dataset(
                {
                    "position": (("unseen", "axis"), scatter(pieces, cell, run.rng)),
                    "in_draw": ("unseen", in_draw),
                    "in_session": ("unseen", session),
                    "placed_draws": ("placed", sorted(placed)),
                    "detected_session": ("animal", study.animal_session),
                },
                {"axis": ["x", "y"]},
            )
        run.add("alive", alive, ("animal", "session"))
        labels = {"animal": list(near.animals), "sighting": study.animals, "axis": ["x", "y"]}
        run.posterior.coords.update(near.coords | labels | self.marginal.cases.classes.levels)
        run.add_log_likelihood(draws["score"], list(near.animals), detector=self._scored())

    def check(self, run: parts.Run) -> Iterator[str]:
        model, near = self.likelihood, self.likelihood.near
        study = near.study
        if (near.first == near.last).all():
            yield NO_LINKS
        yield from parts.checks.recaptures(study.surveys if near.moving else [near.pooled])
        yield from parts.checks.ceiling(run)
        yield from accuracy(run, model, self.refines)  # type: ignore[arg-type]
        yield from checks.movement(run, model) if near.moving else checks.moved_centres(near)
        if not model.dynamics.conditional:
            yield from checks.removals(run, near)
        middles = run.draws("centre").mean(axis=0)
        for session, profile in enumerate(self.profiles(run)):
            own, where = middles[study.animal_session == session], study.variables.where(session)
            survey = study.surveys[session]
            yield from parts.checks.marked_survey(survey, study.habitats[0], profile, own, where)
        yield from unsampled_habitat(run, self.marginal)

    def simulator(self, run: parts.Run) -> Simulator:
        return OpenReplicates(run, self.likelihood)

    def density(self) -> parts.Evidence | None:
        """Survivors and newcomers make up the density, which no formula gives."""
        return None

    def tables(self, data: Data) -> Mapping[str, np.ndarray]:
        """New animals by session; those next seen in each, by session; and how far they moved."""
        assert isinstance(data, Sessions)
        surveys, size = list(data.values()), len(data)
        found = pd.DataFrame(np.concatenate(list(map(centroids, surveys))), columns=["x", "y"])
        found["session"] = np.repeat(np.arange(size), [one.n_animals for one in surveys])
        before = found.groupby(np.concatenate([one.animals for one in surveys])).shift()
        again = before["session"].notna()
        pair = (before["session"] * size + found["session"])[again].to_numpy(int)
        moved = np.hypot(*(found - before).loc[again, ["x", "y"]].to_numpy().T)
        edges = MOVE_CLASSES * rough_sigma(surveys)
        tables = {
            "next session": np.bincount(pair, minlength=size**2),
            "distance moved": np.bincount(np.searchsorted(edges, moved), minlength=len(edges) + 1),
        }
        if not self.likelihood.dynamics.conditional:
            tables["first session"] = np.bincount(found["session"][~again], minlength=size)
        return tables

    def _add_abundance(self, run: parts.Run, draws: Mapping[str, np.ndarray]) -> None:
        classes, names = self.marginal.cases.classes, self.likelihood.near.study.names
        run.add("N", draws["N"], ("session",))
        for name in classes.levels:
            run.add(f"N_{name}", draws["by_class"] @ classes.members(name), ("session", name))
        run.add("recruits", draws["recruits"], ("interval",))
        run.add("N_super", draws["N_super"])
        first, *_, last = run.draws("D").T
        event = f"the population declined from session {names[0]} to {names[-1]}"
        run.add("declined", (last < (1 - 1e-12) * first).astype(int), event=event)
        for name in {"D_first", "D_super"} & set(run.posterior):
            unit = DENSITY_AREAS[self.likelihood.near.sessions.unit][0]
            run.posterior[name].attrs["units"] = f"animals per {unit}"

    def _scored(self) -> str:
        """What the log likelihood is of. `compare` refuses fits that differ in it."""
        near = self.likelihood.near
        notes = ["given first capture"] * self.likelihood.dynamics.conditional
        notes += [f"with {len(near.deaths)} known deaths"] * bool(near.deaths)
        return near.detector + (f" ({', '.join(notes)})" if notes else "")

    def _as_shipped(self) -> Description:
        dynamics = self.likelihood.dynamics
        kind = "Cormack-Jolly-Seber" if dynamics.conditional else "Jolly-Seber"
        told = Description(f"a spatial {kind} model of an open population", self.about.settings)
        if dynamics.conditional:
            told.say(
                "The session in which each animal was first detected is taken as given, and its "
                "centre s is drawn from an even spread over the habitat. So there is no abundance."
            )
        else:
            told.poisson_centres("In the first session, activity centres")
            settling = dynamics.recruitment is not None
            told.density(
                "density of first animals and newcomers" if settling else "expected density"
            )
        told.say(
            "An animal survives the interval t between two sessions at the rate φ (phi) for each "
            "unit of time. One that does not never returns.",
            r"\Pr(\text{survives}) = \phi^t",
        )
        told.formula("survival", "Survival", r"\text{logit} \, \phi", "the odds of survival")
        if dynamics.recruitment is not None:
            told.say(
                "Newcomers arrive as a Poisson process, at the rate f for each animal, so the "
                "expected density changes by a factor over each interval.",
                r"D_{\text{next}} = D \, (\phi + f)^t",
            )
            told.formula("recruitment", "Recruitment", r"\log f", "recruits for each animal")
        elif not dynamics.conditional:
            told.say("Newcomers make up the difference between the survivors and that density.")
        if (movement := told.settings["movement"]) is None:
            told.say("An animal keeps its centre for life.")
        else:
            told.say(
                "A survivor's centre moves a distance r within the habitat, with a chance in "
                f"proportion to the {movement} kernel k, whose scale m is sigma_move.",
                *MOVES.get(str(movement), ()),
            )
            told.formula("sigma_move", "That scale", r"\log m", "the distance that centres move")
        if self.likelihood.near.deaths:
            told.say("A marked animal's death becomes known with the probability recovery.")
        told.say("Within a session the population is closed.")
        self._tell_detection(told)
        return told
