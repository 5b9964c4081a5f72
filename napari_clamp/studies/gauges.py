"""What is read off a challenge scene. Each takes a volume that is aligned with its truth already."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import distance_transform_edt

from napari_clamp.analysis import best_scale
from napari_clamp.simulation.challenges import BAR_WIDTHS, PATCH_REFLECTIVITIES, SHEET_GAPS

NEAR = 4  # voxels at q = 2: two resolution cells
RAYLEIGH_DIP = 1 - 8 / np.pi**2  # between two returns one resolution cell apart


def stray_share(volume: np.ndarray, truth: np.ndarray) -> float:
    """The share of the reflectivity that lies over NEAR voxels from any surface."""
    total = volume.sum(dtype=float)
    return float(volume[distance_transform_edt(truth == 0) > NEAR].sum(dtype=float) / total) if total else 0.0


def patch_ratios(volume: np.ndarray, truth: np.ndarray) -> list[float]:
    """Each patch's mean reflectivity away from its edges, over the first one's."""
    inside = distance_transform_edt(truth.any(axis=0)) > len(truth[0]) / 24
    surface, true = _on_surface(volume, truth), truth.sum(axis=0)
    means = [float(surface[inside & np.isclose(true, level, rtol=0.01)].mean()) for level in PATCH_REFLECTIVITIES]
    return [mean / means[0] if means[0] else float("nan") for mean in means]


def bar_contrasts(volume: np.ndarray, truth: np.ndarray) -> list[float]:
    """(bars - gaps) / (bars + gaps) for each of BAR_WIDTHS, over the truth's: 1 is perfect and 0 is unresolved."""
    surface, true = _on_surface(volume, truth), truth.sum(axis=0)

    def contrast(image: np.ndarray, bars: np.ndarray) -> float:
        light, dark = np.average(image, weights=bars), np.average(image, weights=1 - bars)
        return float((light - dark) / (light + dark)) if light + dark else 0.0

    windows = _band_interiors(len(BAR_WIDTHS), len(true))
    return [contrast(surface[window], true[window]) / contrast(true[window], true[window]) for window in windows]


def sheet_dips(volume: np.ndarray, gaps: Sequence[float] = SHEET_GAPS) -> list[float]:
    """For each gap, how far the return falls between the sheets, as a share of the weaker: the median pixel's."""
    near, dips = len(volume) // 2, []
    for gap, (rows, columns) in zip(gaps, _band_interiors(len(gaps), volume.shape[1]), strict=True):
        # Any voxel may be the valley, so a pair of peaks that is a voxel out of place still counts.
        span = volume[:, rows, columns].take(range(near - 1, near + int(np.ceil(gap)) + 2), axis=0, mode="wrap")
        weaker = np.minimum(np.maximum.accumulate(span), np.maximum.accumulate(span[::-1])[::-1])
        # A ripple beside a single merged peak is no second surface.
        counts = weaker > 0.25 * span.max(axis=0)
        dip = 1 - np.divide(span, weaker, out=np.ones_like(span), where=counts)
        dips.append(float(np.median(dip.max(axis=0))))
    return dips


def least_resolved(sizes: Sequence[float], scores: Sequence[float], needed: float) -> float:
    """The least of the rising `sizes` from which every score reaches `needed`; NaN if the largest fails."""
    return next((size for index, size in enumerate(sizes) if min(scores[index:]) >= needed), float("nan"))


def pixel_errors(volume: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Each column's squared error after the best scale, over its energy and the truth's: from 0 to 1."""
    volume = volume * best_scale(volume, truth)
    energy = np.sum(volume**2 + truth**2, axis=0)
    return np.divide(np.sum((volume - truth) ** 2, axis=0), energy, out=np.zeros_like(energy), where=energy > 0)


def _on_surface(volume: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Column sums near the true surface alone, so that haze elsewhere does not count."""
    return np.sum(volume, axis=0, where=distance_transform_edt(truth == 0) <= NEAR)


def _band_interiors(count: int, side: int) -> Iterator[tuple[slice, slice]]:
    for band in range(count):
        rows = slice(round((band + 0.2) * side / count), round((band + 0.8) * side / count))
        yield rows, slice(round(0.125 * side), round(0.875 * side))
