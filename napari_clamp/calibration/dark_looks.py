"""Looks that hold no scene, as when a shutter was closed. Fitted, their noise would pass for a drift of them all."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_clamp.model import Calibration, Measurement

DARK = 0.1  # of the median look's signal. A look whose signal is over the noise is never dark


def lit_looks(measurement: Measurement) -> np.ndarray:
    """As bool (look,). In light so dim that this cannot be told, they all are."""
    count = measurement.aperture.sum() * measurement.used_frames.sum()
    powers = np.array([np.square(abs(look), dtype=float).sum() for look in measurement.samples]) / count
    signals = powers / max(measurement.noise_variance, 1e-300) - 1
    usual = np.median(signals)
    return (signals > min(DARK * usual, 1)) | (usual < 1)


def for_every_look(calibration: Calibration, lit: np.ndarray) -> Calibration:
    """From that of the lit looks. The others are given no error of their own."""
    spread: dict[str, Any] = {}
    for name in ("pistons", "turbulence", "drift"):
        if (values := getattr(calibration, name)) is not None:
            spread[name] = np.zeros((len(lit), *values.shape[1:]), values.dtype)
            spread[name][lit] = values
    return replace(calibration, **spread)
