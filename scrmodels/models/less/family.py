"""Fits of `less_scr`: whether the windows were wide enough, and their layers many enough."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from scrmodels import parts
from scrmodels.models.less.likelihood import LayeredSlots
from scrmodels.models.less.windows import Windows
from scrmodels.parts.description import Description
from scrmodels.survey.notices import rounded

SOURCE = (
    "Milleret, C. and others (2019). A local evaluation of the individual state-space to scale up "
    "Bayesian spatial capture-recapture. Ecology and Evolution 9, 352-363."
)
# The paper found no bias with these widths, in sigmas.
CENTRE_WINDOW, DETECTOR_EXTENSION = 5, 2
NEARLY_FULL = 0.85
DRAWS_CHECKED = 200


@dataclass
class WindowFamily(parts.MarkedFamily):
    windows: Windows = field(kw_only=True)

    terms = ("histories",)  # type: ignore[assignment]
    refines = ("spacing", "nodes")

    def complete(self, run: parts.Run) -> None:
        super().complete(run)
        # The tiles' density leaves out the detected animals' slots, and is no fitted trend.
        run.groups["density"] = run.groups["density"].drop_vars(["expected_mean", "expected_sd"])
        run.groups["posterior"] = run.posterior.drop_vars("D_mean", errors="ignore")
        marginal, slots = self.marginal, LayeredSlots(self.windows.layers, self.windows.n_detected)
        values = run.evaluate([marginal.detected, marginal.expected], run.spread(DRAWS_CHECKED))
        member = [slots.membership(seen, every - seen, marginal.patch) for seen, every in values]
        fullness = np.r_[np.full(slots.n_detected, np.nan), np.quantile(member, 0.95, axis=0)]
        run.groups["windows"] = self.windows.to_dataset().assign(fullness=("window", fullness))

    def check(self, run: parts.Run) -> Iterator[str]:
        windows, sigma = self.windows, next(self.profiles(run)).sigma
        for name, width, sigmas in (
            ("centre_window", windows.width, CENTRE_WINDOW),
            ("detector_extension", windows.extension, DETECTOR_EXTENSION),
        ):
            if width < sigmas * sigma:
                yield (
                    f"{name}={width:g} is only {width / sigma:.2f} times sigma, and below "
                    f"{sigmas} it biases sigma and the baseline. Raise it to "
                    f"{rounded(1.2 * sigmas * sigma)} or more."
                )
        fullness = run.groups["windows"]["fullness"].to_numpy()
        if (full := fullness > NEARLY_FULL).any():
            x, y = windows.middle[np.nanargmax(fullness)]
            yield (
                f"The augmented windows are nearly used up in {full.sum()} of the tiles, most of "
                f"all about x = {x:.6g}, y = {y:.6g}, so their {windows.layers} layers limit N. "
                f"Raise max_n to {2 * windows.slots.sum()} or more."
            )
        yield from super().check(run)

    def density(self) -> None:
        return None

    def _as_shipped(self) -> Description:
        name = "a closed spatial capture-recapture model with local evaluation of the state space"
        told, windows = Description(name, self.about.settings), self.windows
        unit = self.marginal.study.surveys[0].unit
        told.say(
            f"Each possible animal has a square window {windows.width:g} {unit} wide: about its "
            f"detections, or else in one of {windows.layers} layers of tiles. Its centre s is "
            "uniform over the habitat in that window, and it meets only the detectors within "
            f"{windows.extension:g} {unit} of it."
        )
        told.say(
            "Whether it is real, z, depends on ψ (psi) and the share w of its window that is "
            "habitat. N counts those that are.",
            r"z_i \sim \text{Bernoulli}(1 - (1 - \psi)^{w_i})",
        )
        self._tell_detection(told)
        return told
