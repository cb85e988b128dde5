"""The likelihood of collared animals' fixes, new fixes from it, and its checks."""

from collections.abc import Callable, Iterator

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from scrmodels.engine.cases import kind_of
from scrmodels.engine.columns import columns_in, fill, variables_of
from scrmodels.engine.graphs import Tensor, held
from scrmodels.engine.sparse import Runs
from scrmodels.parts.buffer import median_of
from scrmodels.parts.curves import Curve
from scrmodels.parts.joint import Animals
from scrmodels.parts.known import KnownAnimals
from scrmodels.parts.marginal import Marginal
from scrmodels.parts.run import Run
from scrmodels.parts.selection import Selection
from scrmodels.survey.notices import rounded
from scrmodels.survey.telemetry import Telemetry

# At the first, the interval of sigma is about 10% too narrow. Thinning aims below the second.
MAX_AUTOCORRELATION, THINNED_AUTOCORRELATION = 0.3, 0.2
# A chance result is this many standard errors out less than once in 500 studies.
SURE = 3.0
EXPECTED_STRAYS = 1e-3
OFFERS_PER_FIX = 200


class Fixes:
    """A term of a `Joint`: each fix is Normal about its animal's centre.

    Parameters
    ----------
    known, curve
        `KnownAnimals` with fixes, and a half-normal `Curve`.
    sigma
        The SD on each axis. It may differ between classes.
    selection
        Weights the normal by each place's use.

    Examples
    --------
    >>> collar = scr.Telemetry(["C1"] * 3, [[60, 70], [85, 75], [70, 50]])
    >>> known = scr.parts.KnownAnimals([survey], habitat, collar)
    >>> term = scr.parts.Fixes(known, scr.parts.rate_curve(None), sigma=20.0)
    """

    def __init__(
        self, known: KnownAnimals, curve: Curve, sigma: Tensor, selection: Selection | None = None
    ) -> None:
        if not known.telemetry:
            raise TypeError("This model needs fixes, from read_telemetry.")
        if not curve.name.endswith(("halfnormal", "cloglog")):
            raise ValueError(
                "Fixes are Normal about the centre, so they share sigma only with a half-normal "
                f"curve, not with {curve.name!r}."
            )
        self.telemetry, self.selection = known.telemetry, selection
        self.sigma = pt.atleast_2d(sigma)
        self.collared = known.animals.get_indexer(self.telemetry.animals)

    def __call__(self, marginal: Marginal) -> TensorVariable:
        fixes, layout, sigma = self.telemetry, marginal.layout, self._by_class(marginal)
        row = np.flatnonzero(np.isin(layout.row_animal, self.collared))
        animal = np.searchsorted(self.collared, layout.row_animal[row])
        xy, group = marginal.points.xy[layout.row_point[row]], layout.row_class[row]
        # The fixes enter through their number, their mean and their scatter about it.
        n, scatter = fixes.totals[animal], np.bincount(fixes.animal, (fixes.offsets**2).sum(axis=1))
        squares = scatter[animal] + n * ((xy - fixes.middles[animal]) ** 2).sum(axis=1)
        terms = [
            (Runs.of_entries(row, group, -squares / 2), sigma**-2),
            (Runs.of_entries(row, group, -n), pt.log(2 * np.pi * sigma**2)),
        ]
        if use := self.selection:
            names = [f"a fix of animal {name}" for name in fixes.animals[fixes.animal]]
            own = Runs.of_entries(fixes.animal, np.arange(len(fixes)))
            used = own.times(use.at(fixes.xy, names), len(fixes.animals))
            mean = use.mean_use(animal, group, xy, sigma[: group.max() + 1], marginal.resolution)
            terms.append((Runs.of_entries(row, animal), used))
            terms.append((Runs.of_entries(row, np.arange(len(row)), -n), pt.log(mean)))
        return pt.add(*(matrix.times(vector, len(layout.row_animal)) for matrix, vector in terms))

    def simulator(
        self, run: Run, marginal: Marginal
    ) -> Callable[[int, Animals, np.ndarray], Telemetry]:
        """From a draw, a new population and those of it that are collared, to their fixes."""
        use, like, rng = self.selection, self.telemetry, run.rng
        values = run.evaluator([self._by_class(marginal), use.coefs if use else pt.zeros(0)])

        def simulate(draw: int, animals: Animals, collared: np.ndarray) -> Telemetry:
            (sigma, coefs), places = values(draw), [np.zeros((0, 2))]
            totals = np.resize(rng.permutation(like.totals), len(collared))
            for i, n in zip(collared, totals, strict=True):
                size = min(n * OFFERS_PER_FIX, 20_000) if use else n
                offers = rng.normal(animals.xy[i], sigma[animals.group[i]], (size, 2))
                if use:
                    known, matrix = use.available(offers)
                    weight = np.exp((matrix * coefs).sum(axis=1))
                    offers = rng.choice(offers[known], n, p=weight / weight.sum())
                places.append(offers)
            ids = animals.ids[collared].repeat(totals)
            return Telemetry(ids, np.vstack(places), unit=like.unit, crs=like.crs)

        return simulate

    def check(self) -> Iterator[str]:
        fixes = self.telemetry
        pairs, found = len(fixes) - len(fixes.animals), fixes.autocorrelation()
        if found > MAX_AUTOCORRELATION and found * np.sqrt(2 * pairs) > SURE:
            lags = np.unique(np.geomspace(2, fixes.totals.max(), 60).astype(int)).tolist()
            enough = (k for k in lags if fixes.autocorrelation(k) < THINNED_AUTOCORRELATION)
            every = next(enough, lags[-1])
            yield (
                f"Successive fixes are correlated ({found:.2f}), but the model takes them to be "
                f"independent, so sigma is too certain. Use telemetry.thinned({every})."
            )
        squares, n = (fixes.offsets**2).sum(axis=1), fixes.totals[fixes.animal]
        whole = np.bincount(fixes.animal, squares)[fixes.animal] + 1e-300
        share = squares / whole * n / np.maximum(n - 1, 1)
        # Of a normal's squares, one fix's share is Beta(1, n - 2).
        chance = np.maximum(1 - share, 0) ** np.maximum(n - 2, 0)
        if chance[far := chance.argmin()] * len(fixes) < EXPECTED_STRAYS:
            yield (
                f"A fix of animal {fixes.animals[fixes.animal[far]]}, at x = {fixes.xy[far, 0]:.7g}"
                f", y = {fixes.xy[far, 1]:.7g}, is {rounded(np.sqrt(squares[far]))} {fixes.unit} "
                "from the middle of its fixes, too far for a normal home range. It has been kept, "
                "and widens sigma: remove errors and excursions."
            )

    def check_random_sample(self, run: Run, marginal: Marginal) -> Iterator[str]:
        """Warn if the collared animals live nearer the detectors than the population does."""
        points, tree = marginal.points, KDTree(marginal.study.trap_xy)
        weight = median_of(run, marginal.expected).reshape(-1, len(points.cells)).sum(axis=0)
        cells, own = (tree.query(xy)[0] for xy in (points.xy[points.cells], self.telemetry.middles))
        ranks = (cells < own[:, None]) @ weight / weight.sum()
        if (0.5 - ranks.mean()) * np.sqrt(12 * len(ranks)) > SURE:
            yield (
                "The collared animals live nearer the detectors than a random sample of the "
                "habitat's animals would, which this model takes them to be, so N and D are too "
                "low. Model how they were caught, or limit the habitat to where they were sought."
            )

    def _by_class(self, marginal: Marginal) -> TensorVariable:
        classes = marginal.cases.classes
        for name in variables_of(columns_in(self.sigma).values()):
            if name not in classes.table or kind_of(marginal.study, name) != "class":
                raise ValueError(f"With fixes, sigma may differ by animal, but not by {name}.")
        return fill(self.sigma, classes.table)[:, 0] * held(np.ones(len(classes)))
