"""The errors along the chirp: each frame's piston, and the bend."""

import numpy as np

from napari_clamp.calibration.phase.bend import BendCost
from napari_clamp.calibration.phase.columns import Columns
from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.fitting import fit
from napari_clamp.calibration.phase.modes import Modes
from napari_clamp.calibration.phase.shear import shear_pistons
from napari_clamp.calibration.phase.significance import ScoreTest

FEWEST_FRAMES = 4  # for pistons; a bend takes twice as many
SLOW = (0, 4)  # cycles in a chirp
CLEAR_GAIN = 3.0  # in the cost, for each frame. Fitting speckle gains about a third of this
BEND_BANDS = ((0, 2), (0, 2), (2, 6))  # the first again, as a large bend hides some of itself


def fit_pistons(errors: PhaseErrors) -> Columns | None:
    """Find them, or refine them now that more is corrected. Returns the columns, for the bend to use."""
    if errors.chirp.mask.sum() < FEWEST_FRAMES:
        errors.untestable |= {"pistons", "bend"}
        return None
    columns = Columns(errors)
    # A measured bend still has a phase that depends on the range.
    if "pistons" in errors.found or errors.takes("pistons", _start(errors, columns)) or "bend" in errors.given:
        _descend(errors, columns, shared=False, evaluations=10)
    return columns


def fit_bend(errors: PhaseErrors, columns: Columns) -> None:
    """The looks must be registered, and the scene must not lie across the seam of the depth range."""
    unchanged = np.zeros_like(errors.along)
    for band in BEND_BANDS:
        cost = BendCost(columns, errors.along)
        if not cost.is_deep or errors.chirp.mask.sum() < 2 * FEWEST_FRAMES:
            errors.untestable.add("bend")
            return
        is_first, is_seen = "bend" not in errors.found, ScoreTest(cost, unchanged).sees_shared(errors.chirp, band)
        if "bend" in errors.given:
            errors.doubts |= {"bend": "The data shows another bend than the one that was given."} if is_seen else {}
            return
        if not errors.takes("bend", is_seen):
            return
        if is_first or is_seen:
            modes = Modes(errors.chirp, errors.looks, band[1], shared=True)
            pistons, bend = cost.changes(modes.phase(fit(cost, modes, unchanged, 6, first_step=0.2)))
            errors.along, errors.bend = errors.along + pistons, errors.bend + bend
            columns.bend_to(errors.bend)
            _descend(errors, columns, shared="pistons" not in errors.found, evaluations=4)


def _start(errors: PhaseErrors, columns: Columns) -> bool:
    """Whether there are pistons. If so, each look starts from the shear's guess where that is sharper."""
    test, bands = ScoreTest(columns, errors.along), (SLOW, (0, errors.frames))
    guess = errors.chirp.shaped(shear_pistons(columns, errors.chirp.mask)) + errors.along
    gains = test.slope.costs - columns.costs(guess)
    is_seen = (
        (gains.mean() > CLEAR_GAIN * errors.frames and errors.chirp.rms(guess[gains > 0]) > 0.5)
        or test.sees_own(errors.chirp, *bands)
        or test.sees_shared(errors.chirp, *bands)
    )
    if is_seen:
        errors.along = np.where(gains[:, None] > 0, guess, errors.along)
    return is_seen


def _descend(errors: PhaseErrors, columns: Columns, shared: bool, evaluations: int) -> None:
    modes = Modes(errors.chirp, errors.looks, errors.frames, shared)
    errors.along = errors.along + modes.phase(fit(columns, modes, errors.along, evaluations, first_step=0.1))
