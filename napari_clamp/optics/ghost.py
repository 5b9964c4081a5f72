"""Remove what a hologram holds at zero depth besides the scene: self-interference, and fixed patterns.

Neither changes along the chirp, but nor does a real surface at zero depth. So each is predicted from what lies
outside the pupil, where the scene has no say, and only that prediction is subtracted.
"""

import numpy as np
from scipy import fft

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import Window, carrier, clear_of_sidebands, distance, power
from napari_clamp.optics.edge import radial_mean
from napari_clamp.optics.spectrum import Survey, smooth_part, summed_power

ROUNDS = 6
SIGNIFICANCE = 4.0  # standard deviations


def remove_ghost(samples: np.ndarray, window: Window, pupil: Pupil, spectra: Survey, noise: float) -> None:
    """Clean the zero-depth plane of (look, used frame, y, x) samples, in place."""
    shape, count = spectra.beam.shape, samples.shape[1]
    clear = clear_of_sidebands(shape, pupil, 0.05 * pupil.radius + 1 / min(shape))
    clear[0, 0] = False
    if clear.sum() < 64:
        return
    recorded = samples.mean(axis=1)
    plane, stills = recorded, fft.fft2(spectra.stills, norm="ortho")
    if carrier(pupil) < 3 * pupil.radius:  # or else the halo, which is twice as wide, does not reach the pupil
        halo = _self_interference(samples, stills, window, clear & (distance(shape) < 2 * pupil.radius), spectra.beam)
        stills -= halo
        plane = plane - window.cut(halo)
    if count > 1:  # a single frame's noise is all there is outside the pupil, and the solver allows for that
        plane = plane - _fixed_pattern(plane, stills, window, clear, noise / count)
    samples += (plane - recorded)[:, None]


def _self_interference(
    samples: np.ndarray, stills: np.ndarray, window: Window, halo: np.ndarray, beam: np.ndarray
) -> np.ndarray:
    """The spectrum of |object beam|^2 in each look's mean frame, scaled to fit the bins `halo`."""
    plane = samples.mean(axis=1)
    moving = np.stack([_intensity(look - still, beam.shape) for look, still in zip(samples, plane, strict=True)])
    # Fringes are as strong as the reference beam is, so the same fringes mean less object light where it is bright.
    uneven = (beam - beam.mean()) / (beam.std() or 1)
    profiles = [1, uneven, uneven**2] if beam.std() > 0.02 * np.sqrt(moving.mean() + power(plane).mean()) else [1]
    seen = stills[:, halo]
    # The halo is brightest near its centre, where the reference beam's own blemishes are too.
    weights = (1 / np.sqrt(radial_mean(power(stills).mean(axis=0), halo)[halo] + 1e-20)).astype(np.float32)
    target = np.ascontiguousarray(seen * weights).view(np.float32).ravel()
    best, best_misfit = np.zeros_like(stills), float(target @ target) * (1 - 2 * SIGNIFICANCE**2 / target.size)
    # The field is known only with the ghost on it, so each round predicts from the last round's cleaned field.
    for _ in range(ROUNDS):
        intensity = moving + np.stack([_intensity(look[None], beam.shape) for look in plane - window.cut(best)])
        # The stills lost their smooth part with the reference beam, so the prediction must lose it too.
        shaded = (intensity * profile for profile in profiles)
        terms = [fft.fft2(term - smooth_part(term.mean(axis=0)), norm="ortho") for term in shaded]
        design = np.stack([np.ascontiguousarray(term[:, halo] * weights).view(np.float32).ravel() for term in terms])
        design = design.astype(float)
        coefficients = np.linalg.lstsq(design @ design.T, design @ target, rcond=1e-10)[0]
        misfit = float(((target - coefficients @ design) ** 2).sum())
        if misfit >= best_misfit:
            break
        best = sum((float(c) * term for c, term in zip(coefficients, terms, strict=True)), np.zeros_like(stills))
        best_misfit = 0.97 * misfit
    return best


def _intensity(samples: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """|field|^2 on the camera, averaged over frames. Where the window sat changes only the field's phase."""
    columns = fft.ifft(samples, shape[0], axis=1, norm="ortho")
    return summed_power(fft.ifft(columns, shape[1], axis=2, norm="ortho")) / len(samples)


def _fixed_pattern(
    plane: np.ndarray, stills: np.ndarray, window: Window, clear: np.ndarray, noise: float
) -> np.ndarray:
    """The share of the looks' common plane that is the camera's pattern, judged by its power outside the pupil."""
    looks = len(plane)
    common = power(stills.mean(axis=0))
    chance = (
        float(noise / looks) if looks == 1 else power(stills - stills.mean(axis=0)).sum(axis=0) / (looks * (looks - 1))
    )
    if np.median((common / (chance + 1e-30))[clear]) < 1.5:
        return np.zeros_like(plane[0])
    expected = window.cut(np.maximum(radial_mean(common - chance, clear), 0))
    if not expected.any():
        return np.zeros_like(plane[0])
    # Where the image is brighter than the pattern can make it, a real surface is there, and it is left alone.
    image = fft.ifft2(plane.mean(axis=0), norm="ortho")
    local = power(image)
    for axis in (0, 1):
        local = sum(np.roll(local, step, axis) for step in range(-3, 4)) / 7
    share = np.minimum(1.5 * expected.mean() / (local + 1e-30), 1).astype(np.float32)
    return fft.fft2(image * share, norm="ortho") * window.aperture
