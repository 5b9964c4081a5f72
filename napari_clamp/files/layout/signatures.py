"""A small sample of each frame's speckle field, by which frames are compared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_clamp.files.layout.statistics import centred
from napari_clamp.files.layout.views import by_index
from napari_clamp.files.lazy_array import Stored

CELLS = 1024
_SAMPLED = 12  # pairs of frames, from which the bad pixels, the sideband and the cells are chosen
_BATCH = 32  # frames
_WIDEST_SEARCH = 2048  # pixels
_LOWEST_FRINGE = 0.04  # cycles per pixel
_GLINT_CELLS = 48  # so many of the brightest cells weigh no more than the next
_STILL = 0.15  # how alike a cell's phase is in both halves of the recording
_TINY = np.float32(1e-20)


@dataclass(frozen=True)
class Signatures:
    """The field in the brightest cells of the image. Frames are numbered through all the looks."""

    phasors: np.ndarray  # (frame, cell), of modulus 1
    intensities: np.ndarray  # (frame, cell), each frame at the same level
    weights: np.ndarray  # (cell,), summing to 1
    amplitudes: np.ndarray  # (frame,), of the field; NaN where most pixels are not finite
    levels: np.ndarray  # (frame,), the mean count; 0 for complex data
    chance: float  # about how far a mean over the cells strays, for unrelated frames
    stands_still: bool  # much of the field never changes

    def __len__(self) -> int:
        return len(self.phasors)

    def likeness(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each pair of frames, 1 if they show the same speckle and 0 if unrelated speckle.

        For independent speckle, a / (a + b) is uniform whatever the scene.
        """
        a, b = self.intensities[first], self.intensities[second]
        return 1 - 2 * (abs(a - b) / (a + b)) @ self.weights

    def steps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The change of phase in each cell. Over one step of the chirp, it is a map of depth."""
        return self.phasors[second] * self.phasors[first].conj()


class _Imager(NamedTuple):
    image: Callable[[np.ndarray], np.ndarray]  # from (frame, y, x) pixels to (frame, cell) fields
    oversampling: float  # cells to a grain of speckle


def signatures_of(frames: Stored) -> Signatures:
    """Of every frame in (look, frame, y, x). Only one window of each is read."""
    total = frames.shape[0] * frames.shape[1]
    starts = np.unique(np.linspace(0, max(total - 2, 0), _SAMPLED).astype(int))
    pairs = np.stack([starts, np.minimum(starts + 1, total - 1)], 1).ravel()
    window = _window(frames, starts[len(starts) // 6 :: 4], _side(total))

    sample = _read(frames, pairs, window)
    cleaned = _cleaner(sample)
    sample = cleaned(sample)
    imagers = _imagers(sample)
    trials = [_Cells(imager, sample) for imager in imagers]
    cells = max(trials, key=lambda trial: trial.steadiness + 0.1 * (trial is trials[0]))

    fields, levels = np.empty((total, len(cells.chosen)), np.complex64), np.zeros(total)
    unreadable = np.zeros(total, bool)
    for start in range(0, total, _BATCH):
        numbers = np.arange(start, min(start + _BATCH, total))
        block = _read(frames, numbers, window)
        if block.dtype.kind in "fc":
            unreadable[numbers] = np.isfinite(block[:, ::3, ::3]).mean((1, 2)) < 0.5
        block = cleaned(block)
        levels[numbers] = 0 if np.iscomplexobj(block) else block.mean((1, 2))
        fields[numbers] = cells.imager.image(block)[:, cells.chosen]
    found = cells.signatures(fields, levels)
    found.amplitudes[unreadable] = np.nan
    return found


class _Cells:
    """The cells of an image that are worth comparing."""

    def __init__(self, imager: _Imager, sample: np.ndarray) -> None:
        fields = imager.image(sample)
        power = (abs(fields) ** 2).mean(0) + _TINY
        self.imager, self.chosen = imager, np.argsort(-power, kind="stable")[: min(CELLS, len(power) // 2)]
        power = power[self.chosen]
        weights = np.minimum(power, power[min(_GLINT_CELLS, len(power) // 4)])
        self.weights = weights / weights.sum()
        first = np.arange(0, len(fields), 2)
        trial = self.signatures(fields[:, self.chosen], np.zeros(len(fields)), whole=False)
        self.steadiness = float(np.median(trial.likeness(first, first + 1)))

    def signatures(self, fields: np.ndarray, levels: np.ndarray, whole: bool = True) -> Signatures:
        moduli = abs(fields) + np.float32(1e-12)
        phasors, weights, amplitudes = fields * (1 / moduli), self.weights, moduli @ self.weights
        stands_still = False
        if whole and (lit := amplitudes > 0.3 * np.quantile(amplitudes, 0.8)).sum() >= _SAMPLED:
            # The camera's fixed pattern is no part of the scene. If most cells stand still, they are a surface.
            early, late = (half.mean(0) for half in np.array_split(phasors[lit], 2))
            moving = weights * ((early * late.conj()).real < _STILL)
            stands_still = bool(moving.sum() < 0.5)
            weights = weights if stands_still else moving / moving.sum()
        typical = np.exp(np.log(moduli) @ weights)  # a geometric mean, which glints do not sway
        chance = float(np.sqrt(self.imager.oversampling * (weights**2).sum()))
        return Signatures(phasors, (moduli / typical[:, None]) ** 2, weights, amplitudes, levels, chance, stands_still)


def _read(frames: Stored, numbers: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
    return by_index(frames, numbers[None]).read((slice(0, 1), slice(None), *window))[0]


def _side(total: int) -> int:
    """Of the window, which is smaller where there are more frames to pay for."""
    return next((side for most, side in ((64, 256), (256, 128), (2048, 96)) if total <= most), 64)


def _window(frames: Stored, numbers: np.ndarray, side: int) -> tuple[slice, ...]:
    """The square in which neighbouring pixels differ most, as the object may be anywhere in a large frame."""
    search = tuple(centred(length, _WIDEST_SEARCH) for length in frames.shape[2:])
    if max(frames.shape[2:]) <= side:
        return search
    block = np.nan_to_num(_read(frames, numbers, search), posinf=0, neginf=0)
    block = block / (float(abs(block).max()) or 1.0)
    detail = (abs(np.diff(block, axis=1))[:, :, 1:] + abs(np.diff(block, axis=2))[:, 1:]).mean(0)
    detail = np.minimum(detail, np.quantile(detail, 0.99))
    corner = [_best_run(np.append(detail.sum(1 - axis), 0), side) for axis in (0, 1)]
    return tuple(
        slice(part.start + at, min(part.start + at + side, part.stop)) for part, at in zip(search, corner, strict=True)
    )


def _best_run(values: np.ndarray, length: int) -> int:
    return int(np.convolve(values, np.ones(min(length, len(values))), "valid").argmax())


def _cleaner(sample: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that takes frames to single precision, with a good neighbour in the place of each bad pixel."""
    is_complex = np.iscomplexobj(sample) and bool(np.nan_to_num(sample.imag).any())
    kind = np.complex64 if is_complex else np.float32
    finite = np.isfinite(sample)
    some = sample.ravel()[::7][finite.ravel()[::7]]
    some = abs(some) if is_complex else some.real.astype(float)
    low, high = map(float, np.quantile(some, (0.02, 0.98))) if some.size else (0.0, 0.0)
    scale = max(abs(low), abs(high)) or float(abs(some).max(initial=0)) or 1.0
    reach = 4 * (high - low) / scale or 4.0

    def converted(block: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            block = block if is_complex else block.real
            values = (block / scale).astype(kind) if block.dtype.kind in "fc" else block.astype(kind) / kind(scale)
        if block.dtype.kind in "fc":
            values[~np.isfinite(values)] = 0 if is_complex else (low + high) / 2 / scale
        if is_complex:
            values[np.abs(values) > 1e6] = 0
            return values
        return values.clip(low / scale - reach, high / scale + reach, out=values)

    values = converted(sample)
    if not is_complex:
        values -= values.mean((1, 2), keepdims=True)
        values -= _local_median(values.mean(0))
    unrest = abs(values).mean(0)
    around = _local_median(unrest)
    bad = (unrest > 4 * around) & (around > 0) | (finite.mean(0) < 0.5)
    if not bad.any() or bad.all():
        return converted
    good = np.flatnonzero(~bad)
    rows, columns = np.divmod(good[np.searchsorted(good, np.flatnonzero(bad)).clip(max=len(good) - 1)], bad.shape[1])
    bad_rows, bad_columns = np.nonzero(bad)

    def cleaned(block: np.ndarray) -> np.ndarray:
        values = converted(block)
        values[:, bad_rows, bad_columns] = values[:, rows, columns]
        return values

    return cleaned


def _imagers(sample: np.ndarray) -> list[_Imager]:
    """The usual way to an image, and then the way for a camera in the other plane."""
    height, width = sample.shape[1:]
    if np.iscomplexobj(sample):
        power = (abs(sample) ** 2).mean(0)
        signal = _above_noise(np.minimum(power, np.quantile(power, 0.98)))
        if np.quantile(signal, 0.98) < 0.4:  # the pupil fills the array
            signal[:] = 1
        rows, columns = _band(signal**2, (8, 4, 2, 1))
        places, passed = (rows * width + columns).ravel(), signal[rows, columns]
        power = np.minimum(power, np.quantile(power, 0.98))[rows, columns] * passed**2

        def pupil(block: np.ndarray) -> np.ndarray:
            return block.reshape(len(block), -1).take(places, 1).reshape(-1, *power.shape) * passed

    else:
        # The beam's profile does not wrap round, and its edges would pass for speckle that never changes.
        taper = np.outer(_taper(height), _taper(width))

        def tapered(block: np.ndarray) -> np.ndarray:
            block = block - block.mean((1, 2), keepdims=True)
            block *= taper
            return block

        power = (abs(np.fft.fft2(tapered(sample), norm="ortho")) ** 2).mean(0)
        sideband = _one_sideband(power)
        rows, columns = _band(sideband**2, (8, 4, 2))
        passed = sideband[rows, columns]
        power = power[rows, columns] * passed**2
        # A real transform holds half the spectrum, and the other half is its conjugate.
        mirrored, half = columns > width // 2, width // 2 + 1
        places = np.where(mirrored, -rows % height * half + width - columns, rows * half + columns).ravel()
        gains = np.stack([passed, np.where(mirrored, -passed, passed)], -1).ravel()

        def pupil(block: np.ndarray) -> np.ndarray:
            cut = np.fft.rfft2(tapered(block), norm="ortho").reshape(len(block), -1).take(places, 1)
            return (cut.view(np.float32) * gains).view(np.complex64).reshape(-1, *power.shape)

    def image(block: np.ndarray) -> np.ndarray:
        return np.fft.ifft2(pupil(block), norm="ortho").reshape(len(block), -1)

    power = _box_sums(power, [3, 3]) + 1e-30
    return [
        _Imager(image, (power**2).mean() / power.mean() ** 2),
        _Imager(lambda block: pupil(block).reshape(len(block), -1), 2.0),
    ]


def _taper(length: int) -> np.ndarray:
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1])
    return np.sin(np.pi / 2 * np.minimum(from_edge / min(6, length / 8), 1), dtype=np.float32) ** 2


def _band(strength: np.ndarray, divisors: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The rows and columns of the smallest box, wrapping round, that holds nearly as much as the largest."""
    boxes = []
    for divisor in divisors:
        size = [max(length // divisor, 8) for length in strength.shape]
        held = _box_sums(strength, size)
        boxes.append((held.max(), size, np.unravel_index(held.argmax(), held.shape)))
    _, size, middle = next(box for box in boxes if box[0] >= 0.85 * boxes[-1][0])
    sides = zip(size, middle, strength.shape, strict=True)
    return tuple(np.meshgrid(*((np.arange(n) - n // 2 + at) % length for n, at, length in sides), indexing="ij"))


def _one_sideband(power: np.ndarray) -> np.ndarray:
    """A filter that keeps the strong frequencies on one side of the spectrum."""
    fy, fx = np.meshgrid(*map(np.fft.fftfreq, power.shape), indexing="ij")
    signal = _above_noise(power) * (np.hypot(fy, fx) > _LOWEST_FRINGE)
    angle = np.angle((signal**2 * (fx + 1j * fy) ** 2).sum()) / 2
    return signal * (fx * np.cos(angle) + fy * np.sin(angle) > _LOWEST_FRINGE)


def _above_noise(power: np.ndarray) -> np.ndarray:
    """A Wiener filter, which takes the weakest fifth of the spectrum for noise."""
    power = _box_sums(power, [5, 5]).clip(1e-30)
    noise = max(1.1 * np.quantile(power, 0.2), 0.01 * np.quantile(power, 0.97))
    return np.clip(1 - noise / power, 0, None).astype(np.float32)


# These two are in scipy.ndimage, which takes longer to import than the whole check takes to run.
def _box_sums(values: np.ndarray, size: list[int]) -> np.ndarray:
    """The sum over a box about each place, wrapping round."""
    for length in size:
        sums = np.pad(values, ((length // 2 + 1, (length - 1) // 2), (0, 0)), "wrap").cumsum(0, float)
        values = (sums[length:] - sums[:-length]).T
    return values


def _local_median(values: np.ndarray) -> np.ndarray:
    around = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "reflect"), (5, 5))
    return np.sort(around.reshape(*values.shape, -1))[..., 12]
