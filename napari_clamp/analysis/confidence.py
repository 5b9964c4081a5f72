"""How far to trust each pixel, judged from the data alone."""

import numpy as np


def confidence_map(volume: np.ndarray, half_a: np.ndarray, half_b: np.ndarray, level: float) -> np.ndarray:
    """How well the reconstructions of two halves of the looks agree: 1 where they are equal, 0 where disjoint.

    It is 1 - |a - b|^2 / (|a|^2 + |b|^2) over each column and its neighbours, and NaN where there is no return.
    """
    from scipy.ndimage import gaussian_filter

    # Squares of reflectivities in the input's own units could leave the range of float32.
    unit = max(float(half_a.max()), float(half_b.max())) or 1.0
    a, b = half_a / unit, half_b / unit

    def pooled_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return gaussian_filter(np.einsum("zyx,zyx->yx", first, second).astype(float), 1.0)

    energy = pooled_product(a, a) + pooled_product(b, b)
    agreement = np.divide(2 * pooled_product(a, b), energy, out=np.zeros_like(energy), where=energy > 0)
    return np.where(volume.max(axis=0) > max(level, 0), agreement.clip(0, 1), np.nan).astype(np.float32)
