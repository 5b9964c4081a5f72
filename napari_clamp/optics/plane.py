"""Whether the camera sat in an image or in the pupil.

Every point of a rough object lights the whole pupil, so there the field is speckle of one even brightness, and the
mean of its intensity squared is twice its mean squared. An image of the scene gives more, and a smooth object less.
"""

import itertools
from typing import Literal

import numpy as np
from numpy import fft

from napari_clamp.optics.disk import mirrored, power
from napari_clamp.optics.focus import brightest_slices
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.local_statistics import blocks, trend_terms
from napari_clamp.optics.pupil.binning import blurred, resampled
from napari_clamp.optics.pupil.complex_search import EMPTY
from napari_clamp.optics.pupil.object_search import Relief
from napari_clamp.optics.spectrum import Survey, summed_power

Field = Literal["even", "uneven", "smooth", "unclear"]  # speckle of either kind, no speckle, or too little signal
EVEN_SPECKLE = (1.7, 2.25)
MOST_CHANCE = 0.6  # beyond this there is too little signal to tell
STRUCTURED = 3.0
SPECULAR = 0.2  # share of the power in three bins by three, from which a field is a plane wave
EXAMINED_PIXELS = 2**17


def field_on_camera(frames: Frames, spectra: Survey) -> Field:
    """What the holograms' object beam is like, judged by the part of their spectrum that rises from the halo."""
    relief = Relief(spectra.total)
    if (side := relief.side()) is None or not (cells := relief.object_cells(side)).any():
        return "unclear"
    if (cells & mirrored(blurred(cells.astype(float)) > 0)).sum() > 0.1 * cells.sum():
        return "unclear"  # one patch that is its own twin, as a camera's odd and even columns give
    band = resampled(cells, frames.shape)
    count = max(EXAMINED_PIXELS // band.size, 1)
    some = np.array([look[len(look) // 2] - spectra.beam for look in itertools.islice(frames, count)])
    sideband = fft.fft2(some) * band
    if _peak_share(summed_power(sideband)) > SPECULAR:
        return "smooth"
    signal = 1 - relief.halo[cells].mean() / relief.level[cells].mean()
    return judge_field(power(fft.ifft2(sideband)), signal, band.sum() * len(some))


def judge_field(intensity: np.ndarray, signal: float, speckles: int) -> Field:
    """From (frame, y, x) intensities that hold this many speckles, and of which the share `signal` is not noise."""
    if signal <= 0 or (chance := 6 / np.sqrt(speckles) / signal**2) > MOST_CHANCE:
        return "unclear"
    # Noise is even speckle too, so it dilutes whatever else the signal would show.
    moment = 2 + (_second_moment(intensity / _trend(intensity.mean(axis=0))) - 2) / signal**2
    return "smooth" if moment < EVEN_SPECKLE[0] else "even" if moment < EVEN_SPECKLE[1] + chance else "uneven"


def looks_like_images(samples: np.ndarray, aperture: np.ndarray) -> bool:
    """Whether complex data that was taken for the pupil shows the signs of an image. Both are centred."""
    spectrum = summed_power(fft.fft2(samples[0, :4], norm="ortho"))
    is_band_limited = aperture.mean() > 0.98 and 0.1 < (spectrum < EMPTY * spectrum.mean()).mean() < 0.99
    # A smooth object or a flat panel. As pupil data it would be one glint, at the very corner of the field.
    near_zero = spectrum[np.ix_([-1, 0, 1], [-1, 0, 1])].sum() / (spectrum.sum() or 1)
    if is_band_limited or SPECULAR < near_zero < 0.999:
        return True
    # A taper, or a smooth object's spectrum, is bright in the middle. Only what departs from rings counts.
    y, x = ((np.arange(size) - size // 2) / size for size in aperture.shape)
    rings = np.round(np.hypot(y[:, None], x) * min(aperture.shape)).astype(int)[aperture]
    intensity = power(brightest_slices(samples))[:, aperture]
    intensity = intensity / (intensity.mean(axis=1, keepdims=True) + 1e-30)
    profile = np.bincount(rings, intensity.mean(axis=0)) / np.bincount(rings).clip(1)
    return _second_moment(intensity / np.maximum(profile[rings], 0.3)) > STRUCTURED


def _second_moment(intensity: np.ndarray) -> float:
    return float(np.mean(intensity.astype(float) ** 2) / (np.mean(intensity, dtype=float) ** 2 + 1e-60))


def _peak_share(spectrum: np.ndarray) -> float:
    peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
    return float(np.roll(spectrum, np.subtract(1, peak), (0, 1))[:3, :3].sum() / (spectrum.sum() or 1))


def _trend(intensity: np.ndarray) -> np.ndarray:
    """The gentle part of an intensity, as a reference beam's profile gives it."""
    side = max(min(intensity.shape) // 8, 1)
    means = blocks(intensity, side).mean(axis=2)
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in means.shape), indexing="ij")
    design = np.stack([term.ravel() for term in trend_terms(y, x, 2)], 1)
    fitted = (design @ np.linalg.lstsq(design, means.ravel(), rcond=None)[0]).reshape(means.shape)
    fitted = fitted.clip(0.5 * means.mean(), 2 * means.mean()) + 1e-30
    return fitted.repeat(side, 0).repeat(side, 1)[: len(intensity), : intensity.shape[1]]
