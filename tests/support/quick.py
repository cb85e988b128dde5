"""Running the manual's and the notebooks' code with few draws, and no downloads."""

import dataclasses

import scrmodels as scr
from support.data import require_public

FEW = {"draws": 20, "tune": 30, "cores": 1, "progressbar": False}


def use_few_draws(replace=setattr):
    sample, run_study, load = scr.sample, scr.run_study, scr.datasets.load

    def quick_study(scenarios, *arguments, **options):
        quick = {name: dataclasses.replace(one, options=FEW) for name, one in scenarios.items()}
        return run_study(quick, *arguments, **(options | {"replicates": 2, "workers": 1}))

    replace(scr, "sample", lambda model, **options: sample(model, **(options | FEW)))
    replace(scr, "run_study", quick_study)
    replace(scr.datasets, "load", lambda name: require_public(name) or load(name))
