"""A part of the field of view, as a smaller measurement."""

from dataclasses import replace

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.model import Measurement, Pupil
from napari_clamp.optics.disk import Window, inside, power

FEWEST_CELLS = 4


def region(measurement: Measurement, box: tuple[float, float, float, float]) -> Measurement:
    """The box (top, bottom, left, right), in fractions of the field, rounded to whole camera pixels.

    Reflectivity, noise and depth keep their meaning, as if the camera had been that much smaller.
    """
    height, width = measurement.frame_shape
    top, bottom, left, right = (round(edge) for edge in np.clip(box, 0, 1) * (height, height, width, width))
    shape, radius = (bottom - top, right - left), measurement.pupil.radius
    if shape == (height, width):
        return measurement
    if 2 * radius * min(shape) < FEWEST_CELLS:
        raise InputError(f"The region is under {FEWEST_CELLS} resolution cells across. Draw a larger box.")
    # The samples are centred on the bin nearest to the pupil's centre, which keeps the remainder.
    fy, fx = (f - round(f * size) / size for f, size in zip(measurement.pupil[:2], (height, width), strict=True))
    centred = Pupil(fy, fx, radius)
    is_disk = measurement.setup.pupil_shape == "disk"
    centred = centred if is_disk else Pupil(0.0, 0.0, radius)
    window = Window.around(centred, inside(shape, centred) if is_disk else _resampled(measurement, shape))
    along_y = _cropping(measurement.aperture.shape[0], height, top, bottom, window.rows)
    along_x = _cropping(measurement.aperture.shape[1], width, left, right, window.columns)
    # Cropping blurs the pupil's edge. Making up what the rim loses keeps every sample's signal and noise as they were.
    passed = power(along_y) @ measurement.aperture @ power(along_x).T
    aperture = window.aperture & (passed > 0.25)
    weights = aperture / np.sqrt(np.maximum(passed, 0.25))
    samples = np.stack([along_y @ look @ along_x.T * weights for look in measurement.samples])
    field = measurement.field_of_view
    field = field and (field[0] * shape[0] / height, field[1] * shape[1] / width)
    return replace(measurement, samples=samples, aperture=aperture, frame_shape=shape, field_of_view=field)


def _resampled(measurement: Measurement, shape: tuple[int, int]) -> np.ndarray:
    """The aperture on the spectrum of a smaller frame, in FFT order."""
    nearest = (
        (np.round(np.fft.fftfreq(size) * pixels).astype(int) + bins // 2).clip(-1, bins) + 1
        for size, pixels, bins in zip(shape, measurement.frame_shape, measurement.aperture.shape, strict=True)
    )
    return np.pad(measurement.aperture, 1)[np.ix_(*nearest)]


def _cropping(bins: int, pixels: int, start: int, stop: int, new_bins: np.ndarray) -> np.ndarray:
    """The matrix that takes centred bins to the camera, keeps pixels start to stop, and returns to `new_bins`."""
    kept = stop - start
    to_camera = np.exp(2j * np.pi * np.outer(np.arange(start, stop), np.arange(bins) - bins // 2) / pixels)
    return (np.fft.fft(to_camera, axis=0)[new_bins] / np.sqrt(pixels * kept)).astype(np.complex64)
