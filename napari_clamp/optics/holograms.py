"""Pupil data from real camera frames."""

from typing import NamedTuple

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.model import Pupil
from napari_clamp.optics.disk import Window, inside, wrap
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.noise import camera_noise, quiet_bins, typical_power
from napari_clamp.optics.pupil.search import find_pupil
from napari_clamp.optics.quality_checks import blank_frames, overlaps, saturation
from napari_clamp.optics.self_interference import remove_ghost
from napari_clamp.optics.spectrum import demodulate, survey
from napari_clamp.settings import Settings

FEWEST_PIXELS = 16


class PupilData(NamedTuple):
    """The samples of one sideband and their noise, in units of `Frames.scale`."""

    samples: np.ndarray  # (look, used frame, y, x)
    used: np.ndarray
    window: Window
    pupil: Pupil
    frame_shape: tuple[int, int]
    noise: float
    notes: list[str]


def from_holograms(frames: Frames, settings: Settings) -> PupilData:
    if min(frames.shape) < FEWEST_PIXELS:
        raise InputError(
            f"frames of {frames.shape[0]} x {frames.shape[1]} pixels are too small to hold fringes: "
            f"a hologram needs at least {FEWEST_PIXELS} a side. Check the axes and the crop."
        )
    if frames.low == frames.high:
        raise InputError(f"the frames are blank, with no fringes: every pixel is {frames.low:g}. Check the exposure.")
    spectra = survey(frames)
    if settings.pupil is None:
        pupil, notes = find_pupil(frames, spectra)
    else:
        pupil, notes = given_pupil(settings.pupil, frames.shape), []
    aperture = inside(frames.shape, pupil)
    aperture[0, 0] = False  # it holds the dark offset
    window = Window.around(pupil, aperture)
    samples = demodulate(frames, window, spectra.beam if settings.remove_ghost else None)
    changing = spectra.total if spectra.varying is None else spectra.varying
    quiet = quiet_bins(frames.shape, pupil)
    noise = camera_noise(frames, changing, quiet)
    if settings.remove_ghost:
        remove_ghost(samples, window, pupil, spectra, noise)
    notes += blank_frames(frames) + saturation(frames)
    notes += overlaps(pupil, spectra.total, typical_power(spectra.total[quiet]))
    return PupilData(samples, frames.used, window, pupil, frames.shape, noise, notes)


def given_pupil(figures: tuple[float, float, float], shape: tuple[int, int]) -> Pupil:
    """The user's pupil, checked."""
    fy, fx, radius = figures
    smallest = 1.5 / min(shape)
    if max(abs(fy), abs(fx)) > 1 or not smallest <= radius <= 0.5**0.5:
        raise InputError(
            f"the pupil ({fy:g}, {fx:g}, {radius:g}) does not fit the spectrum. Give it in cycles per pixel: "
            f"a centre from -0.5 to 0.5, and a radius from {smallest:.2g} to 0.5."
        )
    fy, fx = (f if abs(f) <= 0.5 else wrap(f) for f in (fy, fx))
    return Pupil(fy, fx, radius)
