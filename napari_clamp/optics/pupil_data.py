"""Complex recordings: the pupil plane already demodulated, or images of it."""

from collections.abc import Callable

import numpy as np

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Pupil, Question, Setup
from napari_clamp.optics.disk import Window, centre_of, distance, enclosing, mirrored, offsets
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.holograms import given_pupil
from napari_clamp.optics.noise import bounded_noise, noise_in_empty_voxels, typical_power
from napari_clamp.optics.plane import looks_like_images
from napari_clamp.optics.pupil.complex_search import (
    EMPTY,
    FEWEST_SAMPLES,
    find_aperture,
    outline,
    without_spikes,
)
from napari_clamp.optics.pupil.shapes import Aperture, fit_aperture
from napari_clamp.optics.sideband import Sideband, refocus_unit, shape_notes
from napari_clamp.optics.spectrum import summed_power

IMAGES = Question(
    "These look like complex images, but were read as pupil data. If they are images, the result is "
    + Message("meaningless: set ", Setting("plane", "image"), "."),
    "plane",
    ("image", "pupil"),
)
SPOT = 0.03  # of the array; a smaller disk is likelier the image of one object than a pupil
PADDING = 0.2  # a run of empty frames is padding from this share of them up, which is q = 1.25


def from_pupil_data(frames: Frames, settings: Settings, instrument: Instrument) -> Sideband:
    if min(frames.shape) < FEWEST_SAMPLES:
        raise InputError(
            f"complex frames of {frames.shape[0]} x {frames.shape[1]} samples are too small to hold a pupil: "
            f"it needs at least {FEWEST_SAMPLES} a side. Check the axes and the crop."
        )
    frames = as_pupil(frames, settings)
    power, frame_power, origin = pupil_power(frames, settings)
    filled = power > EMPTY * power.mean()
    if not power.any() or (power.max() <= (1 + 1e-6) * power.min() and not any(np.ptp(look.real) for look in frames)):
        raise InputError("the complex frames are blank, so they hold no pupil. Check that this is the right array.")
    notes = []
    if settings.plane != "image":
        layout = "centred" if any(origin) else "in FFT order"
        notes.append(f"The data is complex, so it was taken as the demodulated pupil, {layout}.")
    order, used = _chirp(frames.used, frame_power)
    if len(used) < len(frames.used):
        notes.append(f"{len(frames.used) - len(used)} empty frames were taken as padding, and dropped.")
    power *= len(frame_power) / len(order)

    def cut(look: np.ndarray, window: Window) -> np.ndarray:
        rows, columns = (window.rows + origin[0]) % frames.shape[0], (window.columns + origin[1]) % frames.shape[1]
        return np.ascontiguousarray(window._replace(rows=rows, columns=columns).cut(look)[order])

    def darkest(aperture: Aperture) -> float:
        window = Window.around(aperture.pupil, aperture.mask)
        return noise_in_empty_voxels(cut(next(iter(frames)), window)[None], window.aperture)

    aperture, frame_shape = _aperture(power, filled, settings, darkest)
    window, pupil = Window.around(aperture.pupil, aperture.mask), aperture.pupil
    samples = np.stack([cut(look, window) for look in frames])
    outside = filled & (distance(power.shape, pupil) > 1.1 * enclosing(pupil, aperture.mask).radius)
    if outside.sum() >= 0.02 * aperture.mask.sum() + 4:
        # Only what changes along the chirp, as the box may take in some of the halo.
        rests = (look[:, np.roll(outside, origin, (0, 1))][order] for look in frames)
        changes = [rest.var(axis=0, ddof=1) for rest in rests] if len(order) > 1 else [np.zeros(1)]
        plain, changing = typical_power(power[outside]), typical_power(np.mean(changes, axis=0))
        noise = bounded_noise(changing if changing > 1e-6 * plain else plain, samples, window.aperture)
    else:
        noise = noise_in_empty_voxels(samples, window.aperture)
        if settings.noise_variance is None:
            notes.append("Nothing lies outside the pupil, so the noise was measured in the darkest voxels.")
    is_spot = settings.pupil is None and aperture.mask.sum() < SPOT * filled.sum()
    is_doubtful = settings.plane is None and (is_spot or looks_like_images(samples, window.aperture))
    return Sideband(
        samples=samples,
        used=used,
        aperture=window.aperture,
        pupil=pupil,
        frame_shape=frame_shape,
        noise=noise,
        setup=Setup(settings.plane or "pupil", aperture.shape),
        places=window.places(frames.shape, pupil),
        focus_unit=refocus_unit(instrument),
        notes=notes + shape_notes(aperture.shape, settings),
        question=IMAGES if is_doubtful else None,
    )


def as_pupil(frames: Frames, settings: Settings) -> Frames:
    """Complex frames in the pupil plane, which is one DFT from an image."""
    return frames.corrected(lambda look, _: np.fft.fft2(look, norm="ortho")) if settings.plane == "image" else frames


def pupil_power(frames: Frames, settings: Settings) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """Mean power in FFT order, that of each used frame, and where the stored arrays keep zero frequency."""
    power, frame_power = np.zeros(frames.shape), np.zeros(frames.used.sum())
    for look in frames:
        power += summed_power(look)
        frame_power += [np.vdot(frame, frame).real for frame in look]
    power /= len(frames) * len(frame_power)
    nearness = sum(np.cos(2 * np.pi * offset) for offset in offsets(frames.shape, Pupil(0, 0, 0)))
    # With no disk to go by, the data is taken to be centred.
    level = without_spikes(power)
    if settings.plane == "image" or (level * nearness).sum() > 4 * level.std() * np.sqrt(power.size):
        return power, frame_power, (0, 0)
    return np.fft.ifftshift(power), frame_power, (frames.shape[0] // 2, frames.shape[1] // 2)


def _aperture(
    power: np.ndarray, filled: np.ndarray, settings: Settings, darkest: Callable[[Aperture], float]
) -> tuple[Aperture, tuple[int, int]]:
    """The aperture, and the frame in whose spectrum its pupil is round."""
    if settings.pupil is not None:
        pupil = given_pupil(settings.pupil, power.shape)
        given = fit_aperture(
            power - np.quantile(power, 0.05), Aperture.disk(power.shape, pupil), filled, settings.pupil_shape or "disk"
        )
        if not (given.mask & filled).any():
            raise InputError("the pupil that was given holds no data. That of complex data is centred near (0, 0).")
        return given._replace(mask=given.mask & filled), (power.shape[0], power.shape[1])
    if filled.mean() > 0.98 and power.std() > 0.01 * power.mean() and np.allclose(power, mirrored(power), 1e-3, 0):
        raise InputError(
            "the complex frames are whole spectra of real holograms, with both sidebands. "
            "Give the holograms themselves, or a box cut round one sideband."
        )
    mask, shape = find_aperture(without_spikes(power), filled, settings.pupil_shape, darkest)
    pupil, frame_shape = outline(mask, shape)
    if mask.all() and settings.plane == "image":  # images may carry a tilt, and the window must not cut their band
        pupil = Pupil(*centre_of(power), pupil.radius)
    return Aperture(mask, pupil, shape), frame_shape


def _chirp(kept: np.ndarray, frame_power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the kept frames hold data, in chirp order, and their places in the chirp without its padding."""
    lit = frame_power > EMPTY * frame_power.mean()
    places = np.flatnonzero(kept)[lit]
    # Padding follows the data, lies both sides of it, or splits it: in a circle, all three are one run.
    present = np.union1d(places, np.flatnonzero(~kept))
    gaps = np.diff(present, prepend=present[-1] - len(kept)) - 1
    start, padding = (present[gaps.argmax()], gaps.max()) if gaps.max() >= PADDING * len(kept) else (0, 0)
    places = (places - start) % len(kept)
    return np.flatnonzero(lit)[places.argsort()], np.isin(np.arange(len(kept) - padding), places)
