"""A model's gradient against finite differences."""

import numpy as np

from scrmodels.engine.numpy_mode import SIMPLIFIED


def assert_gradient_is_right(model, step=1e-6):
    rng, point = np.random.default_rng(2), model.initial_point()
    names = [variable.name for variable in model.continuous_value_vars]
    point |= {name: point[name] + rng.uniform(-0.2, 0.2, point[name].shape) for name in names}
    logp, slopes = model.compile_logp(mode=SIMPLIFIED), []
    for name in names:
        for unit in np.eye(point[name].size).reshape(-1, *point[name].shape):
            up, down = (logp(point | {name: point[name] + h * unit}) for h in (step, -step))
            slopes.append((up - down) / (2 * step))
    ours = model.compile_dlogp(mode=SIMPLIFIED)(point)
    np.testing.assert_allclose(ours, slopes, rtol=1e-5, atol=1e-5)
