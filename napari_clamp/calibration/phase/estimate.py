"""The order in which the errors are looked for and fitted."""

from collections.abc import Callable

import numpy as np

from napari_clamp.calibration.phase.chirp import fit_bend, fit_pistons
from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.registration import COARSE, FINE, Registration, is_large
from napari_clamp.calibration.phase.residuals import doubts
from napari_clamp.calibration.phase.screens import Screens

Report = Callable[[str, float], None]  # what is being done, and the share that is done


def estimate(errors: PhaseErrors, is_centred: bool, report: Report) -> None:
    """Pistons come first, as they need no sharp image across, and each later step needs a sharp one in depth."""
    report("pistons", 0.0)
    columns = fit_pistons(errors)
    report("pupil phase", 0.1)
    screens = Screens(errors)
    screens.fit()
    report("drift", 0.45)
    register(errors)
    if columns is not None:
        report("bend", 0.55)
        if errors.found or errors.given or not is_centred:
            errors.centre()
            columns = fit_pistons(errors) or columns
        fit_bend(errors, columns)
    if "turbulence" in errors.found:
        report("turbulence", 0.65)
        screens.polish()
    if "drift" in errors.found:
        report("drift", 0.9)
        fine = Registration(errors.corrected(), errors.bend, errors.checkpoint, FINE)
        errors.shifts += fine.polished(np.zeros_like(errors.shifts), across=bool(errors.shifts[:, 1:].any()))
    errors.doubts += doubts(errors)


def register(errors: PhaseErrors) -> None:
    """Pistons leave each look's depth open, and turbulence its place across. Any other shift must be seen."""
    if errors.looks == 1:
        errors.untestable.add("drift")
        return
    registration = Registration(errors.corrected(), errors.bend, errors.checkpoint, COARSE)
    stride = max(int(np.gcd.reduce(np.diff(np.flatnonzero(errors.chirp.mask)))), 1)
    shifts, none = registration.shifts(stride=stride), np.zeros((errors.looks, 3))

    def beats(ours: np.ndarray, theirs: np.ndarray) -> bool:
        # A fitted shift gains about 1.5 deviations by chance, on a scene that is alike everywhere.
        return is_large(ours - theirs) and registration.deviations(ours, theirs) > 1.6 + 2 / np.sqrt(errors.looks)

    if "turbulence" not in errors.found and "drift" not in errors.forced:
        if "pistons" not in errors.found and not beats(shifts, none):
            return
        if not beats(shifts, in_depth := registration.shifts(across=False, stride=stride)):
            shifts = in_depth
    errors.found.add("drift")
    errors.shifts += shifts
