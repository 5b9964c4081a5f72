"""Whether an error is real: the cost's gradient, against what speckle alone would make it."""

import math
from typing import Literal, NamedTuple

import numpy as np

from napari_clamp.calibration.phase.modes import MARGIN, Modes, Support
from napari_clamp.calibration.phase.sharpness import Cost

DEVIATIONS = 3.5
LEAST_RATIO = 1.5  # of power to chance's. Under it, a fit would be mostly noise however many modes attest to it
LEAST = 0.04  # rad rms that are worth correcting
# An odd phase moves a return's sidelobes to one side, so the cost asks for a little wherever returns lie close.
LEAST_ODD = 0.1
PROBE = 0.2  # rad rms, over which a curvature is measured
Part = Literal["all", "own", "mean", "even", "odd"]  # of the looks' errors; the last two are of their mean
Band = tuple[float, float]  # cycles over the support, from above the first up to the second


class Ratio(NamedTuple):
    """A mean square over another, and how many independent values each is the mean of."""

    value: float
    terms: float
    drawn: float

    @property
    def is_beyond_chance(self) -> bool:
        """An F test, by Paulson's normal approximation."""
        ours, theirs, root = 2 / (9 * self.terms), 2 / (9 * self.drawn), self.value ** (1 / 3)
        deviations = ((1 - theirs) * root - (1 - ours)) / math.sqrt(theirs * root**2 + ours)
        return self.value > LEAST_RATIO and deviations > DEVIATIONS


class ScoreTest:
    """The gradient at one phase, to be asked about any bands of modes."""

    def __init__(self, cost: Cost, phase: np.ndarray) -> None:
        self.cost, self.phase, self.looks = cost, phase, len(phase)
        self.slope, draws = cost.with_chance(phase)
        self.chance = draws.reshape(-1, *phase.shape[1:])
        # Looks with the same speckle agree by chance. This is 1 if none do, and their number if all do.
        drawn = draws.shape[1]
        agreement = drawn * np.square(draws.mean(axis=1)).mean() / (np.square(draws).mean() + 1e-30)
        self.alike = 1 + max(agreement - 1, 0) * (self.looks - 1) / max(drawn - 1, 1)

    def sees_shared(self, support: Support, *bands: Band) -> bool:
        """Whether all the looks have one error."""
        parts: tuple[tuple[Part, float], ...] = (("even", LEAST), ("odd", LEAST_ODD))
        return any(self.sees(part, support, band, least) for band in bands for part, least in parts)

    def sees_own(self, support: Support, *bands: Band) -> bool:
        """Whether the looks' errors differ."""
        return self.looks > 1 and any(self.sees("own", support, band, LEAST) for band in bands)

    def sees(self, part: Part, support: Support, band: Band, least: float) -> bool:
        """Whether this part of the error is beyond chance, and over `least` radians rms."""
        ratio, downhill = self._weighed(part, support, band)
        if not ratio.is_beyond_chance:
            return False
        # If twice that far downhill is still lower, the bottom is beyond it.
        step = 2 * least * downhill / support.rms(downhill)
        return bool(self.cost.costs(self.phase + step).sum() < self.slope.cost)

    def is_mostly_shared(self, support: Support, band: Band) -> bool:
        """Whether the looks' mean error is more than the mean of their own ones."""
        shared, own = self._weighed("mean", support, band)[0], self._weighed("own", support, band)[0]
        return Ratio(shared.value / (own.value + 1e-30), shared.terms, own.terms).is_beyond_chance

    def uncertainty(self, support: Support, finest: float) -> float:
        """About how far speckle and noise move a fit from here, in rad rms: one Newton step down a draw of chance."""
        modes, chance = Modes(support, self.looks, finest), np.resize(self.chance, self.phase.shape)
        step = modes.phase(modes.gradient(chance))
        step = step * (PROBE / (support.rms(step) + 1e-30))
        curvature = ((self.cost(self.phase + step).gradient - self.slope.gradient) * step).sum()
        return float(PROBE * (chance * step).sum() / curvature) if curvature > 0 else math.inf

    def _weighed(self, part: Part, support: Support, band: Band) -> tuple[Ratio, np.ndarray]:
        """The power of a part of the gradient over chance's, and the phase that goes down it."""
        modes = Modes(support, self.looks, band[1])
        chosen = (modes.cycles > band[0]) & (modes.weights > 0)
        if part in ("even", "odd"):
            chosen &= np.indices(chosen.shape).sum(axis=0) % 2 == (part == "odd")
        gradient, chance = (modes.gradient(values) * chosen for values in (self.slope.gradient, self.chance))
        mean = gradient.mean(axis=0, keepdims=True)
        # Each with how many times one look's chance it holds, and in how many independent looks.
        values, by_chance, looks = {
            "all": (gradient, self.looks, self.looks / self.alike),
            "own": (gradient - mean, max(self.looks - self.alike, 0.3), max(self.looks - 1, 1)),
        }.get(part, (mean, self.alike / self.looks, 1))
        ratio = np.square(values).sum() / (by_chance * np.square(chance).sum() / len(chance) + 1e-30)
        terms = max(0.6 * chosen.sum() / MARGIN**chosen.ndim, 1)  # the cosines overlap, and are not equally noisy
        return Ratio(float(ratio), terms * looks, terms * max(len(chance) / self.alike, 1)), -modes.phase(values)
