"""What a fit in the making and a stored one have in common."""

import numpy as np
import xarray as xr


class Draws:
    groups: dict[str, xr.Dataset]

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def n_draws(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def draws(self, name: str) -> np.ndarray:
        """A variable's draws, with the chains end to end on the first axis."""
        values = self.posterior[name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def coefficients(self, formula: str, n_terms: int) -> np.ndarray:
        """(draw, term). A prior's function may return one variable that stands for every term."""
        values = self.draws(f"{formula}_coef").reshape(self.n_draws, -1)
        return np.broadcast_to(values, (self.n_draws, n_terms))
