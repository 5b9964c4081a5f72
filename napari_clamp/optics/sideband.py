"""A first, coarse look for a sideband: the disk that stands highest above the ring round it."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import ORIGIN, clear_of_sidebands, distance, offsets, twin, wrap

MOST_CELLS = 128  # a side, of the coarse spectrum
RADIUS_RATIO = 1.2  # between the radii tried
RING = 1.4  # the ring's outer radius over the disk's
SIGNIFICANCE = 5.0  # standard deviations
SECTORS = 8


class Sideband(NamedTuple):
    pupil: Pupil
    contrast: float  # log of the power over that of the surroundings


def find_sideband(power: np.ndarray) -> Sideband | None:
    """The likeliest sideband of a positive power spectrum, or None if chance or a plain image explains it.

    Working in logarithms makes a region count for more than a peak, and the halo no more than its shape.
    """
    cells = _coarse(power)
    scatter = relative_scatter(cells)
    # The logarithm of barely averaged power has a long tail, which would hide a faint disk.
    level = np.log(_blurred(cells) if scatter > 0.3 else cells)
    excess = level - _halo(level)
    pupil, score = _best_disk(excess)
    contrast = _island_contrast(excess, pupil)
    if score < SIGNIFICANCE * scatter or contrast < 2 * _unevenness(excess, pupil, scatter):
        return None
    return Sideband(pupil, contrast)


def relative_scatter(power: np.ndarray) -> float:
    """Standard deviation over mean of one bin, from how neighbours differ."""
    first, second = power[1:, 1:], power[:-1, :-1]
    # For a mean of k exponential variables, this variance is 1 / (2 k + 1).
    variance = float(np.mean(((first - second) / (first + second)) ** 2))
    return (2 * variance / max(1 - variance, 0.1)) ** 0.5


def without_streaks(power: np.ndarray) -> np.ndarray:
    """Replace an axis that row or column noise has lit up by its neighbours, sparing any peak on it."""
    power = power.copy()
    for view in (power, power.T):
        line, beside = view[0], (view[1] + view[-1]) / 2
        ratio = line / beside
        if (typical := np.median(ratio)) > 1 + 4 * relative_scatter(view[1:8]) / np.sqrt(len(line)) + 0.02:
            view[0] = np.where(ratio > 20 * typical, line, beside)
    return power


def _coarse(power: np.ndarray) -> np.ndarray:
    for axis, size in enumerate(power.shape):
        if size > MOST_CELLS:
            # Each cell averages the bins nearest to it, as many for every cell so that all scatter alike.
            width = round(size / MOST_CELLS)
            count = min(MOST_CELLS, size // width)
            starts = np.round(np.arange(count) * size / count - (width - 1) / 2).astype(int)
            power = power.take(starts[:, None] + np.arange(width), axis, mode="wrap").mean(axis + 1)
    return power


def _blurred(values: np.ndarray) -> np.ndarray:
    for axis in (0, 1):
        values = (values + np.roll(values, 1, axis) + np.roll(values, -1, axis)) / 3
    return values


def _halo(level: np.ndarray) -> np.ndarray:
    """The part that depends only on the distance from zero frequency: the darker quarter of each ring."""
    radii = distance(level.shape)
    rings = np.round(radii * min(level.shape)).astype(int).ravel()
    counts = np.bincount(rings)
    ordered = level.ravel()[np.lexsort((level.ravel(), rings))]
    present = counts > 0
    picks = (np.cumsum(counts) - counts + counts // 4)[present]
    middles = np.bincount(rings, radii.ravel())[present] / counts[present]
    return np.interp(radii, middles, ordered[picks])


def _best_disk(excess: np.ndarray) -> tuple[Pupil, float]:
    """The disk with the greatest step above its ring, and that step over its error for cells of unit scatter."""
    radii, spectrum = distance(excess.shape), fft.rfft2(excess)
    best, best_score = ORIGIN, -np.inf
    radius, cell = 1.5 / min(excess.shape), 1 / min(excess.shape)
    while radius < 0.36:
        disk, ring = radii < radius, (radii >= radius) & (radii < max(RING * radius, radius + 1.5 * cell))
        kernel = disk / disk.sum() - ring / ring.sum()
        scores = fft.irfft2(spectrum * fft.rfft2(kernel / np.sqrt((kernel**2).sum())), excess.shape)
        scores[radii < max(0.6 * radius, 3 * cell)] = -np.inf
        # Both sidebands score alike, so rounding must not choose between them.
        row, column = np.unravel_index(scores[: len(scores) // 2 + 1].argmax(), excess.shape)
        if scores[row, column] > best_score:
            centre = wrap(int(row) / excess.shape[0]), wrap(int(column) / excess.shape[1])
            best, best_score = Pupil(*centre, radius), float(scores[row, column])
        radius *= RADIUS_RATIO
    return best, best_score


def _island_contrast(excess: np.ndarray, pupil: Pupil) -> float:
    """The step down from the disk on its weakest side. A plain image's streaks and lobes run on to the origin."""
    radii, cell = distance(excess.shape, pupil), 1 / min(excess.shape)
    ring = (radii >= pupil.radius) & (radii < max(RING * pupil.radius, pupil.radius + 2.5 * cell))
    ring &= distance(excess.shape, twin(pupil)) > pupil.radius
    sectors = np.round(np.arctan2(*offsets(excess.shape, pupil)) * SECTORS / (2 * np.pi)).astype(int) % SECTORS
    counts = np.bincount(sectors[ring], minlength=SECTORS)
    sides = np.bincount(sectors[ring], excess[ring], SECTORS) / np.maximum(counts, 1)
    return float(excess[radii < pupil.radius].mean() - sides[counts >= counts.max() / 2].max())


def _unevenness(excess: np.ndarray, pupil: Pupil, scatter: float) -> float:
    """How much the rest of the spectrum rises and falls, beyond what noise does."""
    clear = clear_of_sidebands(excess.shape, pupil, (RING - 1) * pupil.radius)
    if clear.sum() < 16:
        return 0.0
    rest = np.where(clear, excess - excess[clear].mean(), 0)
    # Noise is uncorrelated three cells apart, even after the blur.
    shared = np.mean([(rest * np.roll(rest, 3, axis)).sum() for axis in (0, 1)]) / clear.sum()
    return float(np.sqrt(max(shared - scatter**2 / np.sqrt(clear.sum()), 0)))
