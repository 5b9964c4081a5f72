"""The aperture's outline: a disk unless the spectrum shows a ring, a rectangle or some other mask."""

from typing import NamedTuple

import numpy as np

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import distance, inside, offsets, wrap
from napari_clamp.optics.local_statistics import robust_deviation, trend_terms
from napari_clamp.optics.pupil.binning import blurred

SIGNIFICANCE = 5.0  # standard deviations
LEAST_CHANGE = 0.01  # of the disk's area
DARK = 0.2  # of the aperture's level: what leakage may leave in a bin that is outside it
UNEVEN = 0.25  # rms over the mean, beyond chance and a gentle slope, up to which an aperture counts as flat
UNCLEAR = 0.08  # the most bins, over the lit ones, that may be half lit if each is to be judged by itself
PATCHES = 6


class Aperture(NamedTuple):
    mask: np.ndarray  # bool, in FFT order
    pupil: Pupil  # its centre, and half its width
    shape: str

    @classmethod
    def disk(cls, shape: tuple[int, ...], pupil: Pupil) -> "Aperture":
        return cls(inside(shape, pupil), pupil, "disk")


def fit_aperture(excess: np.ndarray, disk: Aperture, usable: np.ndarray, wanted: str | None = None) -> Aperture:
    """The outline that best holds the power above the floor, `excess`, starting from a disk.

    A diffuse target lights its aperture evenly. So another outline replaces the disk only if it is flat, and
    what it leaves out is dark.
    """
    if wanted == "disk" or not disk.mask.any() or (step := np.quantile(blurred(excess)[disk.mask], 0.75)) <= 0:
        return disk
    level = excess / step
    evidence = (level - 0.5).clip(-1, 1) * usable
    ring, rectangle = _ring(evidence, disk), _rectangle(evidence, disk.pupil)
    if wanted:
        return ring if wanted == "ring" else rectangle
    best = disk
    for other in (ring, rectangle, _free_mask(level, usable, disk)):
        if other and _is_better(other.mask, best.mask, level, evidence, usable) and is_flat(excess, other):
            best = other
    return best


def is_flat(excess: np.ndarray, aperture: Aperture) -> bool:
    """Whether the power in the aperture is even, but for speckle and the camera's loss of contrast."""
    y, x = (np.broadcast_to(axis, excess.shape)[aperture.mask] for axis in offsets(excess.shape, aperture.pupil))
    y, x, values = y / aperture.pupil.radius, x / aperture.pupil.radius, excess[aperture.mask]
    if values.size < 4 * PATCHES**2 or values.mean() <= 0:
        return bool(values.size and values.mean() > 0)
    design = np.stack(trend_terms(y, x, 1), 1)
    rest = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    row, column = (((axis + 1) / 2 * PATCHES).astype(int).clip(0, PATCHES - 1) for axis in (y, x))
    counts, sums = np.bincount(row * PATCHES + column), np.bincount(row * PATCHES + column, rest)
    between = (sums**2 / counts.clip(1)).sum() / values.size
    chance = 2 * (rest.var() - between) * np.count_nonzero(counts) / values.size
    return bool(between - chance < (UNEVEN * values.mean()) ** 2)


def bounding(mask: np.ndarray, near: Pupil) -> Pupil:
    """The middle of a mask's bounding box, and half its longer side."""
    middles, halves = [], []
    for axis, offset in enumerate(offsets(mask.shape, near)):
        held = offset.ravel()[mask.any(axis=1 - axis)]
        middles.append(float(wrap(near[axis] + (held.min() + held.max()) / 2)))
        halves.append(float(np.ptp(held) + 1 / mask.shape[axis]) / 2)
    return Pupil(middles[0], middles[1], max(halves))


def _is_better(new: np.ndarray, old: np.ndarray, level: np.ndarray, evidence: np.ndarray, usable: np.ndarray) -> bool:
    added, removed = new & ~old & usable, old & ~new & usable
    changed = int(added.sum() + removed.sum())
    if changed < max(LEAST_CHANGE * old.sum(), 8) or new.sum() < 0.1 * old.sum():
        return False
    scatter = float(evidence[new & usable].std())
    is_sure = evidence[added].sum() - evidence[removed].sum() > max(SIGNIFICANCE * scatter * changed**0.5, changed / 5)
    is_dark = removed.sum() < 0.2 * changed or level[removed].mean() < DARK
    is_like_the_rest = not added.any() or level[added].mean() < 1.6
    rim = (blurred(new.astype(float), 2) > 0) & (blurred(new.astype(float)) == 0) & usable
    has_edge = not rim.any() or level[rim].mean() < DARK / 2 + 3 * level[rim].std() / np.sqrt(rim.sum())
    return bool(is_sure and is_dark and is_like_the_rest and has_edge)


def _ring(evidence: np.ndarray, disk: Aperture) -> Aperture:
    radii = distance(evidence.shape, disk.pupil)
    within = radii < 0.9 * disk.pupil.radius
    steps, groups = np.unique(radii[within].round(9), return_inverse=True)
    hole = steps[np.bincount(groups, evidence[within]).cumsum().argmin()] if within.any() else -1
    return Aperture(disk.mask & (radii > hole + 1e-8), disk.pupil, "ring")


def _rectangle(evidence: np.ndarray, disk: Pupil) -> Aperture:
    """Each pair of sides in turn moves to where it encloses most evidence."""
    places = [offset.ravel() for offset in offsets(evidence.shape, disk)]
    spans = [abs(place) < 0.7 * disk.radius for place in places]
    for axis in (0, 1, 0, 1, 0, 1):
        order = places[axis].argsort()
        profile = evidence.compress(spans[1 - axis], 1 - axis).sum(1 - axis)[order]
        totals = np.concatenate([[0], profile.cumsum()])
        stop = max(int((totals - np.minimum.accumulate(totals)).argmax()), 1)
        start = stop - 1 - int(totals[stop - 1 :: -1].argmin())
        spans[axis] = np.isin(np.arange(len(order)), order[start:stop])
    mask = np.outer(*spans)
    return Aperture(mask, bounding(mask, disk), "rectangle")


def _free_mask(level: np.ndarray, usable: np.ndarray, disk: Aperture) -> Aperture | None:
    """Bin by bin, as for a spider or a row of mirrors, where enough frames were averaged to allow it."""
    if (dark := level[usable & ~disk.mask]).size and robust_deviation(dark) > DARK / 2:
        return None
    lit = usable & (level > 1.75 * DARK)
    lit &= disk.mask | (blurred(lit.astype(float)) > 0.4)  # a lone peak is a stray fringe
    if not lit.any() or (disk.mask & (level > DARK) & (level < 2.25 * DARK)).sum() > UNCLEAR * lit.sum():
        return None
    if (lit & ~disk.mask).sum() < 0.05 * lit.sum():
        return Aperture(lit & disk.mask, disk.pupil, "mask")
    return Aperture(lit, bounding(lit, disk.pupil), "mask")
