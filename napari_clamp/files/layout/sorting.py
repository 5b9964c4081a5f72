"""Orders in which frames are often stored by mistake, and whether the speckle prefers their undoing."""

import numpy as np

from napari_clamp.files.layout.signatures import Signatures
from napari_clamp.files.layout.steps import Chirp
from napari_clamp.files.layout.sweeps import is_chirp

_MOST_PAIRS = 96
_MOST_INTERLEAVED = 256  # looks
_SHORTEST_CHIRP = 4  # frames


def runs_down(signatures: Signatures, grid: np.ndarray) -> bool:
    """Whether a chirp runs down the columns of `grid`, a table of frames, and none along its rows."""
    rows, columns = grid.shape
    if rows < 2 or columns < 2:
        return False
    along, down = neighbours(signatures, grid), neighbours(signatures, grid.T)
    if down < alike_from(signatures):
        return False
    # Correlated looks of a deep scene are alike down the columns too, but their phase does not keep turning.
    if along < 0.35 * down:
        return rows >= max(2 * columns, 8) or is_chirp(signatures, grid.T)
    return rows > columns >= _SHORTEST_CHIRP and is_chirp(signatures, grid.T) and not is_chirp(signatures, grid)


def interleaved_looks(signatures: Signatures) -> int | None:
    """How many looks take turns, a frame each, all through the stack."""
    total = len(signatures)
    frames = np.arange(total)
    along = neighbours(signatures, frames[None])
    for looks in range(2, min(total // _SHORTEST_CHIRP, _MOST_INTERLEAVED) + 1):
        if total % looks:
            continue
        turns = frames.reshape(-1, looks)
        down = neighbours(signatures, turns.T)
        if down < alike_from(signatures) or along > 0.15 * down:
            continue
        # Evenly spaced sheets also bring the speckle back every few frames, but only until the look ends.
        onward = signatures.likeness(frames[:-looks], frames[looks:])
        worst = np.convolve(onward, np.ones(looks) / looks, "valid").min()
        if worst > 0.25 * down - signatures.chance / np.sqrt(looks) and runs_down(signatures, turns):
            return looks
    return None


def numerical_order(chirp: Chirp, count: int | None) -> np.ndarray | None:
    """The frames in order, if they were sorted as text: 1, 10, 11, 2. Numbers may start over every `count` frames."""
    total = len(chirp.signatures)
    best, best_gain = None, 0.0
    for length in {total, count or total} if chirp.is_clear else ():
        for first in (0, 1):
            places = np.argsort(sorted(range(first, first + length), key=str))
            order = (np.arange(0, total, length)[:, None] + places).ravel()
            jumps = np.diff(order) != 1
            jumps[length - 1 :: length] = False
            parted = np.setdiff1d(np.arange(total - 1), order[:-1][np.diff(order) == 1])
            parted = parted[(parted + 1) % (count or length) > 0]
            if min(jumps.sum(), len(parted)) < 2:
                continue
            new, old = chirp.fit(order[:-1][jumps], order[1:][jumps]), chirp.fit(parted, parted + 1)
            scatter = np.median(abs(np.diff(chirp.fits)))
            clear = np.median(new) - np.median(old) > max(0.02, 4 * scatter / np.sqrt(min(len(new), 4)))
            if clear and np.median(new) > 0.75 * chirp.level and (gain := new.sum() - old.sum()) > best_gain:
                best, best_gain = order, gain
    return best


def are_shuffled(signatures: Signatures, grid: np.ndarray) -> bool:
    """Whether a few neighbours share their speckle, and most do not."""
    if grid.shape[1] < 2 * _SHORTEST_CHIRP:
        return False
    alike = signatures.likeness(grid[:, :-1], grid[:, 1:])
    inner, beside = alike[:, 1:-1].ravel(), ((alike[:, :-2] + alike[:, 2:]) / 2).ravel()
    some = np.argsort(inner)[-max(4, inner.size // 30) :]
    best, usual = inner[some].min(), np.median(alike)
    noise = usual - np.quantile(alike, 0.16)
    return bool(
        best > max(0.15, 2.5 * signatures.chance, 5 * noise) and max(usual, np.median(beside[some]) / 2) < best / 4
    )


def neighbours(signatures: Signatures, grid: np.ndarray) -> float:
    """The usual likeness of neighbours along the rows of `grid`."""
    first, second = grid[:, :-1].ravel(), grid[:, 1:].ravel()
    # Even spacing could land on the end of a look every time.
    some = np.random.default_rng(0).permutation(len(first))[:_MOST_PAIRS]
    return float(np.median(signatures.likeness(first[some], second[some])))


def alike_from(signatures: Signatures) -> float:
    """Under this, a usual likeness may be chance."""
    return max(0.03, 0.7 * signatures.chance)
