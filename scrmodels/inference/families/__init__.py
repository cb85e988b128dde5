"""What `sample` does for each family of models, beyond calling PyMC.

A builder's `ModelSpec.family` names a module here, which may define any of:

- `options(model, spec) -> dict`: defaults for `pm.sample`, which the user's arguments override.
- `complete(run) -> None`: add the draws of what was integrated out to `run.groups`.
- `check(run) -> Iterable[str]`: doubts about the fit, each naming the argument to change.
"""
