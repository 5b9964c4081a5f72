"""The paper's kind of simulation: a scene of whole voxels, measured by the model that reconstructs it."""

from dataclasses import replace

import numpy as np

from napari_clamp.model import Measurement
from napari_clamp.simulation.holography import DIM_NOISE


def whole_voxels(truth: np.ndarray, thickness: int) -> np.ndarray:
    """Each column's reflectivity, in its brightest voxel and again in those just behind."""
    behind = (np.arange(len(truth))[:, None, None] - truth.argmax(axis=0)) % len(truth)
    return ((behind < thickness) * truth.sum(axis=0)).astype(np.float32)


def by_forward_model(truth: np.ndarray, like: Measurement, seed: int = 0) -> Measurement:
    """Pupil data of a (z, y, x) reflectivity, with the looks, frames and aperture of `like`."""
    from scipy.fft import fftn

    rng = np.random.default_rng(seed)
    looks, *window = like.samples.shape

    def speckle(variance: np.ndarray) -> np.ndarray:
        return rng.standard_normal((*variance.shape, 2), np.float32).view(np.complex64)[..., 0] * np.sqrt(variance / 2)

    noise = np.full(window, DIM_NOISE, np.float32)
    samples = [fftn(speckle(truth), norm="ortho")[*map(slice, window)] + speckle(noise) for _ in range(looks)]
    return replace(like, samples=np.array(samples) * like.aperture, noise_variance=DIM_NOISE, depth_shift=0)
