"""Move a scene to the middle of the depth range, which is circular."""

import numpy as np
from numpy import fft

GHOST = 0.02  # share of all the power, under which a plane at zero depth is not taken for the scene
BODY, TRACE = 0.02, 0.003  # shares of the brightest depth's power


def centring_shift(samples: np.ndarray, aperture: np.ndarray, used: np.ndarray) -> int:
    """Whole cells by which to move the scene away, so that the widest empty span of depth holds the seam."""
    looks, frames = samples.shape[:2]
    if frames < 4:
        return 0
    # The taper keeps a bright surface's sidelobes from filling the empty depths.
    taper = (np.hanning(frames + 2)[1:-1] * used).astype(np.float32)
    spectra = (fft.ifft(look.reshape(frames, -1) * taper[:, None], axis=0, norm="forward") for look in samples)
    count = looks * aperture.sum()
    profile = sum(np.einsum("ij,ij->i", *[depths.view(np.float32)] * 2) for depths in spectra) / (
        count * (taper**2).sum()
    )
    excess = profile - profile.min()
    chance = 7 * profile.min() / np.sqrt(count)
    if excess.max() <= chance:
        return 0
    if excess[0] < GHOST * excess.sum():  # so that the scene lies at one place whether or not its ghost was removed
        excess[[-1, 0, 1]] = np.minimum(excess[[-1, 0, 1]], excess[[-2, 2]].max())
    # Frames left out spread a haze over every depth.
    haze = 2 * (1 - used.mean()) * excess.sum() / frames
    body, trace = (excess >= min(max(chance, share * excess.max(), haze), excess.max() / 2) for share in (BODY, TRACE))
    # Traces come and go with the noise, so they have a say only where the seam would cut them.
    seam = _middle_of_widest_gap(body)
    if trace.take([seam - 1, seam], mode="wrap").any() and not trace.all():
        seam = _middle_of_widest_gap(trace)
    return frames // 2 - (frames // 2 + seam) % frames


def _middle_of_widest_gap(occupied: np.ndarray) -> int:
    depths = np.flatnonzero(occupied)
    gaps = np.diff(depths, append=depths[0] + len(occupied))
    return int(depths[gaps.argmax()] + gaps.max() // 2)


def move_away(samples: np.ndarray, cells: int) -> None:
    """Add whole resolution cells to every depth, in place."""
    frames = samples.shape[1]
    if cells:
        samples *= np.exp(-2j * np.pi * cells * np.arange(frames) / frames).astype(np.complex64)[:, None, None]
