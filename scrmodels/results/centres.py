"""The activity centres of a whole population, draw by draw, from a fit."""

import numpy as np

from scrmodels.results.stored import Stored


def centres_by_draw(stored: Stored, position: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The draws for which the whole population has centres; each centre's draw; the centres."""
    if "undetected" not in stored.groups:
        if not {"s", "z"} <= set(stored.posterior):
            raise ValueError(f"This {stored.builder} fit holds no activity centres (s and z).")
        draw, slot = np.nonzero(stored.draws("z"))
        return np.arange(stored.n_draws), draw, stored.draws("s")[draw, slot]
    unseen = {name: value.to_numpy() for name, value in stored.groups["undetected"].items()}
    now = _positions_now(stored)
    draws = np.sort(now[unseen["placed_draws"]])
    if len(draws := draws[draws >= 0]) < 2:
        raise ValueError(
            "Too few of this fit's draws have centres: it is cut too short, or its population is "
            "too large for them to have been kept."
        )
    here = (unseen["in_session"] == position) & (now[unseen["in_draw"]] >= 0)
    seen = stored.draws("centre")[draws][:, unseen["detected_session"] == position]
    draw = np.r_[np.repeat(draws, seen.shape[1]), now[unseen["in_draw"][here]]]
    return draws, draw, np.vstack([seen.reshape(-1, 2), unseen["position"][here]])


def is_whole(stored: Stored) -> bool:
    """Whether a fit with summed-out centres still has all the draws that it was made with."""
    return bool((_positions_now(stored) >= 0).all())


def _positions_now(stored: Stored) -> np.ndarray:
    """For each draw that was sampled, its position in a fit that may be thinned or cut, or -1.

    Draws keep their labels. The chains' first length is the one under which each draw's
    undetected animals add up to its N.
    """
    unseen = stored.groups["undetected"]
    placed = unseen["placed_draws"].to_numpy()
    total = placed.max(initial=0) + 1
    sizes = np.bincount(unseen["in_draw"], minlength=total) + unseen.sizes["animal"]
    chain, draw = (stored.posterior[dim].to_numpy() for dim in ("chain", "draw"))
    n = stored.draws("N").reshape(stored.n_draws, -1).sum(axis=1)
    for length in range(draw.max() + 1, total // (chain.max() + 1) + 1):
        then = (chain[:, None] * length + draw).ravel()
        if total % length == 0 and (sizes[then] == n)[np.isin(then, placed)].all():
            now = np.full(total, -1)
            now[then] = np.arange(stored.n_draws)
            return now
    raise ValueError(
        "This fit's draws no longer match the centres kept with it. Thin or cut a fit with sel or "
        "isel, without renumbering its chains and draws or joining it to another."
    )
