"""The holograms' 2D spectra: their mean power, and the samples in one window."""

from typing import NamedTuple

import numpy as np
from numpy import fft

from napari_clamp.optics.disk import Window
from napari_clamp.optics.frames import Frames

BEAM_DEGREE = 6  # of the polynomial, along each axis, that stands for the reference beam's profile


class Survey(NamedTuple):
    """What one pass over the holograms shows."""

    total: np.ndarray  # mean power of a frame's spectrum, without the reference beam
    varying: np.ndarray | None  # the same for what changes along the chirp, which is all but zero depth
    stills: np.ndarray  # (look, y, x): each look's mean frame, without the reference beam
    beam: np.ndarray  # the smooth part of the mean of all frames


def survey(frames: Frames) -> Survey:
    (height, width), count = frames.shape, int(frames.used.sum())
    stills = np.empty((len(frames), height, width), np.float32)
    changes = np.zeros((height, width // 2 + 1))
    for still, look in zip(stills, frames, strict=True):
        look.mean(axis=0, out=still)
        if count > 1:
            look -= still
            changes += summed_power(fft.rfft2(look, norm="ortho"))
    beam = smooth_part(stills.mean(axis=0))
    stills -= beam
    steady = summed_power(fft.rfft2(stills, norm="ortho"))
    total = _whole((changes / count + steady) / len(frames), width)
    varying = _whole(changes / (max(count - 1, 1) * len(frames)), width)
    # Copies of one frame differ only by rounding.
    return Survey(total, varying if varying.sum() > 1e-9 * total.sum() else None, stills, beam)


def demodulate(frames: Frames, window: Window, beam: np.ndarray | None) -> np.ndarray:
    """The window of each used frame's spectrum, as (look, frame, y, x), less the reference beam if it is given."""
    samples = np.empty((len(frames), frames.used.sum(), *window.aperture.shape), np.complex64)
    for out, look in zip(samples, frames, strict=True):
        if beam is not None:
            look -= beam
        out[:] = cut_spectra(look, window)
    return samples


def cut_spectra(images: np.ndarray, window: Window) -> np.ndarray:
    """The window of the orthonormal DFT of real (frame, y, x) images, transforming no column outside it."""
    width = images.shape[2]
    # A real row's DFT is stored for fx >= 0 only. The rest is the conjugate of its mirror image.
    negative = window.columns > width // 2
    columns = fft.rfft(images, norm="ortho").take(np.where(negative, width - window.columns, window.columns), axis=2)
    if negative.any():
        columns.imag *= np.where(negative, np.float32(-1), np.float32(1))
    spectra = fft.fft(columns, axis=1, norm="ortho").take(window.rows, axis=1)
    spectra *= window.aperture
    return spectra


def summed_power(spectra: np.ndarray) -> np.ndarray:
    """Power summed over the first axis, with no large temporary."""
    parts = np.ascontiguousarray(spectra).view(spectra.real.dtype)
    squares = np.einsum("i...,i...->...", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def _whole(half: np.ndarray, width: int) -> np.ndarray:
    """Both halves of a real frame's power spectrum. Zero frequency holds only the dark offset, so it is refilled."""
    whole = np.hstack([half, np.roll(half[::-1, (width - 1) // 2 : 0 : -1], 1, axis=0)])
    whole[0, 0] = 0
    whole[0, 0] = (whole[1 % len(whole), 0] + whole[0, 1 % width]) / 2
    return whole


def smooth_part(image: np.ndarray) -> np.ndarray:
    """The least-squares polynomial. Left in, an uneven beam streaks along both axes of the spectrum."""
    rows, columns = (
        np.linalg.qr(np.vander(np.linspace(-1, 1, size), min(BEAM_DEGREE, size // 16) + 1))[0] for size in image.shape
    )
    return (rows @ (rows.T @ image @ columns) @ columns.T).astype(np.float32)
