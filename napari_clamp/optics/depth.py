"""Move a scene to the middle of the depth range, which is circular."""

import numpy as np
from numpy import fft

FAINTEST = 0.003  # of the brightest depth's power: anything fainter counts as empty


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
    # Frames left out spread a haze over every depth.
    haze = 2 * (1 - used.mean()) * excess.sum() / frames
    occupied = np.flatnonzero(excess >= min(max(chance, FAINTEST * excess.max(), haze), excess.max() / 2))
    gaps = np.diff(occupied, append=occupied[0] + frames)
    widest = gaps.argmax()
    seam = occupied[widest] + gaps[widest] // 2
    return int(frames // 2 - (frames // 2 + seam) % frames)


def move_away(samples: np.ndarray, cells: int) -> None:
    """Add whole resolution cells to every depth, in place."""
    frames = samples.shape[1]
    if cells:
        samples *= np.exp(-2j * np.pi * cells * np.arange(frames) / frames).astype(np.complex64)[:, None, None]
