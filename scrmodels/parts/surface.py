"""A density of latent centres that follows habitat covariates."""

from collections.abc import Iterator

import numpy as np
from pytensor.tensor import TensorVariable

from scrmodels.engine.columns import columns_in, fill
from scrmodels.engine.graphs import held, substitute
from scrmodels.engine.patches import Patches
from scrmodels.parts.run import Run
from scrmodels.survey.notices import rounded

MAX_MISPLACED = 0.05
MOST_OFFERS = 1_000_000


class Surface:
    """A function of the habitat's covariates. It has a value `by_patch`, and a `mean`.

    Parameters
    ----------
    patches, expression
        From `habitat_design`; and a positive expression in its `Effects.offset`.

    Examples
    --------
    >>> design, patches = scr.parts.habitat_design(scr.parts.Formula("density", "~ x"), habitat, 10)
    >>> with pm.Model():
    ...     effects = scr.parts.make_effects(design, scr.parts.Priors())
    ...     surface = scr.parts.Surface(patches, pm.math.exp(effects.offset))
    """

    def __init__(self, patches: Patches, expression: TensorVariable) -> None:
        self.patches, self.expression = patches, expression
        self.by_patch = fill(expression, patches.frame)[:, 0]
        self.mean = (held(patches.share) * self.by_patch).sum()

    def at(self, centres: TensorVariable) -> TensorVariable:
        """Read the surface.

        Parameters
        ----------
        centres
            A tensor with a row of x and y for each.

        Returns
        -------
        TensorVariable
            Its value at each.

        Examples
        --------
        >>> surface.at(pm.Uniform.dist(0, 150, shape=(10, 2)))
        """
        patch, frame = self.patches.grid.at(centres), self.patches.frame
        columns = columns_in(self.expression).items()
        rows = {
            variable: held(column.values(frame))[patch][:, None] for variable, column in columns
        }
        return substitute([self.expression], rows)[0][:, 0]

    def points(self, values: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """Random points, with a density in proportion to `values` by patch."""
        chance, kept = values / values.max(), np.zeros((0, 2))
        size = min(int(2 * n / (self.patches.share @ chance)), MOST_OFFERS)
        while len(kept) < n:
            offers = self.patches.habitats[0].random_points(size, rng)
            kept = np.vstack([kept, offers[rng.random(size) < chance[self.patches.at(offers)]]])
        return kept[:n]

    def check(self, run: Run) -> Iterator[str]:
        """Compare the surface at random points with that of their cells."""
        patches, spacing = self.patches, self.patches.meshes[0].spacing
        points = patches.habitats[0].random_points(2000, run.rng)
        frame = patches.habitats[0].covariates_at(points, patches.names)
        # A value that no cell has, missing or a new level, has no effect to compare.
        known = frame.notna().all(axis=1)
        for name, levels in patches.frame.select_dtypes(exclude="number").items():
            known &= frame[name].isin(levels)
        nodes = [fill(self.expression, frame[known])[:, 0], self.at(held(points[known]))]
        exact, on_cells = np.median(list(run.evaluate(nodes, run.spread(25))), axis=0)
        if (error := np.abs(on_cells - exact).sum() / exact.sum()) > MAX_MISPLACED:
            yield (
                f"The covariates vary within cells {rounded(spacing)} wide, which misplaces about "
                f"{error:.0%} of the density. Lower spacing to {rounded(spacing / 2)} or less."
            )
