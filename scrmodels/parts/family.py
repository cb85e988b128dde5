"""What follows sampling. A likelihood attaches its `Family` to the model, and `sample` asks it."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.curves import Curve
from scrmodels.parts.description import Description, Step
from scrmodels.parts.design import Design
from scrmodels.parts.edits import Definition, built_by_ours, definitions, edits_of
from scrmodels.parts.run import Run
from scrmodels.survey.design import SurveyDesign
from scrmodels.survey.detector_types import USUAL, require_detector
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.split_counts import SplitCounts
from scrmodels.survey.telemetry import Telemetry

Data = SurveyDesign | Sessions | SplitCounts
# From a draw's position, to a new study on the same design and what else is true of it.
Simulator = Callable[[int], tuple[Data, Mapping[str, object]]]


@dataclass(frozen=True)
class About:
    """What is stored with a fit.

    Parameters
    ----------
    builder, survey, habitat, settings
        The builder's name, its data, and choices that JSON can hold.
    sources, meanings
        What the report cites, and how it explains variables.
    detectors
        The types that the model knows. `attach` refuses a survey of marked animals of any other.
    added
        Any further data, under their names in a `Simulation`. A simulator returns them as truths.
    description
        The model as the report gives it: tuples of words, and then any equations in LaTeX.

    Examples
    --------
    >>> about = scr.parts.About("my_scr", survey, habitat, meanings={"k": "overlap of ranges"})
    """

    builder: str
    survey: Data | None = None
    habitat: Habitat | Mapping[str, Habitat] | None = None
    settings: Mapping[str, object] = field(default_factory=dict)
    sources: Sequence[str] = ()
    meanings: Mapping[str, str] = field(default_factory=dict)
    detectors: Sequence[str] = USUAL
    added: Mapping[str, SurveyDesign | Telemetry] = field(default_factory=dict, kw_only=True)
    description: Sequence[Step] = field(default=(), kw_only=True)


class Evidence(NamedTuple):
    """A node of the graph, with the covariates at which it is evaluated.

    Parameters
    ----------
    frame, values
        A table of covariates, and a node whose first axis runs over its rows.

    Examples
    --------
    >>> frame, values = scr.parts.family_of(model).hazard(np.array([0.0, 20.0]))
    """

    frame: pd.DataFrame
    values: TensorVariable


class Family(Protocol):
    """Completes, checks and simulates a model from nodes of its graph. Subclass it to write one.

    - `terms`: the Potentials and observed variables that the simulator follows.
    - `latent`: variables that are states of animals, which summaries and checks leave out.
    - `lengths`: variables that are in the unit of the coordinates.
    - `assumed`: variables that are meant to have only their priors.
    - `curve`: the detection function that the builder meant to use. `predict` uses it only if it
      reproduces `hazard`.

    Examples
    --------
    >>> family = scr.parts.family_of(model)
    >>> run = scr.parts.Run(model, {"posterior": idata.posterior.copy()}, np.random.default_rng(1))
    """

    about: About
    terms: tuple[str, ...] = ()
    latent: tuple[str, ...] = ()
    lengths: tuple[str, ...] = ("sigma", "centre")
    assumed: tuple[str, ...] = ()
    curve: Curve | None = None

    def options(self, model: pm.Model) -> Mapping[str, object]:
        """How to sample.

        Parameters
        ----------
        model
            The model, with any edits.

        Returns
        -------
        dict
            Defaults for `pm.sample`, which the user's arguments override.

        Examples
        --------
        >>> family.options(model)
        """
        return {}

    def complete(self, run: Run) -> None:
        """Add the draws of what was summed out.

        Parameters
        ----------
        run
            The fit, to whose `groups` they are added.

        Examples
        --------
        >>> family.complete(run)  # doctest: +SKIP
        """
        return None

    def check(self, run: Run) -> Iterable[str]:
        """Check a fit.

        Parameters
        ----------
        run
            The fit, once it is complete.

        Returns
        -------
        iterable of str
            Doubts about it, each of which names its remedy.

        Examples
        --------
        >>> list(family.check(run))
        """
        return ()

    def simulator(self, run: Run) -> Simulator:
        """Prepare to simulate new studies.

        Parameters
        ----------
        run
            The draws from which to simulate.

        Returns
        -------
        callable
            A function from a draw's position to new data and their truth. It raises `DataError` for
            a study that cannot be held, such as one with no counts.

        Examples
        --------
        >>> new_survey, truth = family.simulator(run)(0)
        """
        raise ValueError(
            f"This {self.about.builder} model cannot be simulated: its family has no simulator."
        )

    def tables(self, data: Data) -> Mapping[str, np.ndarray]:
        """More for `goodness_of_fit` to compare.

        Parameters
        ----------
        data
            A real or simulated study.

        Returns
        -------
        dict
            Tables of counts, by name.

        Examples
        --------
        >>> family.tables(survey)
        """
        return {}

    def hazard(self, distance: np.ndarray) -> Evidence | None:
        """The graph's hazard, for predictions and checks.

        Parameters
        ----------
        distance
            Where to evaluate it.

        Returns
        -------
        Evidence or None
            `Evidence` by (case, distance), or None if more than distance decides it.

        Examples
        --------
        >>> family.hazard(np.linspace(0, 80, 5))
        """
        return None

    def density(self) -> Evidence | None:
        """The graph's expected density in each patch of habitat, or None if it has none."""
        return None

    def _as_shipped(self) -> Description | None:
        """The model of our builder that attaches this family. A copy of it is never asked."""
        return None


@dataclass(frozen=True)
class Binding:
    """A family, with the named variables and the formulas of the model that it was attached to.

    `built` is how each variable was defined then, against which later edits show.
    """

    family: Family
    names: Mapping[TensorVariable, str]
    designs: Sequence[Design] = ()
    built: Mapping[str, Definition] | None = None
    description: Description = field(default_factory=Description)

    def run(self, model: pm.Model, groups: dict[str, xr.Dataset], rng: np.random.Generator) -> Run:
        """A fit that is still being made is given the description of its model."""
        if "builder" not in (notes := groups["posterior"].attrs):
            told = self.description
            edits = edits_of(model, self.built, self.family.terms) if self.built else {}
            notes["description"] = json.dumps(
                {"name": told.name, "steps": told.steps, "effects": told.effects, "edits": edits}
            )
        return Run(model, groups, rng, self.names)


@dataclass(frozen=True)
class _Plain(Family):
    """For a model that uses no likelihood of ours."""

    about: About


def attach(family: Family) -> None:
    """Have `scr.sample` and all that follows use a family for the model being built.

    Parameters
    ----------
    family
        Attach it once the likelihood is in the model. Copies of the model keep it.

    Examples
    --------
    >>> class Plain(scr.parts.Family):
    ...     about = scr.parts.About("my_model", survey)
    >>> with pm.Model():
    ...     pm.Poisson("n", pm.LogNormal("size", 4, 1), observed=survey.n_animals)
    ...     scr.parts.attach(Plain())
    """
    model = pm.modelcontext(None)
    if detector := getattr(family.about.survey, "detector", None):
        require_detector(detector, family.about.detectors)
    for priors in vars(model).pop("scrmodels_priors", ()):
        priors.refuse_unknown()
    names = {variable: name for name, variable in model.named_vars.items()}
    steps = [(step,) if isinstance(step, str) else step for step in family.about.description]
    shipped = family._as_shipped() if built_by_ours(family.about.builder) else None
    told = shipped or Description(steps=[tuple(map(str, step)) for step in steps])
    designs = vars(model).pop("scrmodels_designs", ())
    binding = Binding(family, names, designs, definitions(model), told)
    # PyMC's model transforms keep the tags of these variables, and nothing else of ours.
    for variable in (*model.basic_RVs, *model.potentials):
        variable.tag.scrmodels = binding


def binding_of(model: pm.Model) -> Binding:
    if not isinstance(model, pm.Model):
        raise TypeError(f"Expected a model, as a builder returns it, not {type(model).__name__}.")
    variables = (*model.potentials, *model.basic_RVs)
    found = (v.tag.scrmodels for v in variables if hasattr(v.tag, "scrmodels"))
    return next(found, Binding(_Plain(About("PyMC")), {}))


def family_of(model: pm.Model) -> Family:
    """Find a model's family.

    Parameters
    ----------
    model
        A model, or an edited copy of one.

    Returns
    -------
    Family
        The `Family` that was attached to it.

    Examples
    --------
    >>> scr.parts.family_of(model).about.settings
    """
    return binding_of(model).family
