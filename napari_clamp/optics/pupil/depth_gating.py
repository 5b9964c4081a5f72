"""A view of the spectrum for sparse scenes, whose light is lost in the mean power but stands out in a few voxels."""

from functools import reduce

import numpy as np
from numpy import fft

from napari_clamp.optics.disk import mirrored, power
from napari_clamp.optics.frames import Frames


def gated_spectrum(frames: Frames) -> np.ndarray | None:
    """Each bin's correlation with the bright voxels alone, on a floor that makes it read as a power spectrum.

    A DFT along the chirp sorts each camera pixel's light by depth, with no need to know the pupil. Only one factor
    of the product is gated, so noise adds a constant and the pupil's edge stays a step.
    """
    if frames.used.sum() < 4:
        return None
    brightness = reduce(np.add, (power(_by_depth(look, frames.used)) for look in frames))
    for axis in (1, 2):
        brightness = 2 * brightness + np.roll(brightness, 1, axis) + np.roll(brightness, -1, axis)
    level = np.median(brightness[:, ::2, ::2])
    spread = 1.5 * np.median(abs(brightness[:, ::2, ::2] - level))
    gate = np.maximum(brightness - level - 3 * spread, 0)
    if not gate.any():
        return None
    gate /= gate.max()
    product = np.zeros(frames.shape)
    for look in frames:
        depths = _by_depth(look, frames.used)
        product += (fft.fft2(depths * gate).conj() * fft.fft2(depths)).real.sum(axis=0)
    product += mirrored(product)
    for view in (product, product.T):
        view[0] = (view[1] + view[-1]) / 2
    scatter = np.std(product - np.roll(product, (1, 1), (0, 1))) / np.sqrt(2)
    return np.maximum(product - np.quantile(product, 0.25) + 8 * scatter, scatter)


def _by_depth(look: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Half the depths, as the other half mirror them, and without zero, where the halo is."""
    chirp = np.zeros((len(used), *look.shape[1:]), np.float32)
    for axis in range(3):  # the halo, then column noise and row noise
        look -= look.mean(axis, keepdims=True)
    chirp[used] = look
    return fft.rfft(chirp, axis=0, norm="ortho")[1:]
