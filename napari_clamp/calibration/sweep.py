"""The laser's power along the chirp. Left uneven, it widens every return in depth and gives it echoes."""

import numpy as np
from numpy import fft

from napari_clamp.calibration.flat_field import reference_level
from napari_clamp.optics.disk import power
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.sideband import Sideband

UNEVEN_LEVEL = 0.01  # rms over the mean, from which the frames' levels are evened out
UNEVEN_POWER = 0.15  # the same for the power in the pupil, which speckle makes less certain
MOST_GAIN = 3.0  # in amplitude; a weaker frame would bring more noise than signal
DEGREE = 4


def level_gains(frames: Frames) -> np.ndarray | None:
    """A factor for each (look, used frame) that evens out the holograms' mean levels, or None if they are even."""
    by_look = [(look.mean(axis=2), look.var(axis=(1, 2))) for look in frames]
    rows, variances = (np.array(part, float) for part in zip(*by_look, strict=True))
    levels = rows.mean(axis=2) + frames.offset / frames.scale
    typical = np.median(levels)
    lit = levels > typical / (2 * MOST_GAIN)  # the rest are dark frames, which no factor mends
    # Noise moves the level too, and most where a whole row shares it.
    chance = np.diff(rows - rows.mean(axis=(0, 1)), axis=2).std() / np.sqrt(2 * rows.shape[2])
    # The object's light comes and goes with its speckle, so the reference beam's share must vary too.
    reference = reference_level(levels, np.minimum(variances, 0.4 * levels**2))
    if typical <= 0 or min(levels[lit].std(), reference[lit].std()) < max(UNEVEN_LEVEL * typical, 3 * chance):
        return None
    return np.where(lit, np.minimum(levels[lit].mean() / np.where(lit, levels, 1), MOST_GAIN), 1)


def even_out_power(data: Sideband) -> float | None:
    """Even out the signal's power along the chirp, in place. Returns by what ratio, or None if it was even."""
    if (gains := _power_gains(data.samples, data.aperture, data.used, data.noise)) is None:
        return None
    data.samples *= gains.astype(np.float32)[:, None, None]
    data.noise *= float(np.mean(gains**2))
    return float(gains.max() / gains.min()) ** 2


def _power_gains(samples: np.ndarray, aperture: np.ndarray, used: np.ndarray, noise: float) -> np.ndarray | None:
    """A factor for each used frame that evens out the signal's power in the pupil, or None if it is even.

    It serves data that has no level to go by. Two returns in one pixel also beat along the chirp, so only a slow
    change counts, and only one that is beyond what speckle does by chance.
    """
    if len(places := np.flatnonzero(used)) < DEGREE + 3:
        return None
    energies = np.array([[np.vdot(frame, frame).real for frame in look] for look in samples], float)
    total = energies.mean(axis=0) / aperture.sum()
    signal = total - min(noise, total.min())
    if signal.std() <= UNEVEN_POWER * signal.mean():
        return None
    curve = np.polynomial.Legendre.fit(places, np.log(np.maximum(signal, 0.02 * signal.max())), DEGREE)
    smooth = np.exp(curve(places))
    image = power(fft.ifft2(samples[0])).mean(axis=0)
    speckles = len(samples) * aperture.mean() * image.sum() ** 2 / (image**2).sum()
    if np.std(signal - smooth) > 0.5 * signal.std() or smooth.std() < 4 * total.mean() / np.sqrt(speckles):
        return None
    # A frame is raised only as far as it has signal to raise.
    return np.minimum(np.sqrt((smooth.mean() + noise) / (smooth + noise)), MOST_GAIN)
