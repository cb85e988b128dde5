"""Each family's generative story: from one draw of its parameters to a new survey."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from scipy.special import expit

from scrmodels import simulate
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.parts.classes import MIXTURE
from scrmodels.parts.curves import Detection
from scrmodels.parts.population import scatter
from scrmodels.parts.run import Run
from scrmodels.simulate.marked import animal_ids, detect, near_pairs
from scrmodels.simulate.territorial import strauss_points
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions

Values = Mapping[str, Any]
# From a draw's position and its parameters, to a survey and what else is true of it.
Story = Callable[[int, Values], tuple[Any, dict[str, Any]]]


class Detector:
    """Detects a population with the model's own curve, on the design of a real survey."""

    def __init__(self, curve: Detection, rng: np.random.Generator) -> None:
        self.curve, self.rng = curve, rng
        distance, *parameters = inputs = [pt.dvector() for _ in range(len(curve.parameters) + 1)]
        hazard = curve.hazard(distance, dict(zip(curve.parameters, parameters, strict=True)))
        self._hazard = pytensor.function(inputs, hazard, mode=INTERPRETED, on_unused_input="ignore")

    def hazard(self, distance: np.ndarray, values: Values, case: Any = 0) -> np.ndarray:
        columns = (np.atleast_1d(values[name]).astype(float) for name in self.curve.parameters)
        return self._hazard(
            distance, *(c[np.broadcast_to(case * (len(c) > 1), distance.shape)] for c in columns)
        )

    def pairs(self, xy: np.ndarray, design: Any, values: Values) -> tuple[np.ndarray, ...]:
        gaussian = self.curve.name.endswith(("halfnormal", "cloglog"))
        return near_pairs(xy, design.traps, np.max(values["sigma"]) * (6 if gaussian else 60))

    def survey(
        self,
        like: Survey,
        xy: np.ndarray,
        values: Values,
        case: Callable[..., Any] = lambda *_: 0,
        time_at_risk: np.ndarray | None = None,
        animals: pd.DataFrame | None = None,
    ) -> Survey:
        """`case(animal, trap, occasion, b, bk)` picks each pair's entry of the parameters."""
        animal, trap, distance = self.pairs(xy, like, values)

        def rate(k: int, seen: np.ndarray, seen_here: np.ndarray) -> np.ndarray:
            hazard = self.hazard(distance, values, case(animal, trap, k, seen, seen_here))
            exposed = 1.0 if time_at_risk is None else time_at_risk[animal, k]
            return hazard * like.effort[trap, k] * exposed

        ids = animal_ids(len(xy))
        return Survey(
            like.traps,
            detect(ids, like.traps, animal, trap, rate, like.detector, like.n_occasions, self.rng),
            detector=like.detector,
            occasions=like.n_occasions,
            animal_covariates=None if animals is None else animals.set_axis(ids),
            **_conditions(like),
        )


def closed(run: Run) -> Story:
    marginal, rng = run.spec.parts, run.rng
    layout, cases, max_n = marginal.layout, marginal.layout.cases, run.spec.settings["max_n"]
    study, by_case = cases.study, marginal.detection.at(cases.split(cases.matrix))
    evaluate = run.evaluator([marginal.abundance, *by_case.values()])
    detector = Detector(marginal.detection.curve, rng)
    labels = cases.classes.table.drop(columns=MIXTURE, errors="ignore")

    def story(draw: int, _: Values) -> tuple[Any, dict[str, Any]]:
        abundance, *columns = evaluate(draw)
        total = abundance.sum()
        n = rng.poisson(total) if max_n is None else rng.binomial(max_n, min(total / max_n, 1))
        groups, cell = np.divmod(
            rng.choice(len(abundance), n, p=abundance / total), len(layout.cells)
        )
        xy, surveys = scatter(layout.pieces, layout.cells[cell], rng), {}
        for session, (name, like) in enumerate(zip(study.names, study.surveys, strict=True)):
            here = layout.cell_session[cell] == session

            def case(
                i: Any, j: Any, k: int, b: Any, bk: Any, s: int = session, g: Any = groups[here]
            ) -> Any:
                state = np.where(bk & cases.uses_bk, cases.n_states - 1, b & cases.uses_b)
                return cases.case(cases.settings[s][j, k], g[i], state)

            animals = None if labels.columns.empty else labels.iloc[groups[here]]
            values = dict(zip(by_case, columns, strict=True))
            surveys[name] = detector.survey(like, xy[here], values, case, animals=animals)
        if not study.several:
            return surveys[study.names[0]], {"N": n, "centre": _centres(xy)}
        sizes = np.bincount(layout.cell_session[cell], minlength=len(surveys))
        return Sessions(surveys, covariates=study.covariates), {"N": sizes}

    return story


def less(run: Run) -> Story:
    """The windows are a way to compute, and no part of the population's story."""
    spec, detector = run.spec, Detector(run.spec.parts[0].curve, run.rng)
    windows = spec.parts[0].sums.windows
    per_area = run.evaluator([spec.parts[1]])

    def story(draw: int, values: Values) -> tuple[Any, dict[str, Any]]:
        n = run.rng.binomial(windows.slots, per_area(draw)[0]).sum()
        xy = run.spec.habitat.random_points(n, run.rng)
        return detector.survey(spec.survey, xy, values), {"N": n, "centre": _centres(xy)}

    return story


def augmented(run: Run) -> Story:
    detector = Detector(run.spec.parts, run.rng)

    def story(_: int, values: Values) -> tuple[Any, dict[str, Any]]:
        xy = run.spec.habitat.random_points(_members(run, values), run.rng)
        return detector.survey(run.spec.survey, xy, values), {"N": len(xy), "centre": _centres(xy)}

    return story


def strauss(run: Run) -> Story:
    encounters, _, thinning, _ = run.spec.parts
    like, rng, detector = run.spec.survey, run.rng, Detector(encounters.curve, run.rng)
    column = run.spec.settings["periods"]
    period = pd.factorize(
        like.occasion_covariates[column] if column else np.zeros(like.n_occasions)
    )[0]

    def story(_: int, values: Values) -> tuple[Any, dict[str, Any]]:
        a, b = float(values.get("a", 0)), float(values.get("b", 0))
        xy = strauss_points(run.spec.habitat, _members(run, values), a, b, rng)
        if thinning is not None:
            cell = thinning.mesh.cell_at(xy)
            kind = thinning.kind_at[thinning.mesh.row[cell], thinning.mesh.column[cell]]
            linear = values["density_intercept"] + _effects(
                thinning.covariates[kind], values, "density"
            )
            xy = xy[rng.random(len(xy)) < expit(linear)]
        at_risk = (rng.random((len(xy), period.max() + 1)) < values.get("presence", 1))[:, period]
        if encounters.rule == "odds":
            # Competing hazards over an exponential time give the paper's equation 1.
            at_risk = at_risk * rng.exponential(size=at_risk.shape)
        survey = detector.survey(like, xy, values, time_at_risk=at_risk)
        return survey, {"N": len(xy), "centre": _centres(xy)}

    return story


def spatial_count(run: Run) -> Story:
    like, parts, rng = run.spec.survey, run.spec.parts, run.rng
    detector, rates, surface = Detector(parts.curve, rng), parts.baseline, parts.density.surface

    def story(_: int, values: Values) -> tuple[Any, dict[str, Any]]:
        n, xy = _members(run, values), np.zeros((0, 2))
        effects = _effects(surface.matrix, values, "density")
        while len(xy) < n:
            offers = run.spec.habitat.random_points(20 * n, rng)
            column, row = (
                ((offers - (surface.left, surface.bottom)) / surface.spacing).astype(int).T
            )
            rows, columns = surface.kind.shape
            kind = surface.kind[row.clip(0, rows - 1), column.clip(0, columns - 1)]
            xy = np.vstack(
                [xy, offers[rng.random(20 * n) < np.exp(effects - effects.max())[kind]]]
            )[:n]
        trap, distance = detector.pairs(xy, like, values)[1:]
        expected = (
            like.effort
            * np.bincount(trap, detector.hazard(distance, values), len(like.traps))[:, None]
        )
        expected[rates.trap, rates.occasion] *= np.exp(_effects(rates.matrix, values, "baseline"))
        return Counts(like.traps, rng.poisson(expected), **_conditions(like)), {
            "N": n,
            "centre": _centres(xy),
        }

    return story


def distance(run: Run) -> Story:
    like, settings = run.spec.survey, run.spec.settings
    design = {
        "breaks": like.breaks,
        "occasions": like.n_occasions,
        "visited": like.made.any(axis=2),
    }
    design |= {
        "detection": _built_in(settings["detection"]),
        "simultaneous": settings["simultaneous"],
    }
    return _simulator(
        run,
        simulate.distance_count,
        ("sigma", "tau", "p0", "shape"),
        like.traps,
        run.spec.habitat,
        **design,
    )


def removal(run: Run) -> Story:
    like = run.spec.survey
    design = {
        "occasions": like.n_occasions,
        "passes": like.made.sum(axis=2),
        "distances": run.spec.parts,
    }
    return _simulator(run, simulate.removal_count, ("phi", "tau", "p"), like.traps, **design)


def geostatistical(run: Run) -> Story:
    like, study, settings = run.spec.survey, run.spec.parts.study, run.spec.settings
    design = {"occasions": like.n_occasions, "effort": like.effort, "link": settings["link"]}
    design["kernel"] = _built_in(settings["kernel"])
    simulator = _simulator(
        run, simulate.geostatistical, ("mu", "theta", "variance"), like.traps, **design
    )

    def story(draw: int, values: Values) -> tuple[Any, dict[str, Any]]:
        # Where theta is summed out of the graph, draws from the prior lack it.
        theta = run.rng.choice(study.ranges, p=np.exp(study.log_prior))
        return simulator(draw, {"theta": theta, **values})

    return story


STORIES: dict[str, Callable[[Run], Story]] = {
    **{s.__name__: s for s in (closed, less, augmented, strauss, spatial_count, distance, removal)},
    **dict.fromkeys(("geostatistical", "geostatistical_latent"), geostatistical),
}


def _simulator(
    run: Run, function: Any, names: tuple[str, ...], *where: Any, **design: Any
) -> Story:
    def story(_: int, values: Values) -> tuple[Any, dict[str, Any]]:
        parameters = {name: float(values[name]) for name in names if name in values}
        study = function(
            *where, N=_members(run, values), random_seed=run.rng, **parameters, **design
        )
        return study.survey, study.truth

    return story


def _effects(matrix: np.ndarray, values: Values, formula: str) -> np.ndarray:
    """Not a matrix product, because one coefficient may stand for every term."""
    return (matrix * values.get(f"{formula}_coef", 0.0)).sum(axis=1)


def _members(run: Run, values: Values) -> int:
    return int(run.rng.binomial(run.spec.settings["max_n"], values["psi"]))


def _centres(xy: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(xy, animal_ids(len(xy)), ["x", "y"])


def _conditions(like: Survey | Counts) -> dict[str, Any]:
    names = ("effort", "occasion_covariates", "trap_occasion_covariates")
    return {name: getattr(like, name) for name in names}


def _built_in(name: str) -> str:
    if name == "custom":
        raise ValueError("This model can be simulated with its built-in functions only.")
    return name
