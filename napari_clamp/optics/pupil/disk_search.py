"""Guess where a diffuse target's pupil is: the flat disk that stands highest above the ring round it."""

from collections.abc import Iterator

import numpy as np
from numpy import fft

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import ORIGIN, distance, inside, offsets, twin, twin_distance, wrap
from napari_clamp.optics.pupil.binning import blurred, coarsened, relative_scatter, round_part

RADIUS_RATIO = 1.15  # between the radii tried
RING = 1.6  # the ring's outer radius over the disk's
SIGNIFICANCE = 5.5  # standard deviations
SECTORS = 8
LEAKAGE = 0.05  # of a bright pupil's power, above the skirt that the frame's edges spread round it


def guess_disks(power: np.ndarray) -> Iterator[Pupil]:
    """Disks of a positive power spectrum that chance does not explain, the likeliest first."""
    cells = coarsened(power)
    guesses = _search(cells)
    yield from guesses
    if guesses:
        disk = blurred(cells)[inside(cells.shape, guesses[0]) & (distance(cells.shape) > 0.05)]
        if disk.size and (skirt := LEAKAGE * np.quantile(disk, 0.95)) > np.quantile(cells, 0.1):
            yield from _search(cells + skirt)


def is_island(power: np.ndarray, pupil: Pupil, *, without_halo: bool) -> bool:
    """Whether the spectrum falls away on every side of the disk, as it does not along a band or up a slope."""
    level, scatter = _level(coarsened(power))
    return _falls_all_round(level - round_part(level) if without_halo else level, pupil, scatter)


def _level(cells: np.ndarray) -> tuple[np.ndarray, float]:
    """Log power, in which a region counts for more than a peak, and the scatter of one cell."""
    scatter = relative_scatter(cells)
    # The logarithm of barely averaged power has a long tail, which would hide a faint disk.
    return np.log(blurred(cells) if scatter > 0.3 else cells), scatter


def _search(cells: np.ndarray) -> list[Pupil]:
    level, scatter = _level(cells)
    excess = level - round_part(level)
    ranked = [pupil for score, pupil in sorted(_best_disks(excess), reverse=True) if score > SIGNIFICANCE * scatter]
    # One large disk may cover both sidebands, so also try the best that is clear of its twin.
    apart = [pupil for pupil in ranked if twin_distance(pupil) > 1.7 * pupil.radius]
    return list(dict.fromkeys(ranked[:1] + apart[:1]))


def _best_disks(excess: np.ndarray) -> Iterator[tuple[float, Pupil]]:
    """For each radius, the disk with the greatest step above its ring, over its error for cells of unit scatter."""
    radii, spectrum = distance(excess.shape), fft.rfft2(excess.astype(np.float32))
    twins = np.hypot(*(wrap(2 * offset) for offset in offsets(excess.shape, ORIGIN)))
    radius, cell = 1.5 / min(excess.shape), 1 / min(excess.shape)
    while radius < 0.36:
        disk, ring = radii < radius, (radii >= radius) & (radii < max(RING * radius, radius + 1.5 * cell))
        kernel = (disk / disk.sum() - ring / ring.sum()).astype(np.float32)
        scores = fft.irfft2(spectrum * fft.rfft2(kernel / np.linalg.norm(kernel)), excess.shape)
        scores *= np.sqrt(np.minimum(0.5 + twins / (4 * radius), 1))  # cells shared with the twin count once
        scores[radii < max(0.5 * radius, 3 * cell)] = -np.inf
        # Both sidebands score alike, so rounding must not choose between them.
        row, column = np.unravel_index(scores[: len(scores) // 2 + 1].argmax(), excess.shape)
        centre = wrap(int(row) / excess.shape[0]), wrap(int(column) / excess.shape[1])
        yield float(scores[row, column]), Pupil(*centre, radius)
        radius *= RADIUS_RATIO


def _falls_all_round(level: np.ndarray, pupil: Pupil, scatter: float) -> bool:
    radii, cell = distance(level.shape, pupil), 1 / min(level.shape)
    ring = (radii >= pupil.radius) & (radii < max(RING * pupil.radius, pupil.radius + 2.5 * cell))
    ring &= distance(level.shape, twin(pupil)) > pupil.radius
    if not (ring.any() and (radii < pupil.radius).any()):
        return False
    sectors = np.round(np.arctan2(*offsets(level.shape, pupil)) * SECTORS / (2 * np.pi)).astype(int) % SECTORS
    counts = np.bincount(sectors[ring], minlength=SECTORS)
    sides = np.bincount(sectors[ring], level[ring], SECTORS)[counts > 0] / counts[counts > 0]
    height = level[radii < pupil.radius].mean()
    step = height - np.median(sides)
    drops = height - sides + 2.5 * scatter / np.sqrt(counts[counts > 0])
    return bool(step > 0 and drops.min() > 0.4 * step)
