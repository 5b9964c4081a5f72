"""Telling smooth layers, such as the faces of a window, from pistons.

With no speckle to set them apart, layers interfere alike in every pixel, and the cost would take the phase of that beat
for an error and merge them. But a beat also swings the power, which no error in phase does.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_clamp.calibration.phase.columns import Columns
from napari_clamp.calibration.phase.sharpness import fetched
from napari_clamp.optics.operator import power

BEAT = 0.15  # of the power from frame to frame, as its rms over its mean
MOST_LAYERS = 4
EXPLAINED = 0.98  # the share of a pixel's light that so few sharp returns must hold
PIXELS = 8


def are_sharp_layers(columns: Columns, used: np.ndarray) -> bool:
    """Whether the power beats, and the brightest pixels are each a few sharp returns as they stand."""
    powers = fetched(power(field).sum(0) for field in columns.fields)[:, used]
    if np.median(powers.std(axis=1) - BEAT * powers.mean(axis=1)) <= 0:
        return False
    brightest = np.concatenate([field[:PIXELS].cpu().numpy() for field in columns.fields])[:, used]
    # The Hankel matrix of a sum of n tones has rank n.
    hankel = sliding_window_view(brightest, brightest.shape[1] // 2 + 1, axis=1)
    energies = np.square(np.linalg.svd(hankel, compute_uv=False)).sum(axis=0)
    return bool(energies[: min(MOST_LAYERS, hankel.shape[2] // 3)].sum() > EXPLAINED * energies.sum())
