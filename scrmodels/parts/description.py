"""A model in words and LaTeX equations, from the pieces that several models share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scrmodels.parts.formulas import Formula

# Words, and then any equations.
Step = tuple[str, ...]

SHAPES = {
    "halfnormal": ("half-normal", r"\exp(-d^2 / 2\sigma^2)"),
    "exponential": ("exponential", r"\exp(-d / \sigma)"),
    "hazard_rate": ("hazard-rate", r"[1 - \exp(-(d / \sigma)^{-\text{shape}})]"),
}
AT_TRAP = "animal i, detector j and occasion k, with effort e"
MEAN = r"e_{jk} \, h(d_{ij})"
SEARCHED = r"H_{ik} = \sum_j e_{jk} \int_{A_j} h(|x - s_i|) \, dx"
FINDS = (
    "An animal may be found any number of times on an occasion. Its finds are a Poisson process "
    "over the searched shapes A, at the rate h for each unit of their size and of effort e.",
    SEARCHED,
    r"y_{ik} \sim \text{Poisson}(H_{ik})",
)
ONE_FIND = (
    "An animal is found at most once on an occasion, in the searched shapes A with effort e, at a "
    "place x whose chance is in proportion to the hazard there.",
    SEARCHED,
    r"\Pr(\text{found}) = 1 - \exp(-H_{ik})",
)
RECORDS: dict[str, Step] = {
    "proximity": (
        f"Each detector records whether it met an animal, independently of the others. For "
        f"{AT_TRAP}:",
        rf"y_{{ijk}} \sim \text{{Bernoulli}}(1 - \exp(-{MEAN}))",
    ),
    "count": (
        f"Each detector records every encounter with an animal. For {AT_TRAP}:",
        rf"y_{{ijk}} \sim \text{{Poisson}}({MEAN})",
    ),
    "binomial": (
        f"Each unit of effort is a trial in which an animal may be detected. For {AT_TRAP}:",
        r"y_{ijk} \sim \text{Binomial}(e_{jk}, 1 - \exp(-h(d_{ij})))",
    ),
    "multi": (
        f"Traps compete for an animal, which is caught at most once on an occasion. For {AT_TRAP}:",
        rf"H_{{ik}} = \sum_j {MEAN}",
        rf"\Pr(\text{{in }} j) = (1 - \exp(-H_{{ik}})) \frac{{{MEAN}}}{{H_{{ik}}}}",
    ),
    **dict.fromkeys(("polygon", "transect"), FINDS),
    **dict.fromkeys(("polygonX", "transectX"), ONE_FIND),
}
OWN_HAZARD = "The hazard h, an animal's rate of encounters, is as the model's code defines it."


@dataclass
class Description:
    """What a model is called, and the `steps` by which it makes its data.

    `effects` says, for each formula, what the exponential of a coefficient multiplies. The methods
    add steps, for the choices in a builder's `settings`.
    """

    name: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    effects: dict[str, str] = field(default_factory=dict)

    def say(self, words: str, *equations: str) -> None:
        self.steps.append((words, *equations))

    def formula(self, name: str, subject: str, left: str, multiplies: str | None = None) -> None:
        """`left` is the link of the parameter. Nothing is said of a formula that is "~ 1"."""
        formula = Formula(name, str(self.settings.get(name, "~ 1")))
        if not formula.names:
            return
        words, right = f"{subject} follows the formula {formula.text}.", r"\beta_0"
        if formula.variables:
            words += f" The x are its terms, and their coefficients β are {name}_coef."
            right += r" + \sum_m \beta_m x_m"
        if formula.groups:
            words += f" Each {' and each '.join(formula.groups)} has a normal random effect u."
            right += r" + \sum_g u_g" if len(formula.groups) > 1 else " + u"
        self.say(words, f"{left} = {right}")
        if multiplies:
            self.effects[name] = multiplies

    def poisson_centres(self, what: str = "Activity centres") -> None:
        self.say(
            f"{what} s are a Poisson process over the habitat S, with the density D. So they lie "
            "independently of each other, and N is their number.",
            r"N \sim \text{Poisson}\left(\int_S D(s) \, ds\right)",
        )

    def slots(self, max_n: object, centres: bool = True) -> None:
        where = " Each has an activity centre s in the habitat S, independently of the others."
        self.say(
            f"Each of M = {max_n} possible animals is real with the probability ψ (psi), and N is "
            f"the number that are.{where if centres else ''}",
            r"N \sim \text{Binomial}(M, \psi)",
            *([r"D = M \psi \, / \, \text{area}(S)"] if centres else []),
        )

    def density(self, what: str = "expected density") -> None:
        if Formula("density", str(self.settings.get("density", "~ 1"))).names:
            self.formula("density", f"The {what}", r"\log D(s)", f"the {what}")
        else:
            self.say(f"The {what} is the same throughout the habitat.")

    def classes(self, names: list[str]) -> None:
        if names:
            by = " in each session" if "shares" in self.settings else ""
            self.say(
                f"Animals fall into classes by {' and '.join(names)}, whose shares{by} are "
                "estimated. An animal whose class is unknown may be of any."
            )

    def curve(self, name: str, distance: str = "distance d from an animal's centre") -> None:
        """The hazard of the curve of that name."""
        name = "hazard_halfnormal" if name == "cloglog" else name
        if (shape := SHAPES.get(name, SHAPES.get(name.removeprefix("hazard_")))) is None:
            self.say(f"The hazard h falls with the {distance}, by a curve of the author's own.")
        elif name in SHAPES:
            self.say(
                f"The chance p of detection in one unit of effort falls with the {distance}, along "
                f"the {shape[0]} curve of height p₀ (p0) and scale σ (sigma). h is its hazard.",
                f"p(d) = p_0 {shape[1]}",
                r"h(d) = -\log(1 - p(d))",
            )
        else:
            self.say(
                f"The hazard h, or rate of encounters, falls with the {distance}, along the "
                f"{shape[0]} curve of height λ₀ (lam0) and scale σ (sigma).",
                rf"h(d) = \lambda_0 {shape[1]}",
            )

    def curve_formulas(self, baseline: str, what: str = "detection") -> None:
        left, scale = (r"\text{logit} \, p_0", "odds")
        if baseline != "p0":
            left, scale = r"\log \lambda_0", "rate"
        self.formula("baseline", "The curve's height", left, f"the {scale} of {what} at distance 0")
        self.formula(
            "sigma", "The curve's scale", r"\log \sigma", "sigma, the distance scale of detection"
        )

    def records(self, detector: str) -> None:
        self.say(*RECORDS[detector])

    def fixes(self) -> None:
        self.say(
            "Each fix f of a collared animal is normal about its centre, independently of its "
            "other fixes, with the same σ as its detections.",
            r"f \sim \text{Normal}(s_i, \sigma^2 I)",
        )
