"""Find the aperture in complex data, which has one sideband and no halo. It may well fill the array."""

from collections.abc import Callable

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.model import Pupil
from napari_clamp.optics.disk import centre_of, distance, inside, offsets
from napari_clamp.optics.pupil.binning import blurred, relative_scatter
from napari_clamp.optics.pupil.disk_search import SIGNIFICANCE
from napari_clamp.optics.pupil.edge_fit import fit_edge
from napari_clamp.optics.pupil.shapes import Aperture, bounding, fit_aperture

FEWEST_SAMPLES = 8
EMPTY = 1e-10  # of the mean power: what rounding leaves where a window set the data to zero
SPIKES = 16  # bins; the smallest pupil has more
CLIFF = 4.0  # the power just inside an edge over that just outside, from which it can only be an aperture's
LEFT_OUT = 0.4  # of the power in an aperture: the most that a halo beside it may hold
NOISE_ALONE = 1.3  # the power outside an aperture over the darkest voxels', up to which it holds no signal


def find_aperture(
    power: np.ndarray, filled: np.ndarray, wanted: str | None, darkest: Callable[[Aperture], float]
) -> tuple[np.ndarray, str]:
    """The aperture within the `filled` bins, and its shape. `darkest` gives the noise that its image shows."""
    if wanted == "whole" or not _is_rectangle(filled):
        return filled, _shape_of(filled)  # it was windowed by the aperture itself
    disk = _disk_above_noise(power, filled)
    if not (rest := filled & ~disk).any():
        if wanted is None:
            return filled, _shape_of(filled)
        disk, rest = inside(power.shape, outline(filled, "whole")[0]), filled
    start = Aperture(disk, bounding(disk, Pupil(*centre_of(disk), 0.0)), "disk")
    floor = np.quantile(blurred(power)[rest], 0.3)
    best = fit_aperture(power - floor, start, filled, wanted)
    best = best._replace(mask=best.mask & filled)
    if wanted or _ends_at_an_edge(power, best, filled, darkest):
        return best.mask, best.shape
    return filled, _shape_of(filled)


def _ends_at_an_edge(
    power: np.ndarray, aperture: Aperture, filled: np.ndarray, darkest: Callable[[Aperture], float]
) -> bool:
    """A beam's profile or a taper also makes the middle brighter, but what lies outside it is signal."""
    mask, near = aperture.mask, blurred(aperture.mask.astype(float), 2)
    inner, outer, outside = power[mask & (near < 1)], power[filled & ~mask & (near > 0)], power[filled & ~mask]
    if not (inner.size and outer.size):
        return False
    floor, doubt = np.median(blurred(power)[filled & ~mask]), 3 * outer.std() / np.sqrt(outer.size)
    if inner.mean() > CLIFF * outer.mean():
        # By the level at its rim, as a smooth scene's peak in the middle outweighs all of its detail.
        held = min(power[mask].mean(), np.median(inner)) - floor
        return bool((outside - floor).sum() < LEFT_OUT * held * mask.sum())
    is_step = outer.mean() - floor - doubt < (inner.mean() - floor) / 4
    return bool(is_step and outside.mean() < NOISE_ALONE * darkest(aperture))


def _shape_of(mask: np.ndarray) -> str:
    if _is_rectangle(mask):
        return "whole" if mask.mean() > 0.98 else "rectangle"
    y, x = offsets(mask.shape, Pupil(*centre_of(mask), 0.0))
    radii = np.hypot(*(axis / (abs(axis * mask).max() or 1) for axis in (y, x)))
    if mask[radii < 0.95].mean() > 0.98 and not mask[radii > 1.15].any():
        return "disk"
    hole = radii[mask].min()
    is_ring = 0 < hole < 0.85 and mask[(radii > hole + 0.05) & (radii < 0.95)].mean() > 0.98
    return "ring" if is_ring and not mask[radii > 1.15].any() else "mask"


def without_spikes(power: np.ndarray) -> np.ndarray:
    """A box cut from a hologram's spectrum may take in zero frequency, which outweighs the whole pupil."""
    brightest = np.sort(power, axis=None)[-SPIKES:]
    return np.minimum(power, 4 * brightest[0]) if brightest[0] > EMPTY * power.mean() else power


def _disk_above_noise(power: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """The disk that stands highest above the rest of the filled bins, or else all of them."""
    rows, columns = _run(filled.sum(axis=1) > 0), _run(filled.sum(axis=0) > 0)
    if (side := min(len(rows), len(columns))) < FEWEST_SAMPLES:
        return filled
    best, best_score = filled, SIGNIFICANCE * relative_scatter(power[np.ix_(rows, columns)])
    # The pupil is round in cycles per pixel, or else in bins, which shows in the square at the box's middle.
    for lengths in dict.fromkeys([(len(rows), len(columns)), (side, side)]):
        middles = (run[len(run) // 2 - n // 2 :][:n] for run, n in zip((rows, columns), lengths, strict=True))
        part = np.ix_(*map(np.fft.ifftshift, middles))
        disk = np.zeros_like(filled)
        disk[part] = inside(power[part].shape, fit_edge(power[part], _first_guess(power[part]), hologram=False).pupil)
        if (rest := filled & ~disk).any() and disk.any():
            step = (power[disk].mean() - power[rest].mean()) / power[filled].mean()
            if (score := step / np.sqrt(1 / disk.sum() + 1 / rest.sum())) > best_score:
                best, best_score = disk, score
    return best


def _is_rectangle(mask: np.ndarray) -> bool:
    return bool(mask.sum() >= 0.98 * mask.any(axis=0).sum() * mask.any(axis=1).sum())


def _extent(occupied: np.ndarray) -> float:
    """The share of an axis from the first occupied index to the last."""
    run = _run(occupied)
    return float((run[-1] - run[0]) % len(occupied) + 1) / len(occupied)


def _run(occupied: np.ndarray) -> np.ndarray:
    """The occupied indices in order round the circle; from the most negative frequency if all are."""
    indices = np.fft.fftshift(np.arange(len(occupied)))[np.fft.fftshift(occupied)]
    return np.roll(indices, -((indices - np.roll(indices, 1)) % len(occupied)).argmax())


def _first_guess(power: np.ndarray) -> Pupil:
    """The disk about the centre of power that best splits bright from dark."""
    centre = Pupil(*centre_of(power), 0.0)
    radii = distance(power.shape, centre).ravel()
    order = radii.argsort()
    amplitude = np.sqrt(power.ravel()[order])
    within = np.arange(1, power.size)
    split = (amplitude - amplitude.mean()).cumsum()[:-1] / np.sqrt(within * within[::-1])
    return centre._replace(radius=float(np.clip(radii[order[split.argmax()]], 2 / min(power.shape), 0.55)))


def outline(aperture: np.ndarray, shape: str) -> tuple[Pupil, tuple[int, int]]:
    """The disk that stands for an aperture, and the frame in whose spectrum it is round."""
    centre = Pupil(*centre_of(aperture), 0.0)
    if shape == "ring":  # its outline is that of the disk with no hole
        radii = distance(aperture.shape, centre)
        aperture = aperture | (radii < np.median(radii[aperture]))
    elif shape == "mask":
        centre = bounding(aperture, centre)
    if shape not in ("disk", "ring"):
        reach_y, reach_x = (_extent(aperture.sum(axis=axis) > 0) / 2 for axis in (1, 0))
    else:  # an ellipse's semi-axis is twice its standard deviation
        reach_y, reach_x = (
            2 * np.sqrt((aperture * offset**2).sum() / aperture.sum()) for offset in offsets(aperture.shape, centre)
        )
    height, width = aperture.shape
    if min(reach_y * height, reach_x * width) < 1.5:
        raise InputError("the complex frames are zero but for a line or a point, too small to be a pupil.")
    if abs(reach_y - reach_x) * min(height, width) < 0.5:
        return centre._replace(radius=float(np.sqrt(reach_y * reach_x))), (height, width)
    radius = float(min(reach_y, reach_x))
    return centre._replace(radius=radius), (round(height * reach_y / radius), round(width * reach_x / radius))
