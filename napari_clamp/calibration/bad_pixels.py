"""Find the pixels that do not measure light, by how they behave.

A good pixel carries at least the noise of the others. What it has beyond that came through the aperture, so it is
shared with pixels in other rows and in other columns.
"""

from functools import partial

import numpy as np

from napari_clamp.optics.frames import Frames
from napari_clamp.optics.local_statistics import chance_ratio, local_median, robust_deviation

Offset = tuple[int, int]
OTHER_ROWS: tuple[Offset, ...] = ((1, 0), (2, 0), (1, 1), (1, -1))  # each stands for its opposite too
OTHER_COLUMNS: tuple[Offset, ...] = ((0, 1), (0, 2), (1, 1), (1, -1))
DEVIATIONS = 6.0
FEWEST_CHANGES = 6  # degrees of freedom along time, under which only a pixel's level tells
MANY_CHANGES = 100  # from which a pixel that never changes is stuck, whatever its level
STILL, LOUD = 0.1, 4.0  # variance, over that of the pixels round it
SHARED = 0.12  # of a pixel's changes; the finest point that an off-axis pupil can form shares twice this
LONE = 9.0  # a level's departure, over the rms of its neighbours'; the finest point gives 5
GAP = 3.0  # between one pixel's departure and the next largest; the finest point gives 2
FEW = 0.01  # of the pixels
BAD_LINE = 0.5  # share of a row or a column, from which all of it goes


def without_bad_pixels(frames: Frames) -> tuple[Frames, np.ndarray, list[str]]:
    """The frames with bad pixels filled in so that they carry no fringes, where those are as bool (y, x), and notes."""
    notes: list[str] = []
    frames, missing, gaps = _without_gaps(frames)
    if gaps:
        notes.append(f"{_count(gaps, 'value')} NaN or infinite, in otherwise good pixels, and left out.")
    if frames.is_complex:
        return frames, missing, notes + _counted({"NaN": missing})
    if wrapped := _wrapped_below_zero(frames):
        frames = frames.repaired(lambda look, _: look.astype(f"i{look.dtype.itemsize}"))
        notes.append(f"{_count(wrapped, 'value')} below zero and had wrapped round, and read as negative.")
    stuck, erratic, level, swing = _by_changes(frames)
    far_out = _by_level(level, swing) | _beyond_the_rest(level, swing)
    kinds = {"NaN": missing, "stuck": stuck, "erratic": erratic, "far too bright or dark": far_out}
    kinds["in lines of metadata"] = _bad_lines(np.any(list(kinds.values()), axis=0), level)
    bad = np.any(list(kinds.values()), axis=0)
    if bad.any() and not bad.all():
        frames = frames.repaired(partial(_filled, bad=bad, sources=_nearest_good(bad)))
    return frames, bad, notes + _counted(kinds)


def _without_gaps(frames: Frames) -> tuple[Frames, np.ndarray, int]:
    """The frames with only finite values, the pixels that seldom have one, and how many the rest lacked."""
    absent = np.zeros(frames.shape, int)
    for look in frames.raw():
        if look.dtype.kind not in "fc":
            break
        finite = np.isfinite(look)
        if finite.mean(axis=(1, 2)).min() < 0.5:
            return frames, np.zeros(frames.shape, bool), 0  # a lost frame, which the frames themselves refuse
        absent += len(look) - finite.sum(axis=0)
    missing = absent > len(frames) * frames.used.sum() / 2
    return frames.repaired(_finite) if absent.any() else frames, missing, int(absent[~missing].sum())


def _finite(look: np.ndarray, _: int) -> np.ndarray:
    finite = np.isfinite(look)
    known = np.where(finite, look, 0)
    if look.dtype.kind == "c":
        return known
    counts, sums = finite.sum(axis=0), known.sum(axis=0, dtype=float)
    level = np.where(counts > 0, sums / counts.clip(1), sums.sum() / counts.sum())
    return np.where(finite, look, level.astype(look.dtype))


def _wrapped_below_zero(frames: Frames) -> int:
    """How many unsigned values lie at the very top of their range, if the rest keep to its bottom."""
    kind = next(frames.raw()).dtype
    if kind.kind != "u" or kind.itemsize < 2 or frames.extremes[1] < 0.97 * (top := np.iinfo(kind).max):
        return 0
    wrapped = between = total = 0
    for look in frames.raw():
        # The top value itself is where hot pixels stick, so it says nothing.
        wrapped += int(np.count_nonzero((look > 0.9 * top) & (look < top)))
        between += int(np.count_nonzero((look > 0.25 * top) & (look <= 0.9 * top)))
        total += look.size
    return wrapped if 10 * between < wrapped < total / 2 else 0


def _by_changes(frames: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The pixels that change too little, those that change on their own, and every pixel's mean and rms change."""
    offsets = list(dict.fromkeys([(0, 0), *OTHER_ROWS, *OTHER_COLUMNS]))
    products = {offset: np.zeros(frames.shape) for offset in offsets}
    count, stills = int(frames.used.sum()), []
    for look in frames:
        stills.append(look.mean(axis=0))
        if count > 2:
            _add_products(products, look - stills[-1])
    freedom, level = len(frames) * max(count - 2, 0), np.mean(stills, axis=0)
    if count <= 2 < len(frames):
        _add_products(products, np.array(stills) - level)
        freedom = len(frames) - 2
    swing = np.sqrt(products[0, 0] / max(freedom, 1) + np.var(stills - np.mean(stills, (1, 2), keepdims=True), axis=0))
    if freedom < FEWEST_CHANGES:
        return np.zeros(frames.shape, bool), np.zeros(frames.shape, bool), level, swing

    variance = products[0, 0]  # summed over the degrees of freedom
    around, noise = local_median(variance), np.quantile(variance, 0.3)
    # Where the noise is under one count, a good pixel may never change.
    rounding = freedom / frames.scale**2 / 4 if next(frames.raw()).dtype.kind in "ui" else 1e-9 * variance.mean()
    stuck = variance < min(STILL, chance_ratio(freedom / 2, -DEVIATIONS)) * np.minimum(around, noise)
    # A dark speckle is still too, but at the usual level. A clipped fringe is not the only one to stand out.
    departure = abs(level - local_median(level))
    stands_out = departure > np.maximum(4 * local_median(departure), 2 * np.sqrt(noise / freedom))
    is_constant = variance <= 1e-9 * noise
    for_sure = is_constant & ((freedom >= MANY_CHANGES) | (around <= 1e-9 * noise))
    stuck = (((stuck | is_constant) & stands_out) | for_sure) & (noise > rounding)
    loud = variance > max(LOUD, chance_ratio(freedom / 2, DEVIATIONS)) * np.maximum(around, max(noise, rounding))

    def shared(offset: Offset, sign: int) -> np.ndarray:
        back = (-sign * offset[0], -sign * offset[1])
        product = products[offset] if sign > 0 else np.roll(products[offset], offset, (0, 1))
        return abs(product) / np.sqrt(variance * np.maximum(variance, np.roll(variance, back, (0, 1))) + 1e-60)

    across = [np.max([shared(o, s) for o in group for s in (1, -1)], axis=0) for group in (OTHER_ROWS, OTHER_COLUMNS)]
    return stuck, loud & (np.minimum(*across) < SHARED), level, swing


def _add_products(products: dict[Offset, np.ndarray], changes: np.ndarray) -> None:
    """Add each pixel's covariance with its neighbours, after taking out the flicker that all pixels follow."""
    series = changes.reshape(len(changes), -1)
    sizes = np.einsum("tp,tp->p", series, series)
    flicker = series @ (sizes <= np.quantile(sizes, 0.9)).astype(np.float32)
    following = np.tensordot(flicker / (np.linalg.norm(flicker) or 1), changes, 1)
    for (dy, dx), total in products.items():
        lag = dy * changes.shape[2] + dx  # a row's last pixels pair with the next row's first, which shares nothing
        end, flat = series.shape[1] - lag, following.ravel()
        total.ravel()[:end] += np.einsum("tp,tp->p", series[:, :end], series[:, lag:]) - flat[:end] * flat[lag:]
    np.maximum(products[0, 0], 0, out=products[0, 0])


def _by_level(level: np.ndarray, swing: np.ndarray) -> np.ndarray:
    """The pixels whose mean stands far out from their neighbours'. It is the only test that one frame allows."""
    departure = level - local_median(level)
    limit = np.maximum(2 * swing, max(LONE * robust_deviation(departure[::2, ::2]), 0.02))
    rows, columns = np.nonzero(abs(departure) > limit)
    dy, dx = np.mgrid[-2:3, -2:3].reshape(2, -1)
    near = np.pad(departure, 2, mode="wrap")[rows[:, None] + 2 + dy, columns[:, None] + 2 + dx] ** 2
    # A line of bad pixels stands alone one way, and one other bad pixel nearby must not hide it.
    others = np.minimum(*(np.sort(near[:, offset != 0])[:, :-1].mean(axis=1) for offset in (dy, dx)))
    bad = np.zeros(level.shape, bool)
    bad[rows, columns] = departure[rows, columns] ** 2 > LONE**2 * others
    return bad


def _beyond_the_rest(level: np.ndarray, swing: np.ndarray) -> np.ndarray:
    """A few pixels that a gap parts from all the others, even if they touch. A glint's flanks leave no gap."""
    reach = abs(level - np.median(level)) + swing
    first = int((1 - FEW) * (reach.size - 1))
    highest = np.sort(np.partition(reach, first, axis=None)[first:])
    gaps = np.flatnonzero((highest[1:] > GAP * highest[:-1]) & (highest[:-1] > 0))
    return reach > (highest[gaps[0]] if gaps.size else np.inf)


def _bad_lines(bad: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Rows and columns that are mostly bad, or that mostly repeat one value where the others hardly ever do."""
    lines = np.zeros_like(bad)
    for view, known, values in ((lines, bad, level), (lines.T, bad.T, level.T)):
        repeats = (values[:, 1:] == values[:, :-1]).mean(axis=1)
        at_edge = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1]) < len(values) / 8
        view[(known.mean(axis=1) > BAD_LINE) | (at_edge & (repeats > max(BAD_LINE, 3 * np.median(repeats))))] = True
    return lines


def _nearest_good(bad: np.ndarray) -> np.ndarray:
    """For each bad pixel, the flat indices of 16 good ones round it, as (bad pixel, 16)."""
    rows, columns = np.nonzero(bad)
    dy, dx = np.mgrid[-2:2, -2:2].reshape(2, -1)
    near = np.ravel_multi_index((rows[:, None] + dy, columns[:, None] + dx), bad.shape, mode="clip")
    good = np.flatnonzero(~bad)
    return good[np.searchsorted(good, near).clip(max=len(good) - 1)]


def _filled(look: np.ndarray, _: int, bad: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Each bad pixel takes the mean level round it, and follows the frame's brightness."""
    level, brightness = look.mean(axis=0, dtype=float), look[:, ~bad][:, ::7].mean(axis=1, dtype=float)
    values = level.ravel()[sources].mean(axis=1) + (brightness - brightness.mean())[:, None]
    look = look.astype(np.result_type(look.dtype, np.float32))
    look[:, bad] = values
    return look


def _counted(kinds: dict[str, np.ndarray]) -> list[str]:
    seen, parts = np.zeros_like(next(iter(kinds.values()))), []
    for name, mask in kinds.items():
        if count := np.count_nonzero(mask & ~seen):
            parts.append(f"{count:,} {name}")
        seen |= mask
    return [f"{_count(int(seen.sum()), 'pixel')} bad, and left out: {', '.join(parts)}."] if parts else []


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}s were" if number != 1 else f"1 {noun} was"
