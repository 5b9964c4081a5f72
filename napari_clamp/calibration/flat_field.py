"""The reference beam's profile and the pixels' gains, from the mean frame."""

from typing import NamedTuple

import numpy as np
from numpy import fft

from napari_clamp.optics.disk import power
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.local_statistics import blocks, local_median, robust_deviation, trend_terms
from napari_clamp.optics.pupil.binning import blurred
from napari_clamp.optics.spectrum import smooth_part

BLOCKS = 16  # across the frame, for the beam's fit
BEAM_DEGREE = 4
UNEVEN_BEAM = 1.15  # the brighter parts' intensity over the dimmer parts', from which the beam is corrected
MOST_RAISED = 4.0  # in power, for the fringes where the beam is dimmest
NOISE_SHARE = 0.4  # of the bright surfaces' power: the most noise that evening out the beam may add
UNEVEN_GAIN = 0.005  # rms, from which the gain is corrected
FEWEST_CHANGES = 8


class Exposure(NamedTuple):
    """Each pixel's statistics over all frames, in units of `Frames.scale`."""

    mean: np.ndarray  # above the recorded value 0
    variance: np.ndarray
    freedom: int  # of the variance
    speckle: np.ndarray  # an example of what differs between looks, as large as it is in the mean


def exposure(frames: Frames) -> Exposure:
    squares, stills = np.zeros(frames.shape), []
    for look in frames:
        stills.append(look.mean(axis=0))
        look -= stills[-1]
        squares += np.einsum("tyx,tyx->yx", look, look) / len(look)
    mean = np.mean(stills, axis=0, dtype=float) + frames.offset / frames.scale
    variance, freedom = squares / len(frames) + np.var(stills, axis=0), len(frames) * int(frames.used.sum()) - 1
    return Exposure(mean, variance, freedom, (stills[0] - stills[-1]) / np.sqrt(2 * len(frames)))


def has_true_zero(seen: Exposure) -> bool:
    """Whether 0 can mean no light. Fringes cannot swing by more than their mean, unless that has been subtracted."""
    swing = seen.variance.mean() + np.var(seen.mean - smooth_part(seen.mean))
    return bool(seen.mean.mean() > 0.7 * np.sqrt(swing))


def reference_level(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The reference beam's intensity R. With an object beam E, the mean is R + E and the fringes' variance 2 R E."""
    return (mean + np.sqrt(np.maximum(mean**2 - 2 * variance, 0))) / 2


def beam_profile(seen: Exposure) -> np.ndarray | None:
    """The reference beam's intensity as (y, x), or None if it is even or cannot be told from the object's."""
    side = _block_side(seen)
    mean, fringes = blocks(seen.mean, side).mean(axis=2), _fringe_power(seen)
    if mean.min() <= 0:
        return None
    level = np.log(reference_level(mean, fringes)).ravel()
    y, x = (np.linspace(-1, 1, size) for size in seen.mean.shape)
    rows, columns = ((2 * np.arange(0, size, side) + side - 1) / (size - 1) - 1 for size in seen.mean.shape)
    design = np.stack([term.ravel() for term in trend_terms(rows[:, None], columns, BEAM_DEGREE)], 1)
    weights = np.linalg.lstsq(design, level, rcond=None)[0]
    fitted = design @ weights
    dim, bright = np.quantile(fitted, [0.05, 0.95])
    if bright - dim < np.log(UNEVEN_BEAM) or np.std(level - fitted) > 0.35 * fitted.std():
        return None
    terms = trend_terms(y[:, None], x, BEAM_DEGREE)
    return np.exp(sum((weight * term for weight, term in zip(weights, terms, strict=True)), np.zeros(seen.mean.shape)))


def fringe_weights(beam: np.ndarray, seen: Exposure) -> np.ndarray:
    """What evens out the fringes, which are as strong as the reference beam's amplitude.

    It raises their noise too, which must stay well under the bright surfaces, or dim corners would fill with returns.
    """
    quietest, brightest = np.quantile(_fringe_power(seen), [0.02, 0.95])
    most = 1 + NOISE_SHARE * (brightest / quietest - 1) if quietest > 0 else MOST_RAISED
    return np.sqrt(np.minimum(beam.mean() / beam, min(most, MOST_RAISED)))


def _block_side(seen: Exposure) -> int:
    return max(min(seen.mean.shape) // BLOCKS, 4)


def _fringe_power(seen: Exposure) -> np.ndarray:
    """In each block, with the noise."""
    return blocks(seen.variance + (seen.mean - smooth_part(seen.mean)) ** 2, _block_side(seen)).mean(axis=2)


def pixel_gain(seen: Exposure) -> np.ndarray | None:
    """Each pixel's gain over its neighbours', or None if the data does not show any.

    A pattern in the mean frame may be gain, an offset, or a surface at zero depth. Only gain scales a pixel's
    changes with it, so each part of the pattern counts as far as the changes follow it.
    """
    smooth = smooth_part(seen.mean)
    if seen.freedom < FEWEST_CHANGES or smooth.min() <= 0 or seen.variance.min() <= 0:
        return None
    pattern, swing = seen.mean / smooth - 1, np.log(seen.variance) / 2
    rows = np.median(pattern, axis=1, keepdims=True)
    columns = np.median(pattern - rows, axis=0, keepdims=True)
    gain, noise = np.ones_like(pattern), float(np.quantile(seen.variance / smooth**2, 0.1)) / seen.freedom
    for part, changes in (
        (rows, np.median(swing, axis=1, keepdims=True)),
        (columns, np.median(swing, axis=0, keepdims=True)),
        (_white_part(pattern - rows - columns, noise), swing),
    ):
        # At the finest scale, where the scene has least say in either.
        cause, effect = _roughness(part), _roughness(changes)
        is_shared = part.shape != pattern.shape or cause.std() > 2 * _roughness(seen.speckle / smooth).std()
        if is_shared and part.std() > UNEVEN_GAIN and (size := float((cause**2).sum())):
            slope = (cause * effect).sum() / size
            error = np.std(effect - slope * cause) / np.sqrt(size)
            if max(0.5, 6 * error) < slope < 1.5:
                gain += min(slope, 1) * part
    return gain.clip(0.5, 2) if np.ptp(gain) else None


def flat_gain(flat: np.ndarray) -> np.ndarray:
    """Each pixel's gain over its neighbours', from a dark-corrected flat. The smooth part is the beam's."""
    smooth = smooth_part(flat)
    smooth = np.where(smooth > 0.05 * smooth.max(), smooth, np.maximum(local_median(flat), 0.05 * smooth.max()))
    return flat / smooth


def _white_part(pattern: np.ndarray, noise: float) -> np.ndarray:
    """The pattern less its fringes and its halo, which stand above the flat spectrum that single pixels give.

    It is zero if that is no more than `noise`, the variance of a pixel's mean.
    """
    spectrum = fft.fft2(pattern.clip(-(limit := 6 * robust_deviation(pattern)), limit))
    level = blurred(power(spectrum), 2) + 1e-30
    white = np.quantile(level, 0.15)
    return fft.ifft2(spectrum * np.minimum(2 * white / level, 1) * (white > 3 * noise * level.size)).real


def _roughness(image: np.ndarray) -> np.ndarray:
    """Second differences along each long axis, clipped so that one edge in the scene cannot carry a fit."""
    for axis in np.flatnonzero(np.array(image.shape) > 2):
        image = np.diff(image, 2, int(axis))
    return image.clip(-(limit := 4 * robust_deviation(image)), limit)
