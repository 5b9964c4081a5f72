"""Focusing, as a quadratic phase exp(iπ curvature (v² + u²)) across the pupil."""

import math
from typing import NamedTuple

import numpy as np
from numpy import fft

from napari_clamp.model import Focus
from napari_clamp.optics.disk import power
from napari_clamp.optics.grid import fast_size
from napari_clamp.optics.pupil.binning import resampled

SEARCHED_SAMPLES = 2**17  # about as many as the search and the preview work on
MOST_SLICES = 24
STEP = 1.5  # resolution cells of blur between the curvatures that are tried
FURTHEST_WALK = 40  # steps
SIGNIFICANCE = 5.0  # standard deviations
PREVIEW_SIDE = 512


class Sharpest(NamedTuple):
    curvature: float
    is_clear: bool  # the image is sharper there than elsewhere by more than speckle explains


def lens(v: np.ndarray, u: np.ndarray, curvature: float) -> np.ndarray:
    """The phase factor, as complex64 (y, x)."""
    along_y, along_x = (np.exp(1j * np.pi * curvature * axis**2).astype(np.complex64) for axis in (v, u))
    return along_y * along_x


def brightest_slices(samples: np.ndarray) -> np.ndarray:
    """The pupil fields of the depths that hold most light, from (look, frame, y, x), as (slice, y, x)."""
    count = int(np.clip(SEARCHED_SAMPLES // samples[0, 0].size, 1, MOST_SLICES))
    by_depth = fft.ifft(samples[: min(count, max(2, count // samples.shape[1]))], axis=1, norm="ortho")
    slices = by_depth.reshape(-1, *samples.shape[2:])
    return slices[np.argsort([-np.vdot(one, one).real for one in slices], kind="stable")[:count]]


def blur(v: np.ndarray, u: np.ndarray, curvature: float) -> float:
    """Over how many resolution cells this curvature spreads a point."""
    return abs(curvature) * float(max(np.ptp(v), np.ptp(u))) ** 2


def widest_curvature(v: np.ndarray, u: np.ndarray) -> float:
    """The one that spreads a point over the whole field."""
    return max(v.size, u.size) / blur(v, u, 1.0)


def sharpest(
    slices: np.ndarray,
    v: np.ndarray,
    u: np.ndarray,
    region: np.ndarray | None = None,
    known: tuple[float, float] | None = None,
) -> Sharpest:
    """The curvature that makes the slices' images sparsest, within `region`: a mask over the field, on any grid.

    A small aperture has a long depth of focus. So the whole range is searched with the middle of the pupil, and the
    best place is narrowed down with more and more of it. A `known` curvature and its doubt replace that search.
    """
    size = max(v.size, u.size)
    best, reach, is_clear = 0.0, widest_curvature(v, u), None
    side = max(64, round(8 * math.sqrt(size)))
    if known:
        (best, reach), is_clear, side = known, True, 2 * side
    while True:
        side = size if side > 0.7 * size else side
        rows, columns = _middle(v.size, side), _middle(u.size, side)
        spread = _Spread(slices[:, rows, columns], v[rows], u[:, columns], region)
        step = STEP / blur(v[rows], u[:, columns], 1.0)
        tried = best + step * np.arange(-math.ceil(reach / step), math.ceil(reach / step) + 1)
        costs = {float(curvature): spread(curvature) for curvature in tried}
        if is_clear is None:
            is_clear = bool(np.median(list(costs.values())) - min(costs.values()) > SIGNIFICANCE * spread.chance)
        best, reach = _downhill(costs, spread, step), 1.5 * step
        if side == size or not is_clear:
            break
        side *= 2
    near = step * np.linspace(-1, 1, 5)
    bowl, slope, _ = np.polyfit(near / step, [spread(best + change) for change in near], 2)
    return Sharpest(float(best + step * (np.clip(-slope / (2 * bowl), -1, 1) if bowl > 0 else 0)), is_clear)


def _downhill(costs: dict[float, float], spread: "_Spread", step: float) -> float:
    """The curvature of least cost, after trying further ones for as long as it lies near an end."""
    for _ in range(FURTHEST_WALK):
        best, low, high = min(costs, key=costs.__getitem__), min(costs), max(costs)
        if low + 2.5 * step < best < high - 2.5 * step:
            break
        further = low - step if best - low < high - best else high + step
        costs[further] = spread(further)
    return min(costs, key=costs.__getitem__)


def preview(focus: Focus, curvature: float) -> np.ndarray:
    """A quick (y, x) intensity image of the whole field, at another curvature."""
    rows, columns = _middle(focus.v.size, PREVIEW_SIDE), _middle(focus.u.size, PREVIEW_SIDE)
    part = focus.slices[:, rows, columns], focus.v[rows], focus.u[:, columns]
    return _images(*part, curvature - focus.curvature).sum(axis=0)


def _image_shape(slices: np.ndarray) -> list[int]:
    # Padded, or a point would seem sharper on a sample than between two. Among very many, that evens out.
    return [fast_size(1.5 * size) if slices[0].size <= SEARCHED_SAMPLES else size for size in slices.shape[1:]]


def _images(slices: np.ndarray, v: np.ndarray, u: np.ndarray, curvature: float) -> np.ndarray:
    return power(fft.ifft2(slices * lens(v, u, curvature), _image_shape(slices), norm="ortho"))


class _Spread:
    """The negative log likelihood with every pixel's variance free, which is least for a sparse image."""

    def __init__(self, slices: np.ndarray, v: np.ndarray, u: np.ndarray, region: np.ndarray | None) -> None:
        self._pupil = slices, v, u
        self._region = ... if region is None else resampled(region, _image_shape(slices))
        # How far speckle alone moves it.
        self.chance = 0.6 / math.sqrt(slices.size * (1 if region is None else region.mean()))

    def __call__(self, curvature: float) -> float:
        images = _images(*self._pupil, curvature)[:, self._region]
        return float(np.log(images / (images.mean() + 1e-30) + 0.3).mean(dtype=float))


def _middle(size: int, most: int) -> slice:
    start = max(size // 2 - most // 2, 0)
    return slice(start, start + most)
