"""What is left after the corrections, that the user must be told of."""

import itertools
from dataclasses import replace

import numpy as np

from napari_clamp.calibration.phase.chirp import sheared
from napari_clamp.calibration.phase.columns import Columns
from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.screens import COARSE, UNSURE
from napari_clamp.calibration.phase.significance import ScoreTest
from napari_clamp.calibration.phase.slices import Slices
from napari_clamp.optics.regions import region

UNSURE_PISTONS = 0.2  # rad rms
UNEVEN = 0.15  # rad rms that are left in the quarters of the field
FEWEST_SAMPLES = 24  # a side, for the field to be quartered
CHECKED_LOOKS = 2


def doubts(errors: PhaseErrors) -> list[str]:
    """Whether a fit is unsure, or the error is not the same all over the field, as the model takes it to be."""
    along, across = bool(errors.found & {"pistons", "bend"}), bool(errors.found & {"aberration", "turbulence"})
    if not (along or across):
        return []
    said, some = [], errors.some_looks(CHECKED_LOOKS)
    if along and ScoreTest(Columns(some), some.along).uncertainty(some.chirp, some.frames) > UNSURE_PISTONS:
        said.append("The light is too faint to place the pistons well, so some blur in depth remains.")
    if across:
        slices, name = Slices(some, together=False), "turbulence" if "turbulence" in errors.found else "aberration"
        unsure = ScoreTest(slices, some.air).uncertainty(some.pupil, COARSE[-1][1])
        pooled = errors.looks**0.5 if name == "aberration" else 1  # an aberration is fitted to all the looks
        if unsure > UNSURE * pooled or (name == "turbulence" and slices.is_flat):
            said.append(f"The {name} is too strong, or the scene too flat or faint, to be wholly mended.")
    if min(errors.pupil.mask.shape) < FEWEST_SAMPLES:
        return said
    quarters = _quartered(some)
    if along and sheared(quarters, Columns(quarters))[1].any():
        said.append(
            "The pistons differ across the field, as when the target turns or flexes during a chirp. "
            "That cannot be mended, and blurs parts of it in depth."
        )
    if across and ScoreTest(Slices(quarters, False), quarters.air).sees("all", quarters.pupil, COARSE[0], UNEVEN):
        said.append(
            "The pupil's phase differs across the field, as with turbulence near the target or a scene deeper "
            "than the focus. That cannot be mended, and blurs parts of it: crop to the part that matters."
        )
    return said


def _quartered(errors: PhaseErrors) -> PhaseErrors:
    """Each quarter of the field as a look, so that each can show an error of its own."""
    halves = (itertools.pairwise(np.arange(3) * (size // 2) / size) for size in errors.measurement.frame_shape)
    parts = [region(errors.measurement, (*rows, *columns)) for rows, columns in itertools.product(*halves)]
    quarters = PhaseErrors(
        replace(parts[0], samples=np.concatenate([part.samples for part in parts])),
        errors.device,
        (),
        errors.checkpoint,
    )
    quarters.bend = errors.bend
    return quarters
