"""Published analyses: each one's data, model and priors, and the values to compare with."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd
import pymc as pm

import scrmodels as scr
from scrmodels.datasets.study import Study
from scrmodels.parts.priors import Prior, PriorMap
from scrmodels.simulate.design import Simulation

# From a study, real or simulated, whose survey is of the kind that the builder takes.
Build = Callable[..., pm.Model]


@dataclass(frozen=True)
class Analysis:
    """`published` holds means and SDs, or estimates and standard errors, from `source`."""

    dataset: str | None
    build: Build
    source: str
    published: Mapping[str, tuple[float, float]]
    note: str = ""

    def study(self) -> Study | Simulation:
        return scr.datasets.load(self.dataset) if self.dataset else _simulated_hooten()

    def beside(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Ours and theirs, and how many of their SDs lie between the means."""
        rows = {
            name: {
                "ours": "{:.4g} ({:.3g})".format(*summary.loc[name, ["mean", "sd"]]),
                "published": f"{mean:g} ({sd:g})",
                "difference in SDs": round((summary.loc[name, "mean"] - mean) / sd, 2),
            }
            for name, (mean, sd) in self.published.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")


def _on_habitat(builder: str, priors: Callable[[], PriorMap] = dict, **options: object) -> Build:
    return lambda study: getattr(scr, builder)(
        study.survey, study.habitat, priors=priors(), **options
    )


def box_about(traps: scr.Traps, margin: float) -> scr.Habitat:
    (left, bottom), (right, top) = traps.xy.min(axis=0) - margin, traps.xy.max(axis=0) + margin
    return scr.Habitat.rectangle(left, right, bottom, top)


def _open_ovenbirds(movement: str | None) -> Build:
    return lambda study: scr.open_scr(
        study.survey,
        box_about(study.survey.traps, 300),
        detection="hazard_halfnormal",
        movement=movement,
    )


def wolverine_priors() -> dict[str, Prior]:
    return {"sigma": pm.Uniform.dist(0, 50), "p0": pm.Uniform.dist(0, 1)}


def vole_priors() -> dict[str, Prior]:
    return {"sigma": pm.LogNormal.dist(2, 1), "lam0": pm.LogNormal.dist(0, 1)}


def _simulated_hooten() -> Simulation:
    traps = scr.simulate.trap_grid(8, 8, 1 / 7, unit="km")
    square = scr.Habitat.rectangle(-0.5, 1.5, -0.5, 1.5)
    return scr.simulate.multi_centre(
        traps, square, N=29, sigma=0.1, lam0=math.exp(-1), random_seed=1
    )


WOLVERINE = {"N": (391, 24.8), "sigma": (5.83, 0.236), "p0": (0.0531, 0.0053)}
WOLVERINE_SLOTS = 874
OPENCR = "openCR 2.2.8, by maximum likelihood"
NIMBLE, SECR = "nimbleSCR 0.2.1 on the same data", "secr 5.5, by maximum likelihood"
VOLES = "The model as the paper writes it does not give its lam0 and presence: see the manual."

ANALYSES = {
    "wolverine": Analysis("wolverine", _on_habitat("closed_scr"), NIMBLE, WOLVERINE),
    "wolverine-less": Analysis(
        "wolverine",
        _on_habitat(
            "less_scr",
            wolverine_priors,
            centre_window=30,
            detector_extension=12,
            max_n=WOLVERINE_SLOTS,
        ),
        NIMBLE,
        WOLVERINE,
        "Milleret et al. give no estimates of their own. These are their windows and priors.",
    ),
    "voles": Analysis(
        "voles",
        _on_habitat("strauss_scr", vole_priors, ranges=range(1, 11), max_n=200),
        "Reich and Gardner, Table 2",
        {"N": (162.7, 7.69), "sigma": (5.67, 0.12), "a": (1.13, 0.68), "b": (6.45, 2.23)}
        | {"lam0": (0.25, 0.02), "presence": (0.91, 0.02)},
        VOLES,
    ),
    "voles-independent": Analysis(
        "voles",
        _on_habitat("strauss_scr", lambda: vole_priors() | {"a": 0}, max_n=200),
        "Reich and Gardner, Table 2",
        {"N": (157.4, 7.65), "sigma": (5.67, 0.12), "lam0": (0.25, 0.02), "presence": (0.91, 0.02)},
        VOLES,
    ),
    "parula": Analysis(
        "parula",
        _on_habitat(
            "spatial_count",
            lambda: {"sigma": pm.Uniform.dist(0, 1000), "lam0": pm.Uniform.dist(0, 5)},
        ),
        "a later manuscript of chapter 18 of Royle et al., with flat priors",
        {"N": (38.5, 37.3), "sigma": (127.9, 99.3), "lam0": (0.310, 0.183)},
    ),
    "salamander": Analysis(
        "salamander",
        lambda study: scr.removal_count(
            study.survey, max_n=300, priors={"tau": pm.Uniform.dist(0, 1000)}
        ),
        "Royle et al., Table 18.2",
        {"N[1]": (178.4, 16.3), "N[2]": (62.3, 6.9), "N[3]": (21.2, 3.7), "phi": (0.348, 0.038)}
        | {"tau": (27.4, 3.2), "p": (0.396, 0.053)},
        "The book's table is not the posterior of the model as stated: see the manual.",
    ),
    "geostatistical": Analysis(
        None,
        lambda study: scr.geostatistical_cr(study.survey, max_n=200),
        "Hooten et al., section 3.1; the SD is their interquartile range over 1.35",
        {"N": (28.5, 9.6)},
        "These data are simulated on the paper's design, with N = 29, and are not its own draw.",
    ),
    "secr-demo": Analysis(
        "secr_demo",
        _on_habitat("closed_scr", detection="hazard_halfnormal"),
        SECR,
        {"D": (5.485, 0.647), "lam0": (0.307, 0.034), "sigma": (28.76, 1.30)},
    ),
    "stoat": Analysis(
        "stoat",
        _on_habitat("closed_scr"),
        SECR,
        {"D": (0.0246, 0.0074), "p0": (0.045, 0.019), "sigma": (255, 44)},
    ),
    "stoat-exponential": Analysis(
        "stoat",
        lambda study: scr.closed_scr(
            study.survey, scr.Habitat.around(study.survey.traps, 1500), detection="exponential"
        ),
        SECR,
        {"D": (0.0244, 0.0075), "p0": (0.113, 0.055), "sigma": (162, 35)},
    ),
    "ovenbird": Analysis(
        "ovenbird",
        _on_habitat("closed_scr", detection="hazard_halfnormal"),
        SECR,
        {"D[2005]": (0.911, 0.125), "lam0": (0.0279, 0.0042), "sigma": (78.4, 6.4)},
    ),
    "hornedlizard": Analysis(
        "hornedlizard",
        _on_habitat("closed_scr"),
        SECR,
        {"D": (8.01, 1.06), "sigma": (18.50, 1.20)},
        "secr's lambda0, 0.1317, is lam0 times 2 pi sigma² / 10,000.",
    ),
    "ovensong": Analysis(
        "ovensong",
        _on_habitat("acoustic_scr", threshold=52.5, call_rate=75),
        SECR,
        {"D": (14.02, 2.53), "beta0": (78.15, 1.35), "beta1": (-0.2522, 0.0150)}
        | {"sd_signal": (1.894, 0.157)},
    ),
    "ovensong-spherical": Analysis(
        "ovensong",
        _on_habitat("acoustic_scr", threshold=52.5, call_rate=75, detection="spherical"),
        SECR,
        {"D": (13.78, 2.26), "beta0": (104.5, 1.87), "beta1": (-0.1173, 0.0140)}
        | {"sd_signal": (1.702, 0.141)},
        "secr's standard error of beta0 depends on its mask: see the manual.",
    ),
    "open-ovenbird": Analysis(
        "ovenbird",
        _open_ovenbirds(None),
        OPENCR,
        {"phi": (0.533, 0.061), "f": (0.439, 0.076), "lam0": (0.0193, 0.0028)}
        | {"sigma": (103.2, 8.5), "D_super": (2.06, 0.33)},
    ),
    "open-ovenbird-moving": Analysis(
        "ovenbird",
        _open_ovenbirds("normal"),
        OPENCR,
        {"phi": (0.604, 0.070), "f": (0.357, 0.084), "lam0": (0.0278, 0.0041)}
        | {"sigma": (79.9, 6.5), "sigma_move": (132, 29)},
    ),
    "blackbear": Analysis(
        "blackbear",
        _on_habitat("closed_scr"),
        SECR,
        {"D": (0.00844, 0.00082), "p0": (0.0421, 0.0048), "sigma": (1430, 75)},
    ),
    "blackbear-bk": Analysis(
        "blackbear",
        _on_habitat("closed_scr", baseline="~ bk"),
        SECR,
        {"D": (0.01021, 0.00126), "p0": (0.0137, 0.0024), "baseline_coef[bk]": (2.55, 0.21)}
        | {"sigma": (1996, 162)},
    ),
    "blackbear-sex": Analysis(
        "blackbear",
        _on_habitat("closed_scr", baseline="~ sex", sigma="~ sex"),
        SECR,
        {"D": (0.00857, 0.00087), "p0[F]": (0.0243, 0.0042), "p0[M]": (0.0727, 0.0109)}
        | {"sigma[F]": (1722, 145), "sigma[M]": (1196, 80), "sex_share[F]": (0.604, 0.047)},
    ),
}
