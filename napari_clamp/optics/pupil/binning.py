"""A power spectrum averaged down to a size that can be searched whole, and the statistics of its cells."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from napari_clamp.optics.disk import distance

MOST_CELLS = 128  # a side


def coarsened(power: np.ndarray, fewest_bins: int = 1) -> np.ndarray:
    for axis, size in enumerate(power.shape):
        if size > MOST_CELLS or fewest_bins > 1:
            # Each cell averages the bins nearest to it, as many for every cell so that all scatter alike.
            width = max(round(size / MOST_CELLS), fewest_bins)
            count = min(MOST_CELLS, size // width)
            starts = np.round(np.arange(count) * size / count - (width - 1) / 2).astype(int)
            power = power.take(starts[:, None] + np.arange(width), axis, mode="wrap").mean(axis + 1)
    return power


def resampled(cells: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The nearest cell's value for each bin of another grid. Both are in FFT order."""
    rows, columns = (
        np.round(np.arange(size) * count / size).astype(int) % count
        for size, count in zip(shape, cells.shape, strict=True)
    )
    return cells[np.ix_(rows, columns)]


def blurred(values: np.ndarray, reach: int = 1) -> np.ndarray:
    """The mean over `reach` cells each way, wrapping round."""
    for axis in (0, 1):
        values = reduce(np.add, (np.roll(values, step, axis) for step in range(-reach, reach + 1))) / (2 * reach + 1)
    return values


def relative_scatter(power: np.ndarray) -> float:
    """Standard deviation over mean of one bin, from how neighbours differ."""
    first, second = power[1:, 1:], power[:-1, :-1]
    # For a mean of k exponential variables, this variance is 1 / (2 k + 1).
    variance = float(np.mean(((first - second) / (first + second)) ** 2))
    return (2 * variance / max(1 - variance, 0.1)) ** 0.5


def round_part(level: np.ndarray) -> np.ndarray:
    """What depends only on the distance from zero frequency, as the halo does: the lower quartile of each ring."""
    radii = distance(level.shape)
    rings = np.round(radii * min(level.shape)).astype(int).ravel()
    counts = np.bincount(rings)
    ordered = level.ravel()[np.lexsort((level.ravel(), rings))]
    present = counts > 0
    picks = (np.cumsum(counts) - counts + counts // 4)[present]
    middles = np.bincount(rings, radii.ravel())[present] / counts[present]
    return np.interp(radii, middles, ordered[picks])


def without_streaks(power: np.ndarray) -> np.ndarray:
    """Replace an axis that row or column noise has lit up by its neighbours, sparing any peak on it."""
    power = power.copy()
    for view in (power, power.T):
        line, beside = view[0], (view[1] + view[-1]) / 2
        ratio = line / beside
        if (typical := np.median(ratio)) > 1 + 4 * relative_scatter(view[1:8]) / np.sqrt(len(line)) + 0.02:
            view[0] = np.where(line > 20 * np.maximum(typical * beside, np.median(line)), line, beside)
    return power
