"""Taking a calibration's phases out of a measurement, and carrying its fixed part to another recording."""

import numpy as np

from napari_clamp.model import Calibration
from napari_clamp.optics.disk import flipped


def corrected(samples: np.ndarray, calibration: Calibration, centring: int) -> np.ndarray:
    """The (look, frame, y, x) samples without these errors, and with the scene `centring` cells further away."""
    looks, frames, height, width = samples.shape
    drift = np.zeros((looks, 3)) if calibration.drift is None else calibration.drift
    along = 2 * np.pi * (centring - drift[:, :1]) * np.arange(frames) / frames
    y, x = np.indices((height, width))
    across = -2 * np.pi * (drift[:, 1, None, None] * y / height + drift[:, 2, None, None] * x / width)
    along += sum(part for part in (calibration.pistons, calibration.bend_phase) if part is not None)
    across += sum(part for part in (calibration.aberration, calibration.turbulence) if part is not None)
    if not (along.any() or across.any()):
        return samples
    result = samples * np.exp(-1j * along).astype(np.complex64)[..., None, None]
    result *= np.exp(-1j * across).astype(np.complex64)[:, None]
    return result


def aberration_for(saved: Calibration, aperture: np.ndarray, other_sideband: bool) -> np.ndarray | None:
    """The saved aberration on this aperture's samples. A crop of the frames samples the same pupil more coarsely."""
    from scipy import ndimage

    if (phase := saved.aberration) is None:
        return None
    known = saved.aperture
    if other_sideband != saved.other_sideband:
        phase, known = -flipped(phase), flipped(known)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    theirs, ours = np.argwhere(known), np.argwhere(aperture)
    places = (ours - ours.mean(axis=0)) / ours.std(axis=0) * theirs.std(axis=0) + theirs.mean(axis=0)
    result = np.zeros(aperture.shape)
    result[aperture] = ndimage.map_coordinates(phase[tuple(nearest)], places.T, order=1, mode="nearest")
    return result
