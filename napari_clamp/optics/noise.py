"""The variance of one complex sample's noise."""

import numpy as np
from numpy import fft

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import clear_of_sidebands, distance, power
from napari_clamp.optics.frames import Frames

TAPERED_PIXELS = 2**18
TOO_HIGH = 2.0  # over the darkest voxels' level, which is itself a rough estimate
FEWEST_BINS = 0.03  # share of the spectrum from which to estimate


def quiet_bins(shape: tuple[int, ...], pupil: Pupil) -> np.ndarray:
    """The bins outside both sidebands and the halo, or as far out in the halo as there are any."""
    radii = distance(shape)
    for margin in (0.1 * pupil.radius + 3 / min(shape), 0.0, -pupil.radius):
        clear = clear_of_sidebands(shape, pupil, margin)
        clear[0], clear[:, 0] = False, False  # row and column noise lies on the axes
        if clear.mean() >= FEWEST_BINS:
            break
    farthest = np.quantile(radii[clear], max(1 - FEWEST_BINS / clear.mean(), 0))
    return clear & (radii >= min(2 * pupil.radius, farthest))


def camera_noise(frames: Frames, spectrum: np.ndarray, quiet: np.ndarray) -> float:
    """The noise in the quiet bins of a mean power spectrum, unless a bright pupil leaks into them."""
    plain = typical_power(spectrum[quiet])
    # A taper stops the leak, but wastes pixels, so it is tried on a few frames and used only if it matters.
    look = next(iter(frames))[: max(2, TAPERED_PIXELS // quiet.size)]
    changing = look - look.mean(axis=0)
    look, freedom = (changing, len(look) - 1) if changing.std() > 1e-5 * look.std() else (look[:1] - look.mean(), 1)
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in frames.shape)).astype(np.float32)
    spectra = fft.fft2(look * taper, norm="ortho")[:, quiet]
    tapered = typical_power(power(spectra).sum(axis=0)) / float(freedom * (taper**2).mean())
    return tapered if tapered * (1.2 + 10 / np.sqrt(freedom * quiet.sum())) < plain else plain


def typical_power(values: np.ndarray) -> float:
    """The mean power of noise, leaving out stray peaks."""
    median = np.median(values)
    # Exponential noise passes this once in 10,000 times, and averaged noise less often.
    return float(values[values <= median + 18 * np.median(abs(values - median))].mean())


def bounded_noise(noise: float, samples: np.ndarray, aperture: np.ndarray) -> float:
    """A noise estimate from outside the aperture, unless the image's darkest parts show that it took in signal."""
    darkest = noise_in_empty_voxels(samples[:1], aperture)
    return darkest if noise > TOO_HIGH * darkest else noise


def noise_in_empty_voxels(samples: np.ndarray, aperture: np.ndarray) -> float:
    """Noise from the darkest parts of the 3D image, for data with nothing outside the pupil."""
    looks, frames, height, width = samples.shape
    # Tapers keep the sidelobes of bright surfaces out of the empty voxels.
    taper = np.hanning(frames + 2)[1:-1, None, None] * aperture
    if frames < 8:
        taper = taper * np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])
    taper = (taper / np.sqrt((taper**2).mean())).astype(np.float32)
    image = sum(power(fft.ifftn(look * taper, norm="ortho")) for look in samples) / looks
    block = int(np.clip(np.ceil(np.sqrt(64 / looks)), 1, max(min(height, width) // 4, 1)))
    rows, columns = height // block, width // block
    means = image[:, : rows * block, : columns * block].reshape(frames, rows, block, columns, block).mean((2, 4))
    scatter = np.sqrt((taper[frames // 2] ** 4).mean() / (taper[frames // 2] ** 2).mean() ** 2 / (looks * block**2))
    level = float(np.quantile(means, 0.1))
    for _ in range(8):
        level = float(means[means <= level * (1 + 2.5 * scatter)].mean())
    # Returns too faint to tell from noise raise that level, but not that of a depth with nothing at it.
    depths = image.mean(axis=(1, 2))
    empty = depths[depths <= depths.min() * (1 + 4 / np.sqrt(looks * aperture.sum()))]
    return min(level, float(empty.mean())) if len(empty) > 1 else level
