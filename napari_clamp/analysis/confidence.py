"""How far to trust each pixel, judged from the data alone."""

import numpy as np


def confidence_map(volume: np.ndarray, half_a: np.ndarray, half_b: np.ndarray, level: float) -> np.ndarray:
    """From 0 to 1: how far a pixel's return stands above the disagreement between two halves of the looks.

    It is E / (E + D), E being the column's squared norm, and D that of `half_a - half_b` averaged over the
    neighbouring columns, as one column's own is too noisy. NaN where there is no return.
    """
    from scipy.ndimage import gaussian_filter

    peaks = volume.max(axis=0)
    # Squares of reflectivities in the input's own units could leave the range of float32.
    unit = float(peaks.max()) or 1.0
    energy, disagreement = (np.square(array / unit).sum(axis=0, dtype=float) for array in (volume, half_a - half_b))
    total = energy + gaussian_filter(disagreement, 2.0)
    lit = (peaks > level) & (energy > 0)
    return np.divide(energy, total, out=np.full_like(total, np.nan), where=lit).astype(np.float32)
