"""Fit a circle to the step at the pupil's edge, to a fraction of a bin."""

from typing import NamedTuple

import numpy as np

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import clear_of_sidebands, distance, inside, offsets, twin, wrap

LEAKAGE = 0.04  # of the step: what the frame's edges spread just beyond the pupil's
FINEST_STEP = 1 / 32  # bins
MOVES = sorted(((y, x) for y in range(-2, 3) for x in range(-2, 3)), key=lambda move: np.hypot(*move))


class Edge(NamedTuple):
    pupil: Pupil
    sharp: bool  # a flat disk that ends in a step, as a diffuse target gives
    clarity: float  # the step over the scatter of one bin outside it
    significance: float  # the step over its own error
    share: float  # of the spectrum's power that stands above the floor in the disk


def fit_edge(power: np.ndarray, guess: Pupil, *, hologram: bool) -> Edge:
    """Refine a guess at a disk. A hologram's spectrum also has a twin and a halo to allow for."""
    pupil = guess
    for reach in (0.3, 0.15, 0.05):
        floor = _floor(power, pupil, hologram)
        own = _own_side(power.shape, pupil, hologram)
        gain = _gain(power, floor, pupil, own)
        pupil = _best_circle(gain * own, pupil, reach * pupil.radius, final=reach == 0.05)
    return _judged(power, floor, pupil, _own_side(power.shape, pupil, hologram))


def radial_mean(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """For every bin, the mean of the usable ones that are as far from zero frequency."""
    radii = distance(values.shape)
    # Rings widen outward, where the halo is flatter.
    rings = (np.sqrt(radii[usable]) * 48).astype(int)
    counts = np.bincount(rings)
    if not (enough := counts >= 4).any():
        return np.full(values.shape, values.min())
    middles, means = (np.bincount(rings, what[usable])[enough] / counts[enough] for what in (radii, values))
    return np.interp(radii, middles, means)


def _floor(power: np.ndarray, pupil: Pupil, hologram: bool) -> np.ndarray:
    """What the spectrum would be with no pupil."""
    if hologram:
        margin = 0.1 * pupil.radius + 1 / min(power.shape)
        return radial_mean(power, clear_of_sidebands(power.shape, pupil, margin))
    radii = distance(power.shape, pupil)
    return np.full(power.shape, power[radii >= min(1.05 * pupil.radius, np.quantile(radii, 0.95))].mean())


def _own_side(shape: tuple[int, ...], pupil: Pupil, hologram: bool) -> np.ndarray:
    """The bins nearer to the pupil than to its twin. The rest only mirror them."""
    return distance(shape, pupil) <= distance(shape, twin(pupil)) if hologram else np.ones(shape, bool)


def _gain(power: np.ndarray, floor: np.ndarray, pupil: Pupil, own: np.ndarray) -> np.ndarray:
    """Evidence that each bin is in the pupil: its power above the level that divides inside from outside."""
    radii = distance(power.shape, pupil)
    disk = inside(power.shape, pupil)
    rim = disk & own & (radii > 0.6 * pupil.radius) & (radii < 0.95 * pupil.radius)
    rim = rim if rim.sum() >= 8 else disk
    step = max(float(np.average((power - floor)[rim], weights=1 / floor[rim] ** 2)), 1e-3 * float(floor.min()))
    # Raw speckle divides best where the two exponential densities cross. Averaged, it divides half way up,
    # which is also where an edge blurred by leakage lies.
    outside = floor + LEAKAGE * step
    crossing = (outside + step) * outside / step * np.log1p(step / outside)
    speckle = min(float(np.var(power[rim] / (floor[rim] + step))), 1)
    level = np.maximum(crossing, floor + step * (1 - speckle) / 2)
    return np.minimum(power / level - 1, 5) * step / (step + floor)


def _best_circle(gain: np.ndarray, pupil: Pupil, reach: float, final: bool) -> Pupil:
    """The circle near `pupil` that encloses the most gain, by a pattern search on its centre."""
    height, width = gain.shape
    size = max(height, width)
    # Starting from a whole bin, and moving only for the better, finds a pupil on the FFT grid exactly.
    pupil = Pupil(round(pupil.fy * height) / height, round(pupil.fx * width) / width, pupil.radius)
    step = 2.0 ** np.floor(np.log2(max(reach * size / 4, 0.5)))
    while step >= (FINEST_STEP if final else 0.5):
        for _ in range(4):
            moved = _best_move(gain, pupil, step)
            settled, pupil = moved[:2] == pupil[:2], moved
            if settled:
                break
        step /= 2
    return Pupil(wrap(pupil.fy), wrap(pupil.fx), pupil.radius)


def _best_move(gain: np.ndarray, pupil: Pupil, step: float) -> Pupil:
    """The best of the centres round the present one, `step` bins apart, each with its best radius."""
    height, width = gain.shape
    unit = step / min(height, width)
    slack = 3 * unit + 1 / min(height, width)
    along_y, along_x = (offset.ravel() for offset in offsets(gain.shape, pupil))
    outer, inner = pupil.radius + slack + 3 * unit, max(pupil.radius - slack - 3 * unit, 0)
    rows, columns = np.flatnonzero(abs(along_y) <= outer), np.flatnonzero(abs(along_x) <= outer)
    squares = along_y[rows, None] ** 2 + along_x[columns] ** 2
    in_rows, in_columns = np.nonzero((squares >= inner**2) & (squares <= outer**2))
    rows, columns = rows[in_rows], columns[in_columns]
    y, x, values = along_y[rows], along_x[columns], gain[rows, columns]
    smallest, tick = max(pupil.radius - slack, 1 / min(height, width)), unit / 8
    ticks = int((pupil.radius + slack - smallest) / tick) + 1
    best, best_total = pupil, -np.inf
    for move_y, move_x in MOVES if step >= 0.25 else MOVES[:9]:
        dy, dx = move_y * step / height, move_x * step / width
        beyond = np.ceil((np.sqrt((y - dy) ** 2 + (x - dx) ** 2) - smallest) / tick).clip(0, ticks).astype(int)
        totals = np.bincount(beyond, values, ticks)[:ticks].cumsum()
        if totals.max() > best_total + 1e-6:
            best_total = totals.max()
            # Every radius between the last bin in and the first bin out is as good: take the middle.
            middle = np.flatnonzero(totals == best_total).mean()
            best = Pupil(pupil.fy + dy, pupil.fx + dx, float(smallest + middle * tick))
    return best


def _judged(power: np.ndarray, floor: np.ndarray, pupil: Pupil, own: np.ndarray) -> Edge:
    excess, beyond = power - floor, distance(power.shape, pupil) - pupil.radius
    width = max(2 / min(power.shape), 0.08 * pupil.radius)
    bands = own & (beyond < 0) & (beyond > -width), own & (beyond >= 0) & (beyond < width)
    if min(band.sum() for band in bands) < 8 or pupil.radius * min(power.shape) < 2.5:
        return Edge(pupil, sharp=False, clarity=0.0, significance=0.0, share=0.0)
    # Where the halo is bright, so is its scatter.
    weights = 1 / (floor + abs(np.median(excess[bands[0]]))) ** 2
    (within, within_error), (without, without_error) = (_mean(excess[band], weights[band]) for band in bands)
    step, doubt = within - without, 3 * without_error
    core = np.median(excess[beyond < -pupil.radius / 2] / (floor + abs(within))[beyond < -pupil.radius / 2])
    rim = (within + doubt) / (np.median(floor[beyond < 0]) + abs(within))
    return Edge(
        pupil,
        sharp=bool(step > 0 and without - doubt < within / 4 and core < 4 * rim),
        clarity=float(step / (without_error * np.sqrt(bands[1].sum()))),
        significance=float(step / np.hypot(within_error, without_error)),
        share=float(excess[beyond < 0].sum() / power.sum()),
    )


def _mean(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """A weighted mean, and its standard error."""
    mean = float(np.average(values, weights=weights))
    return mean, float(np.linalg.norm(weights * (values - mean)) / weights.sum()) + 1e-12
