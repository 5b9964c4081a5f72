"""The errors along the chirp: each frame's piston, and the bend."""

import numpy as np

from napari_clamp.calibration.phase.bend import bend_step
from napari_clamp.calibration.phase.columns import Columns
from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.fitting import fit, minimise
from napari_clamp.calibration.phase.layers import are_sharp_layers
from napari_clamp.calibration.phase.modes import Modes
from napari_clamp.calibration.phase.shear import shear_pistons
from napari_clamp.calibration.phase.significance import ScoreTest
from napari_clamp.calibration.report import is_random

FEWEST_FRAMES = 4  # for pistons; a bend takes twice as many
LONG_CHIRP = 32  # frames, among which one that is missing does not count
SLOW = (0, 4)  # cycles in a chirp
CLEAR_GAIN = 3.0  # in the cost, for each frame. Fitting speckle gains about a third of this
CLEAR_SIZE = 0.25  # rad rms
BEND_ROUNDS = 2
SIZING_LOOKS = 2
BIASED_GAIN = 0.075  # in the cost, for each frame of each pixel. Where the size was about right, it gained up to 0.05


def fit_pistons(errors: PhaseErrors) -> Columns | None:
    """Find them, or refine them now that more is corrected. Returns the columns, for the bend to use."""
    if errors.chirp.mask.sum() < FEWEST_FRAMES:
        errors.untestable |= {"pistons", "bend"}
        return None
    columns = Columns(errors)
    is_wanted = {"pistons", "bend"} & {*errors.found, *errors.forced, *errors.given}
    if not is_wanted and are_sharp_layers(columns, errors.chirp.mask):
        errors.untestable |= {"pistons", "bend"}
        return columns
    # A measured bend still has a phase that depends on the range.
    if "pistons" in errors.found or errors.takes("pistons", _start(errors, columns)) or "bend" in errors.given:
        _descend(errors, columns, shared=False, evaluations=10)
    return columns


def fit_bend(errors: PhaseErrors, columns: Columns) -> None:
    """The looks must be registered, and the scene must not lie across the seam of the depth range."""
    if "bend" in errors.untestable:
        return
    for _ in range(BEND_ROUNDS):
        step = bend_step(errors, columns) if errors.chirp.mask.sum() >= 2 * FEWEST_FRAMES else None
        if step is None:
            errors.untestable.add("bend")
            return
        if "bend" in errors.given:
            errors.doubts += ["The data shows another bend than the one that was given."] * step.is_seen
            return
        if not errors.takes("bend", step.is_seen):
            return
        errors.along, errors.bend = errors.along + 2 * np.pi * step.middle * step.bend, errors.bend + step.bend
        columns.bend_to(errors.bend)
        _descend(errors, columns, shared="pistons" not in errors.found, evaluations=4)
    if not _has_gaps(errors):
        _rescale_bend(errors, columns)


def _rescale_bend(errors: PhaseErrors, columns: Columns) -> None:
    """Two returns in a pixel give the steps between frames the bend's shape, but not its size. The cost knows that."""
    some, bend = columns.of_first(SIZING_LOOKS), errors.bend
    along, unit = errors.along[:SIZING_LOOKS], bend / (2 * np.pi * errors.chirp.rms(bend) + 1e-12)

    def changes(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """To the pistons and the bend, for these radians rms at mid-depth, and from there to the furthest depth."""
        return 2 * np.pi * (sizes[0] + sizes[1]) * unit, 2 * sizes[1] * unit

    def cost(sizes: np.ndarray) -> tuple[float, np.ndarray]:
        more_phase, more_bend = changes(sizes)
        some.bend_to(bend + more_bend)
        slope, by_bend = some.with_bend(along + more_phase)
        by_phase = 2 * np.pi * slope.gradient.sum(axis=0) @ unit
        return slope.cost, np.array([by_phase, by_phase + 2 * by_bend @ unit])

    sizes = minimise(cost, np.zeros(2), evaluations=10, first_step=0.3)
    gain = cost(np.zeros(2))[0] - cost(sizes)[0]
    if gain > BIASED_GAIN * errors.frames * sum(map(len, some.fields)):
        more_phase, more_bend = changes(sizes)
        errors.along, errors.bend = errors.along + more_phase, bend + more_bend
        columns.bend_to(errors.bend)
        _descend(errors, columns, shared="pistons" not in errors.found, evaluations=10)


def sheared(errors: PhaseErrors, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The pistons with the shear's guess in each look that it sharpens, and where that is clearly no chance."""
    guess = errors.chirp.shaped(shear_pistons(columns, errors.chirp.mask))
    guess = _smallest(guess, errors.chirp.mask) if is_random(guess[:, errors.chirp.mask]) else guess
    sizes = np.array([errors.chirp.rms(look) for look in guess])
    if sizes.max() < CLEAR_SIZE:  # the descent needs no start for so little
        return errors.along, sizes > CLEAR_SIZE
    gains = columns.costs(errors.along) - columns.costs(errors.along + guess)
    return errors.along + guess * (gains[:, None] > 0), (gains > CLEAR_GAIN * errors.frames) & (sizes > CLEAR_SIZE)


def _smallest(pistons: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Phases that jump cannot be unwrapped. These are the same but for a ramp, and as near to zero as can be."""
    turns, size = np.exp(1j * pistons) * used, 16 * len(used)
    turns *= np.exp(-2j * np.pi * np.outer(abs(np.fft.fft(turns, size)).argmax(axis=1), np.arange(len(used))) / size)
    return np.angle(turns * turns.sum(axis=1, keepdims=True).conj()) * used


def _start(errors: PhaseErrors, columns: Columns) -> bool:
    """Whether there are pistons. If so, they start from the shear's guess."""
    start, is_clear = sheared(errors, columns)
    is_seen = bool(is_clear.any())
    if not (is_seen or _has_gaps(errors)):
        test, bands = ScoreTest(columns, errors.along), (SLOW, (0, errors.frames))
        is_seen = test.sees_own(errors.chirp, *bands) or test.sees_shared(errors.chirp, *bands)
    errors.along = start if is_seen else errors.along
    return is_seen


def _descend(errors: PhaseErrors, columns: Columns, shared: bool, evaluations: int) -> None:
    if not _has_gaps(errors):
        modes = Modes(errors.chirp, errors.looks, errors.frames, shared)
        errors.along = errors.along + modes.phase(fit(columns, modes, errors.along, evaluations, first_step=0.1))


def _has_gaps(errors: PhaseErrors) -> bool:
    """Missing frames raise the sidelobes, and the cost would add up to 0.6 rad to lower them. The shear adds none."""
    span = np.trim_zeros(errors.chirp.mask)
    return bool(np.count_nonzero(~span) > (1 if len(span) >= LONG_CHIRP else 0))
