"""The removal model's posterior by importance sampling: no Markov chain, and no shared code.

Centres, availability and uncaught animals are summed out exactly. What remains is which captures
belong to one animal, and that is drawn capture by capture. N has the flat prior on 0 to max_n.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln, logsumexp


def log_weights(counts, distances, max_n, phi, tau, p, rng):
    """For arrays of parameters: unbiased estimates of the likelihood, as logs, and draws of N."""
    caught, passes = counts.counts.sum(axis=2), counts.made.sum(axis=2)
    size, visits = len(p), np.arange(caught.shape[1])
    move = np.exp(-(distances**2) / (2 * tau[:, None, None] ** 2))
    move /= move.sum(axis=2, keepdims=True)
    # Arrays below are (draw, centre, visit) or (draw, centre, last visit).
    missed = move @ (1 - p[:, None, None]) ** passes
    stays = phi[:, None] ** visits * np.where(visits < visits[-1], 1 - phi[:, None], 1)
    unseen = stays[:, None, :] * missed.cumprod(axis=2) / len(distances)
    never = unseen.sum(axis=(1, 2))
    guess = np.minimum(caught[:, 0].sum() / (1 - missed[:, :, 0].mean(axis=1)), max_n)

    evaded = (counts.counts * np.arange(counts.counts.shape[2])).sum()
    log_weight = caught.sum() * np.log(p) + evaded * np.log1p(-p)
    # Each animal's distribution over centre and last visit. Row 0 stands for the uncaught.
    animals = np.zeros((size, caught.sum() + 1, unseen[0].size))
    animals[:, 0] = unseen.reshape(size, -1) / never[:, None]
    n, draw = np.zeros(size, int), np.arange(size)
    for k in visits:
        earlier = n.max() + 1
        free = np.ones(animals.shape[:2])
        free[:, 0] = guess * never
        for j in np.repeat(np.arange(len(caught)), caught[:, k]):
            factor = ((move[:, :, j] / missed[:, :, k])[:, :, None] * (visits >= k)).reshape(
                size, -1
            )
            chance = (animals[:, :earlier] @ factor[:, :, None])[:, :, 0] * free[:, :earlier]
            total = chance.sum(axis=1)
            chosen = (chance.cumsum(axis=1) < (rng.random(size) * total)[:, None]).sum(axis=1)
            log_weight += np.log(total) - (chosen == 0) * np.log(guess)
            n += chosen == 0
            row = np.where(chosen == 0, n, chosen)
            updated = animals[draw, chosen] * factor
            animals[draw, row] = updated / updated.sum(axis=1, keepdims=True)
            free[draw, row] = 0

    uncaught = np.arange(max_n + 1) - n[:, None]
    ways = gammaln(uncaught + n[:, None] + 1) - gammaln(np.maximum(uncaught, 0) + 1)
    log_n = np.where(uncaught >= 0, ways + uncaught * np.log(never)[:, None], -np.inf)
    uncaught = uncaught[draw, (log_n + rng.gumbel(size=log_n.shape)).argmax(axis=1)]
    last = animals.reshape(size, -1, len(distances), len(visits)).sum(axis=2)
    leaving = rng.multinomial(np.maximum(uncaught, 0), last[:, 0] / (1 + 1e-12))
    lasts = (last[:, 1:].cumsum(axis=2) < rng.random((size, caught.sum(), 1))).sum(axis=2)
    leaving += (lasts[:, :, None] == visits).sum(axis=1)
    return log_weight + logsumexp(log_n, axis=1), leaving[:, ::-1].cumsum(axis=1)[:, ::-1]


def posterior(counts, distances, max_n, proposals, size, seed=0):
    """Mean, SD and Monte Carlo error by parameter, under flat priors on the proposals' supports.

    `proposals` are frozen SciPy distributions for phi, tau and p.
    """
    rng = np.random.default_rng(seed)
    draws = {name: proposals[name].rvs(size, random_state=rng) for name in ("phi", "tau", "p")}
    batches = [
        log_weights(counts, distances, max_n, *(values[part] for values in draws.values()), rng)
        for part in np.array_split(np.arange(size), size // 25)
    ]
    log_weight, n = map(np.concatenate, zip(*batches, strict=True))
    log_weight -= sum(proposals[name].logpdf(values) for name, values in draws.items())
    weight = np.exp(log_weight - logsumexp(log_weight))
    result = {}
    for name, values in ({f"N[{k + 1}]": n[:, k] for k in range(n.shape[1])} | draws).items():
        deviation = values - weight @ values
        result[name] = {
            "mean": weight @ values,
            "sd": np.sqrt(weight @ deviation**2),
            "mcse_mean": np.sqrt(weight**2 @ deviation**2),
        }
    return pd.DataFrame(result).T
