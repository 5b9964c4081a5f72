"""The errors across the pupil: the aberration that all looks share, and each look's turbulence."""

import numpy as np

from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.fitting import fit
from napari_clamp.calibration.phase.modes import MARGIN, Modes, Support
from napari_clamp.calibration.phase.significance import ScoreTest
from napari_clamp.calibration.phase.slices import Slices
from napari_clamp.calibration.report import NOLL

BANDS = ((0, 2), (2, 5), (5, 10), (10, 20))  # cycles across the pupil. Each is fitted only if it is seen
COARSE = BANDS[:2]
FEWEST_SAMPLES = 100
EVENLY_LIT = 0.5  # the share of the aperture that the light must fill
FIRST_VARIANCE = 4.0  # rad², of the prior, until the fit has one of its own
UNSURE = 0.165  # rad rms. On our scenes, fits that are less certain were left 0.4 rad or more from the truth
EVALUATIONS = 10


class Screens:
    """Fits from coarse to fine."""

    def __init__(self, errors: PhaseErrors) -> None:
        self.errors = errors
        self.lens, self.air = _Ladder(errors.pupil, shared=True), _Ladder(errors.pupil, shared=False)

    def fit(self) -> None:
        """Each look by its own sharpness, so that they need not be registered."""
        errors = self.errors
        if not _can_tell(errors):
            errors.untestable |= {"aberration", "turbulence"}
            return
        slices = Slices(errors, together=False)
        test = ScoreTest(slices, errors.lens)
        differs = test.sees_own(errors.pupil, *COARSE)
        is_shared = not differs or test.is_mostly_shared(errors.pupil, BANDS[0])
        is_seen = is_shared and test.sees_shared(errors.pupil, *COARSE)
        if "aberration" in errors.given:
            errors.doubts += ["The data shows another aberration than the saved one."] * is_seen
        elif errors.takes("aberration", is_seen):
            errors.lens = self.lens.climb(slices, errors.air, len(BANDS))
            differs = errors.looks > 1 and ScoreTest(slices, errors.lens).sees_own(errors.pupil, *COARSE)
        elif not differs and slices.is_flat and test.uncertainty(errors.pupil, COARSE[-1][1]) > UNSURE:
            errors.untestable |= {"aberration", "turbulence"}
        if errors.looks == 1:
            errors.untestable.add("turbulence")
        elif errors.takes("turbulence", differs):
            errors.air = self.air.climb(slices, errors.lens, len(COARSE))

    def polish(self) -> None:
        """The turbulence's finer bands, by the sharpness of the registered looks together."""
        errors = self.errors
        slices = Slices(errors, together=True)
        errors.air = self.air.climb(slices, errors.lens, len(BANDS))


class _Ladder:
    """One screen's fit, under Kolmogorov's spectrum as a prior, which keeps the noise out of its finer modes."""

    def __init__(self, support: Support, shared: bool) -> None:
        self.support, self.shared = support, shared
        self.bands, self.variance = 0, FIRST_VARIANCE
        self.coefficients: np.ndarray | None = None

    def climb(self, slices: Slices, base: np.ndarray, most: int) -> np.ndarray:
        """Add a band and fit, and again while the next one is seen. Returns the phase to add to `base`."""
        while True:
            self.bands += 1
            modes = Modes(self.support, len(base), BANDS[self.bands - 1][1], self.shared)
            # Of a cosine's amplitude, over a quarter of the plane, with a mean square of a quarter.
            density = 0.023 * self.variance / NOLL * np.maximum(modes.cycles, 0.3) ** (-11 / 3)
            stiffness = modes.weights**2 / (16 * density / (2 * MARGIN) ** 2)
            first_step = 0.5 if self.coefficients is None else 0.1
            self.coefficients = fit(slices, modes, base, EVALUATIONS, self.coefficients, stiffness, first_step)
            phase = modes.phase(self.coefficients)
            self.variance = self.support.rms(phase) ** 2 + 0.02
            if self.bands == most:
                return phase
            test = ScoreTest(slices, base + phase)
            if not (test.sees_shared if self.shared else test.sees_own)(self.support, BANDS[self.bands]):
                return phase


def _can_tell(errors: PhaseErrors) -> bool:
    """Rough surfaces and points light the pupil evenly. A smooth object does not, and the cost would focus it."""
    mask = errors.pupil.mask
    if mask.sum() < FEWEST_SAMPLES:
        return False
    some = errors.samples[:4, :: errors.frames // 8 + 1]
    light = np.square(abs(some) / errors.unit).sum(axis=(0, 1))
    edges = [np.linspace(0, size, 6, endpoint=False).astype(int) for size in mask.shape]
    light, area = (np.add.reduceat(np.add.reduceat(part, edges[0], 0), edges[1], 1) for part in (light, mask * 1.0))
    return bool(light.sum() ** 2 > EVENLY_LIT * area.sum() * (light**2 / np.maximum(area, 1)).sum())
