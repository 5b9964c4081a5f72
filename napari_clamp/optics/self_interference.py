"""Remove what a hologram holds at zero depth besides the scene: self-interference, and fixed patterns.

Neither changes along the chirp, but nor does a real surface at zero depth. So each is predicted from what lies
outside the pupil, where the scene has no say, and only that prediction is subtracted.
"""

import numpy as np
from numpy import fft

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import Window, carrier, clear_of_sidebands, distance, power
from napari_clamp.optics.noise import quiet_bins
from napari_clamp.optics.pupil.binning import blurred
from napari_clamp.optics.pupil.edge_fit import radial_mean
from napari_clamp.optics.spectrum import Survey, cut_spectra, smooth_part, summed_power

ROUNDS = 6
SIGNIFICANCE = 4.0  # standard deviations
FEWEST_BINS = 64
HOT = 7.0  # standard deviations
FAINT_PIXEL = 1.0  # of the fringes' rms; a bright scene leaks this much into the quiet bins
FAINT_PATTERN = 0.003  # of the pupil's power, likewise
MOST_HOT_PIXELS = 200


def remove_ghost(
    samples: np.ndarray, window: Window, pupil: Pupil, spectra: Survey, noise: float, fixed_pattern: bool
) -> bool:
    """Clean (look, used frame, y, x) samples, in place. Returns whether a fixed pattern was among what went."""
    shape, count = spectra.beam.shape, samples.shape[1]
    clear = clear_of_sidebands(shape, pupil, 0.05 * pupil.radius + 1 / min(shape))
    clear[0, 0] = False
    if clear.sum() < FEWEST_BINS:
        return False
    stills, halo = fft.fft2(spectra.stills, norm="ortho"), clear & (distance(shape) < 2 * pupil.radius)
    # A single frame's pattern cannot be told from its noise, which the solver allows for.
    fixed_pattern, found = fixed_pattern and count > 1, False
    if fixed_pattern:
        # First, or their intensity would be taken for the scene's.
        hot = _hot_pixels(stills.mean(axis=0), quiet_bins(shape, pupil), FAINT_PIXEL * np.sqrt(spectra.total.mean()))
        stills -= hot
        samples -= window.cut(hot)
        found = bool(hot.any())
    # The halo is twice as wide as the pupil, and fades to nothing at its rim.
    if carrier(pupil) < 2.9 * pupil.radius and halo.sum() >= FEWEST_BINS:
        ghost, strength = _self_interference(samples, stills, window, halo, spectra.beam)
        stills -= ghost
        samples -= window.cut(ghost)[:, None]
        if strength.any() and _beats_matter(spectra, window, clear, noise):
            _remove_beats(samples, window, strength)
    if fixed_pattern and (level := pattern_power(stills, clear, noise / count)) is not None:
        expected = window.cut(level)
        if expected.sum() > FAINT_PATTERN * window.cut(spectra.total).sum():
            samples -= pattern_in(samples.mean(axis=(0, 1)), float(expected.mean())) * window.aperture
            found = True
    return found


def _self_interference(
    samples: np.ndarray, stills: np.ndarray, window: Window, halo: np.ndarray, beam: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum of strength x |field|² in each look's mean frame, and the strength that fits the bins `halo`."""
    plane = samples.mean(axis=1)
    moving = np.stack([_intensity(look - still, beam.shape) for look, still in zip(samples, plane, strict=True)])
    # Fringes are as strong as the reference beam is, so the same fringes mean less object light where it is bright.
    uneven = (beam - beam.mean()) / (beam.std() or 1)
    is_uneven = beam.std() > 0.02 * np.sqrt(moving.mean() + power(plane).mean())
    profiles = np.stack([uneven**degree for degree in range(3 if is_uneven else 1)])
    # The halo is brightest near its centre, where the reference beam's own blemishes are too.
    weights = 1 / np.sqrt(radial_mean(power(stills).mean(axis=0), halo)[halo] + 1e-20)
    target = (stills[:, halo] * weights).ravel()
    ghost, strength = np.zeros_like(stills), np.zeros_like(beam)
    misfit_to_beat = power(target).sum() * (1 - SIGNIFICANCE**2 / target.size)
    # The field is known only with the ghost on it, so each round predicts from the last round's cleaned field.
    for _ in range(ROUNDS):
        intensity = moving + power(_on_camera(plane - window.cut(ghost), beam.shape))
        design = np.stack([(_as_surveyed(intensity * profile)[:, halo] * weights).ravel() for profile in profiles])
        coefficients = np.linalg.lstsq((design.conj() @ design.T).real, (design.conj() @ target).real, rcond=1e-10)[0]
        if (misfit := power(target - coefficients @ design).sum()) >= misfit_to_beat:
            break
        strength = np.tensordot(coefficients, profiles, 1).astype(np.float32)
        ghost, misfit_to_beat = _as_surveyed(intensity * strength), 0.97 * misfit
    return ghost, strength


def _as_surveyed(images: np.ndarray) -> np.ndarray:
    """Spectra without the images' smooth part, which the stills lost with the reference beam."""
    return fft.fft2(images - smooth_part(images.mean(axis=0)), norm="ortho")


def _on_camera(samples: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The field at the camera's pixels, but for a tilt of its phase."""
    field: np.ndarray = np.zeros((len(samples), *shape), np.complex64)  # NumPy's own padding is twice as slow
    columns: np.ndarray = field[:, :, : samples.shape[2]]
    columns[:, : samples.shape[1]] = samples
    fft.ifft(columns, axis=1, norm="ortho", out=columns)
    return fft.ifft(field, axis=2, norm="ortho", out=field)


def _intensity(samples: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """|field|², averaged over frames, a few at a time."""
    chunks = np.array_split(samples, -(-len(samples) // 8))
    return sum((summed_power(_on_camera(chunk, shape)) for chunk in chunks), np.zeros(shape, np.float32)) / len(samples)


def _beats_matter(spectra: Survey, window: Window, clear: np.ndarray, noise: float) -> bool:
    """Whether the part of the halo that changes along the chirp is above the noise, yet weak enough to predict."""
    if spectra.varying is None:
        return False
    beats = window.cut(radial_mean(spectra.varying, clear) - noise).sum()
    signal = window.cut(spectra.total).sum()
    return bool(max(0.5 * noise * window.aperture.sum(), 0.002 * signal) < beats < 0.1 * signal)


def _remove_beats(samples: np.ndarray, window: Window, strength: np.ndarray) -> None:
    """Two returns in one pixel also interfere with each other, which leaves a ghost at the difference in depth."""
    for look in samples:
        intensity = power(_on_camera(look, strength.shape))
        look -= cut_spectra((intensity - intensity.mean(axis=0)) * strength, window)


def _hot_pixels(still: np.ndarray, quiet: np.ndarray, least: float) -> np.ndarray:
    """The spectrum of the single pixels that stand out in the quiet bins, taken one at a time, brightest first."""
    image, spread = fft.ifft2(still * quiet, norm="ortho").real, fft.ifft2(quiet).real
    pixels = np.zeros(image.shape, np.float32)
    for _ in range(MOST_HOT_PIXELS):
        peak = np.unravel_index(abs(image).argmax(), image.shape)
        if abs(image[peak]) <= max(HOT * 1.5 * np.median(abs(image[::2, ::2])), least * spread[0, 0]):
            break
        excess = image[peak] / spread[0, 0]
        pixels[peak] += excess
        image = image - excess * np.roll(spread, peak, (0, 1))
    # Their ripples overlap, so what is left at each is shared out among them all.
    rows, columns = np.nonzero(pixels)
    if len(rows):
        overlap = spread[rows[:, None] - rows, columns[:, None] - columns]
        pixels[rows, columns] += np.linalg.lstsq(overlap, image[rows, columns], rcond=1e-3)[0]
    return fft.fft2(pixels, norm="ortho")


def pattern_power(stills: np.ndarray, clear: np.ndarray, noise: float) -> np.ndarray | None:
    """The power spectrum of the camera's fixed pattern, from what the looks share in the bins `clear`, if anything."""
    looks, common = len(stills), power(stills.mean(axis=0))
    chance = noise if looks == 1 else power(stills - stills.mean(axis=0)).sum(axis=0) / (looks * (looks - 1))
    if np.median((common / (chance + 1e-30))[clear]) < 1.5:
        return None
    return np.maximum(radial_mean(common - chance, clear), 0)


def pattern_in(plane: np.ndarray, expected: float) -> np.ndarray:
    """The camera's share of the pupil samples that all frames have in common, given its mean power."""
    # Where the image is brighter than the pattern can make it, a real surface is there, and it is left alone.
    image = fft.ifft2(plane, norm="ortho")
    share = np.minimum(1.5 * expected / (blurred(power(image), 3) + 1e-30), 1).astype(np.float32)
    return fft.fft2(image * share, norm="ortho")
