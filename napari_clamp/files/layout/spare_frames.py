"""Frames that are no step of the chirp: dark ones, and repeats."""

import numpy as np

from napari_clamp.files.layout.signatures import Signatures
from napari_clamp.files.layout.steps import Chirp

_DARK = 0.3  # of the usual brightness
_LEAST_PADDING = 0.2  # of a look
_LONGEST_DWELL = 8  # frames at one frequency


def dark_frames(signatures: Signatures) -> np.ndarray:
    """Which frames have lost their light all at once. A laser that fades towards the ends of its chirp has not."""
    amplitudes, levels = signatures.amplitudes, signatures.levels
    unreadable = np.isnan(amplitudes)
    if unreadable.all():
        return ~unreadable
    brightness = amplitudes / (np.nanquantile(amplitudes, 0.8) or 1.0)
    # Faint fringes are hardly stronger than a dark frame's noise, but the reference beam still shows.
    if (usual := np.quantile(levels, 0.8)) > 0.3:
        brightness = np.minimum(brightness, abs(levels) / usual)
    dark = np.zeros(len(signatures), bool)
    for run in (*runs(brightness < _DARK), *runs(brightness < _DARK / 2)):
        sides = np.array([side for side in (run[0] - 1, run[-1] + 1) if 0 <= side < len(dark)], int)
        inner = np.where(sides < run[0], run[0], run[-1])
        if len(sides) and (brightness[sides] > 2.5 * brightness[run].max()).all():
            # A frame that is merely weak still has its neighbour's speckle.
            unlike = signatures.likeness(inner, sides).max() < max(0.2, 3 * signatures.chance)
            dark[run] |= unlike or brightness[run].max() < 1e-6
    return dark


def padding(signatures: Signatures, count: int) -> np.ndarray:
    """Empty frames of pupil data, at the same places in every look of `count`. Demodulation knows them."""
    empty = (signatures.amplitudes < 1e-9).reshape(-1, count).all(0)
    return np.resize(empty & (empty.mean() >= _LEAST_PADDING) & (not signatures.levels.any()), len(signatures))


def repeated_frames(signatures: Signatures, lit: np.ndarray, count: int) -> np.ndarray:
    """Which of the frames `lit` show the frequency of the one before again. A look is at most `count` frames."""
    repeats = np.zeros(len(signatures), bool)
    common = signatures.steps(lit[:-1], lit[1:]) @ signatures.weights
    alike = signatures.likeness(lit[:-1], lit[1:])
    copies = (abs(1 - common) < 1e-4) & (alike > 0.999)
    within = alike > max(0.5 * np.quantile(alike, 0.3), 3 * signatures.chance)
    candidates = [copies]
    if (again := _second_exposures(signatures, lit, 1 - abs(common), within & ~copies)) is not None:
        candidates.insert(0, copies | again)
    for same in candidates:
        # With a flat plate at zero depth, a whole look is one picture.
        if same.any() and max(map(len, runs(same))) < min(_LONGEST_DWELL, count // 3):
            repeats[lit[1:][same]] = True
            break
    return repeats


def _second_exposures(
    signatures: Signatures, lit: np.ndarray, change: np.ndarray, within: np.ndarray
) -> np.ndarray | None:
    """They differ only by noise, so there is a gap between their `change` and that of the true steps."""
    ranked = np.sort(change[within]).clip(1e-3)
    ranked = ranked[: len(ranked) - max(len(ranked) // 8, 4) + 1]
    if len(ranked) <= 12 or signatures.chance > 0.15:
        return None
    split = int((ranked[1:] / ranked[:-1]).argmax()) + 1
    noise, steps = ranked[:split], ranked[split:]
    if steps[0] < 1.4 * noise[-1] or np.median(steps) < 2.5 * np.median(noise):
        return None
    again = within & (change < steps[0])
    # What the true steps change, the scene's relief must explain.
    return again if 1 - Chirp(signatures, lit[np.append(True, ~again)]).level < 0.7 * steps[0] else None


def copied_looks(signatures: Signatures, grid: np.ndarray) -> list[int]:
    """The looks that are copies of an earlier one, noise and all."""
    _, firsts = np.unique(signatures.intensities[grid[:, grid.shape[1] // 2], :16].round(4), axis=0, return_index=True)
    if len(firsts) == 1:  # a simulation with no noise, and one speckle pattern
        return []
    return [look for look in range(len(grid)) if look not in firsts and signatures.amplitudes[grid[look]].min() > 1e-9]


def runs(flags: np.ndarray) -> list[np.ndarray]:
    """The places of each unbroken run of true values."""
    places = np.flatnonzero(flags)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []
