"""Find a Fresnel hologram's object by its sharp edges, even where it is no brighter than the halo.

Focusing blurs the halo alike on both sides of zero frequency, and the twin twice as much. So an edge in the focused
spectrum that has no like on the opposite side is the object's.
"""

from typing import NamedTuple

import numpy as np
from numpy import fft

from napari_clamp.model import Pupil
from napari_clamp.optics import focus
from napari_clamp.optics.disk import centre_of, distance, mirrored
from napari_clamp.optics.pupil.binning import blurred, coarsened
from napari_clamp.optics.spectrum import summed_power

DEVIATIONS = 3.0
LEAST_STEP = 0.25  # in log power
FEWEST_CELLS = 12  # in one outline
FAINTEST_EDGE = 0.004  # of the bright parts' power; below it lie their streaks
FAINTEST_PART = 0.04  # the same for a part that stands alone; below it lie the copies that JPEG makes
SEARCHED_SIDE = 512  # pixels
WIDEST_BLUR = 0.4  # of the spectrum


class Guess(NamedTuple):
    curvature: float
    doubt: float  # how far off it may be
    cells: np.ndarray


def rough_focus(holograms: np.ndarray) -> Guess | None:
    """The curvature that gives the true image most edges, or None if none gives it many."""
    top, left = (max(size - SEARCHED_SIDE, 0) // 2 for size in holograms.shape[1:])
    part = holograms[:1, top : top + SEARCHED_SIDE, left : left + SEARCHED_SIDE]
    v, u = (np.arange(size) - size // 2 for size in part.shape[1:])

    def spectrum(curvature: float) -> np.ndarray:
        return summed_power(fft.fft2(part * focus.lens(v[:, None], u[None], curvature)))

    cells = max(_cells(spectrum(0)).shape)
    step = 1 / (cells * max(part.shape))  # a blur of one cell
    tried = -step * np.arange(1, WIDEST_BLUR * cells)
    scores = np.array([_edginess(_cells(spectrum(curvature))) for curvature in tried])
    if not scores.size or scores.max() <= 4 * np.median(scores):
        return None
    best = float(tried[scores.argmax()])
    found = outlined_cells(spectrum(best))
    return Guess(best, 2 * step, found) if found.any() else None


def outlined_cells(power: np.ndarray) -> np.ndarray:
    """The coarse cells of a focused power spectrum that lie between sharp edges, in FFT order."""
    from scipy import ndimage

    level = _cells(power)
    if (edges := _edges(level) > 0).sum() < FEWEST_CELLS:
        return np.zeros_like(edges)
    near = ndimage.maximum_filter(blurred(level), 3, mode="wrap")
    bright = np.quantile(near[edges], 0.9)
    fy, fx = centre_of(edges * near)
    # The twin's blurred rim is steep too where it meets the noise, but it is dim, and on the other side.
    is_own = distance(level.shape, Pupil(fy, fx, 0)) < distance(level.shape, Pupil(-fy, -fx, 0))
    # A faint edge must bound an area, which a streak has not.
    area = ndimage.maximum_filter(ndimage.minimum_filter(level, 3, mode="wrap"), 5, mode="wrap")
    edges &= is_own & (
        (near > 0.25 * bright) | (area > np.maximum(FAINTEST_EDGE * bright, 2 * np.quantile(level, 0.1)))
    )
    # With the object in the middle, the spectrum's edge cuts none of it.
    shift = [size // 2 - round(at * size) for at, size in zip((fy, fx), level.shape, strict=True)]
    edges, near = np.roll(edges, shift, (0, 1)), np.roll(near, shift, (0, 1))
    parts, count = ndimage.label(ndimage.maximum_filter(edges, 5))
    is_cliff = near > 0.6 * ndimage.maximum_filter(near, 7)  # a blurred rim goes on rising
    inside = np.zeros_like(edges)
    for number in range(1, count + 1):
        part = edges & (parts == number)
        if (part & is_cliff & (near > FAINTEST_PART * bright)).sum() >= FEWEST_CELLS:
            inside |= _between(part) | _between(part.T).T
    inside = np.roll(inside, np.negative(shift), (0, 1))
    # An edge is seen from both its sides. Neither the dark one nor a faint, thin line is the object's.
    is_lit = level > np.maximum(0.25 * ndimage.maximum_filter(level, 3, mode="wrap"), FAINTEST_PART * bright)
    inside &= is_lit | ndimage.minimum_filter(inside, 3, mode="wrap")
    return inside & (distance(level.shape) > 3 / min(level.shape))


def _cells(power: np.ndarray) -> np.ndarray:
    return coarsened(power / (power.mean() or 1) + 1e-6, fewest_bins=4)


def _edges(level: np.ndarray) -> np.ndarray:
    """How far each cell's step in log power exceeds what chance and the opposite side explain, or zero."""
    from scipy import ndimage

    step = np.hypot(*(ndimage.sobel(np.log(level), axis, mode="wrap") for axis in (0, 1))) / 4
    chance = np.median(step) / np.sqrt(np.log(4))  # of one component, as the two make a Rayleigh variable
    opposite = np.maximum(blurred(mirrored(step)), mirrored(step))
    return np.maximum(step - 1.5 * opposite - max(DEVIATIONS * chance, LEAST_STEP), 0)


def _edginess(level: np.ndarray) -> float:
    """Bright edges count for most, as a blurred rim is steep only at its foot."""
    from scipy import ndimage

    near = ndimage.maximum_filter(level, 3, mode="wrap")
    return float((_edges(level) * np.minimum(near / np.quantile(near, 0.99), 1)).sum())


def _between(mask: np.ndarray) -> np.ndarray:
    """In each column, from the first cell of the mask to the last."""
    return np.logical_or.accumulate(mask) & np.logical_or.accumulate(mask[::-1])[::-1]
