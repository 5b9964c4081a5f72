"""Complex recordings, which hold the pupil plane already demodulated."""

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.model import Pupil
from napari_clamp.optics.disk import Window, distance, inside, mirrored, offsets
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.holograms import PupilData, given_pupil
from napari_clamp.optics.noise import noise_in_empty_voxels, typical_power
from napari_clamp.optics.pupil.binning import relative_scatter
from napari_clamp.optics.pupil.disk_search import SIGNIFICANCE
from napari_clamp.optics.pupil.edge_fit import fit_edge
from napari_clamp.optics.spectrum import summed_power
from napari_clamp.settings import Settings

FEWEST_SAMPLES = 8
EMPTY = 1e-10  # of the mean power: what rounding leaves where a window set the data to zero
SPIKES = 16  # bins; the smallest pupil has more
PADDING = 0.2  # a run of empty frames is padding from this share of them up, which is q = 1.25


def from_pupil_data(frames: Frames, settings: Settings) -> PupilData:
    if min(frames.shape) < FEWEST_SAMPLES:
        raise InputError(
            f"complex frames of {frames.shape[0]} x {frames.shape[1]} samples are too small to hold a pupil: "
            f"it needs at least {FEWEST_SAMPLES} a side. Check the axes and the crop."
        )
    power, frame_power, origin = pupil_power(frames)
    filled = power > EMPTY * power.mean()
    if power.max() <= (1 + 1e-6) * power.min() and not any(np.ptp(look.real) for look in frames):
        raise InputError("the complex frames are blank, so they hold no pupil. Check that this is the right array.")
    layout = "centred" if any(origin) else "in FFT order"
    notes = [f"The data is complex, so it was taken as the demodulated pupil, {layout}."]
    if filled.mean() > 0.98 and _is_image(frames):
        notes.append(
            "The data's own spectrum is empty outside a band, as that of a focused image is. If these are "
            "complex images, the result is meaningless: save the 2D DFT of each frame instead."
        )
    frame_shape = frames.shape
    if settings.pupil is not None:
        pupil = given_pupil(settings.pupil, frames.shape)
        aperture = inside(frames.shape, pupil) & filled
        if not aperture.any():
            raise InputError("the pupil that was given holds no data. That of complex data is centred near (0, 0).")
    elif filled.mean() > 0.98 and power.std() > 0.01 * power.mean() and np.allclose(power, mirrored(power), 1e-3, 0):
        raise InputError(
            "the complex frames are whole spectra of real holograms, with both sidebands. "
            "Give the holograms themselves, or a box cut round one sideband."
        )
    else:
        aperture = _disk_above_noise(_without_spikes(power), filled)
        pupil, frame_shape = _outline(aperture)
    window = Window.around(pupil, aperture)
    rows, columns = (window.rows + origin[0]) % frames.shape[0], (window.columns + origin[1]) % frames.shape[1]
    stored = window._replace(rows=rows, columns=columns)
    order, used = _chirp(frames.used, frame_power)
    if len(used) < len(frames.used):
        notes.append(f"{len(frames.used) - len(used)} empty frames were taken as padding, and dropped.")
    samples = np.stack([np.ascontiguousarray(stored.cut(look)[order]) for look in frames])
    outside = filled & ~aperture & (distance(power.shape, pupil) > 1.1 * pupil.radius)
    if outside.sum() >= 0.02 * aperture.sum() + 4:
        # Only what changes along the chirp, as the box may take in some of the halo.
        rests = (look[:, np.roll(outside, origin, (0, 1))][order] for look in frames)
        changes = [rest.var(axis=0, ddof=1) for rest in rests] if len(order) > 1 else [np.zeros(1)]
        plain = typical_power(power[outside]) * len(frame_power) / len(order)
        changing = typical_power(np.mean(changes, axis=0))
        noise = changing if changing > 1e-6 * plain else plain
    else:
        noise = noise_in_empty_voxels(samples, window.aperture)
        if settings.noise_variance is None:
            notes.append("Nothing lies outside the pupil, so the noise was measured in the darkest voxels.")
    return PupilData(samples, used, window, pupil, frame_shape, noise, notes)


def pupil_power(frames: Frames) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """Mean power in FFT order, that of each used frame, and where the stored arrays keep zero frequency."""
    power, frame_power = np.zeros(frames.shape), np.zeros(frames.used.sum())
    for look in frames:
        power += summed_power(look)
        frame_power += [np.vdot(frame, frame).real for frame in look]
    power /= len(frames) * len(frame_power)
    nearness = sum(np.cos(2 * np.pi * offset) for offset in offsets(frames.shape, Pupil(0, 0, 0)))
    # With no disk to go by, the data is taken to be centred.
    level = _without_spikes(power)
    if (level * nearness).sum() > 4 * level.std() * np.sqrt(power.size):
        return power, frame_power, (0, 0)
    return np.fft.ifftshift(power), frame_power, (frames.shape[0] // 2, frames.shape[1] // 2)


def _without_spikes(power: np.ndarray) -> np.ndarray:
    """A box cut from a hologram's spectrum may take in zero frequency, which outweighs the whole pupil."""
    brightest = np.sort(power, axis=None)[-SPIKES:]
    return np.minimum(power, 4 * brightest[0]) if brightest[0] > EMPTY * power.mean() else power


def _is_image(frames: Frames) -> bool:
    spectrum = summed_power(np.fft.fft2(next(iter(frames))[:4], norm="ortho"))
    return bool(0.1 < (spectrum < EMPTY * spectrum.mean()).mean() < 0.99)


def _disk_above_noise(power: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """The aperture within the filled bins: a disk if one stands above the rest, else all of them."""
    if not _is_rectangle(filled):
        return filled  # it was windowed by the aperture itself
    rows, columns = _run(filled.sum(axis=1) > 0), _run(filled.sum(axis=0) > 0)
    if (side := min(len(rows), len(columns))) < FEWEST_SAMPLES:
        return filled
    best, best_score = filled, SIGNIFICANCE * relative_scatter(power[np.ix_(rows, columns)])
    # The pupil is round in cycles per pixel, or else in bins, which shows in the square at the box's middle.
    for lengths in dict.fromkeys([(len(rows), len(columns)), (side, side)]):
        middles = (run[len(run) // 2 - n // 2 :][:n] for run, n in zip((rows, columns), lengths, strict=True))
        part = np.ix_(*map(np.fft.ifftshift, middles))
        disk = np.zeros_like(filled)
        disk[part] = inside(power[part].shape, fit_edge(power[part], _first_guess(power[part]), hologram=False).pupil)
        if (rest := filled & ~disk).any() and disk.any():
            step = (power[disk].mean() - power[rest].mean()) / power[filled].mean()
            if (score := step / np.sqrt(1 / disk.sum() + 1 / rest.sum())) > best_score:
                best, best_score = disk, score
    return best


def _is_rectangle(mask: np.ndarray) -> bool:
    return bool(mask.sum() >= 0.98 * mask.any(axis=0).sum() * mask.any(axis=1).sum())


def _run(occupied: np.ndarray) -> np.ndarray:
    """The occupied indices in order round the circle; from the most negative frequency if all are."""
    indices = np.fft.fftshift(np.arange(len(occupied)))[np.fft.fftshift(occupied)]
    return np.roll(indices, -((indices - np.roll(indices, 1)) % len(occupied)).argmax())


def _first_guess(power: np.ndarray) -> Pupil:
    """The disk about the centre of power that best splits bright from dark."""
    centre = Pupil(*_centre(power), 0.0)
    radii = distance(power.shape, centre).ravel()
    order = radii.argsort()
    amplitude = np.sqrt(power.ravel()[order])
    within = np.arange(1, power.size)
    split = (amplitude - amplitude.mean()).cumsum()[:-1] / np.sqrt(within * within[::-1])
    return centre._replace(radius=float(np.clip(radii[order[split.argmax()]], 2 / min(power.shape), 0.55)))


def _centre(weights: np.ndarray) -> tuple[float, float]:
    """The mean frequency, taken round the circle; zero along an axis that is evenly filled."""
    phasors = [np.fft.fft(weights.sum(axis))[1] / weights.sum() for axis in (1, 0)]
    fy, fx = (float(-np.angle(phasor) / (2 * np.pi)) if abs(phasor) > 1e-9 else 0.0 for phasor in phasors)
    return round(fy, 12) + 0.0, round(fx, 12) + 0.0


def _outline(aperture: np.ndarray) -> tuple[Pupil, tuple[int, int]]:
    """The disk that stands for an aperture, and the frame in whose spectrum it is round."""
    centre = Pupil(*_centre(aperture), 0.0)
    if _is_rectangle(aperture):
        reach_y, reach_x = aperture.any(axis=1).mean() / 2, aperture.any(axis=0).mean() / 2
    else:  # an ellipse's semi-axis is twice its standard deviation
        reach_y, reach_x = (
            2 * np.sqrt((aperture * offset**2).sum() / aperture.sum()) for offset in offsets(aperture.shape, centre)
        )
    height, width = aperture.shape
    if min(reach_y * height, reach_x * width) < 1.5:
        raise InputError("the complex frames are zero but for a line or a point, too small to be a pupil.")
    if abs(reach_y - reach_x) * min(height, width) < 0.5:
        return centre._replace(radius=float(np.sqrt(reach_y * reach_x))), (height, width)
    radius = float(min(reach_y, reach_x))
    return centre._replace(radius=radius), (round(height * reach_y / radius), round(width * reach_x / radius))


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
