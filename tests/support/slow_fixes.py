"""The density of fixes, written the slow, obvious way."""

import numpy as np
from scipy.stats import norm


def histories_of(survey, animal):
    """By occasion and trap. An animal that the survey missed has zeros."""
    y = np.zeros((survey.n_occasions, len(survey.traps)), int)
    own = survey.animals[survey.records.animal] == animal
    y[survey.records.occasion[own], survey.records.trap[own]] = survey.records.times[own]
    return y


def log_fixes(telemetry, animal, points, sigma, log_use=None):
    """At each of the centres `points`. `log_use(xy)` is constant on squares 4 wide."""
    xy = telemetry.xy[telemetry.animals[telemetry.animal] == animal]
    total = norm.logpdf(xy, points[:, None], sigma).sum(axis=(1, 2))
    if log_use is None or not len(xy):
        return total
    edges = np.arange(-63, 94, 4.0)
    middles = np.stack(np.meshgrid(edges[1:] - 2, edges[1:] - 2), axis=-1).reshape(-1, 2)
    use = np.exp(log_use(middles)).reshape(len(edges) - 1, -1)
    across, up = (np.diff(norm.cdf(edges, axis[:, None], sigma)) for axis in points.T)
    return total + log_use(xy).sum() - len(xy) * np.log(((up @ use) * across).sum(axis=1))
