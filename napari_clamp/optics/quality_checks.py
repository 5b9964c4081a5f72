"""Faults of a recording that do not stop a reconstruction, but that the user should know of."""

import numpy as np
from numpy import fft

from napari_clamp.model import Pupil
from napari_clamp.optics.disk import carrier, clear_of_sidebands, enclosing, mirrored, power
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.pupil.edge_fit import radial_mean

CLIPPED_SHARE = 2e-4  # of the pixels; a few stuck ones stay under it
HALO_SHARE = 0.03  # of the power in the pupil
CORRELATION = 0.5  # between the fields of successive looks


def saturation(frames: Frames) -> list[str]:
    """Pixels piled up at an extreme value. The type says nothing: 12 bits may be saved as 16, or as floats."""
    notes, (low, high) = [], frames.extremes
    for extreme, fault, cure in (
        (high, "saturated", "Shorten the exposure"),
        (low, "clipped at black (saturated at the low end)", "Raise the camera's black level"),
    ):
        count = sum(int(np.count_nonzero(look == look.dtype.type(extreme))) for look in frames.raw())
        share = count / (len(frames) * frames.used.sum() * frames.shape[0] * frames.shape[1])
        if share > CLIPPED_SHARE and count >= 10 and count > 1.5 * _count_next_to(extreme, frames):
            notes.append(f"{100 * share:.2g}% of the pixels are {fault}, which adds noise and false returns. {cure}.")
    return notes


def blank_frames(frames: Frames) -> list[str]:
    """Frames that the camera dropped. They lower the noise estimate, and spread a haze in depth."""
    blank = np.array([look.min(axis=(1, 2)) == look.max(axis=(1, 2)) for look in frames.raw()])
    if not blank.any():
        return []
    look, frame = np.argwhere(blank)[0]
    first = f"look {frames.look_numbers[look]}, frame {np.flatnonzero(frames.used)[frame]}"
    return [f"Blank frames: {blank.sum()} of {blank.size}, the first being {first}. Leave out that look or frame."]


def overlaps(pupil: Pupil, aperture: np.ndarray, spectrum: np.ndarray, noise: float) -> list[str]:
    """Whether the twin, or enough of the halo to matter, lies in the pupil."""
    notes = []
    if (shared := (aperture & mirrored(aperture)).sum() / aperture.sum()) > 0.005:
        notes.append(
            f"The pupil overlaps its twin over {shared:.0%} of its area, which adds a copy of the scene reversed "
            "in depth. Make the pupil smaller, or change the reference beam's tilt."
        )
    clear = clear_of_sidebands(
        spectrum.shape, enclosing(pupil, aperture), 0.15 * pupil.radius + 1 / min(spectrum.shape)
    )
    clear[0], clear[:, 0] = False, False
    halo = radial_mean(spectrum, clear)[aperture].mean() - noise
    bright = halo > max(HALO_SHARE * (spectrum[aperture].mean() - noise), 0.1 * noise)
    if carrier(pupil) < 1.1 * pupil.radius or (carrier(pupil) < 2.9 * pupil.radius and bright):
        notes.append(
            "The pupil overlaps the halo round zero frequency, which can leave a false surface at zero depth. "
            "Make the pupil smaller, or record with a stronger or more tilted reference beam."
        )
    return notes


def correlated_looks(samples: np.ndarray, aperture: np.ndarray, noise: float) -> list[str]:
    """Whether successive looks share their speckle, so that averaging them does little."""
    if len(samples) < 2:
        return []
    count = samples.shape[1] * aperture.sum()
    energies = np.array([np.vdot(look, look).real for look in samples], float)
    signal = energies.mean() - noise * count
    if signal < 10 * noise * np.sqrt(count):
        return []
    shared = np.mean([abs(np.vdot(samples[look - 1], samples[look])) for look in range(1, len(samples))])
    if (correlation := min(shared / signal, 1)) < CORRELATION:
        return []
    # A few bright points agree from look to look by chance, so count how many voxels the light is spread over.
    image = sum((power(fft.ifftn(look, norm="ortho")) for look in samples), np.zeros(samples.shape[1:])) / len(samples)
    voxels = signal**2 / ((image - noise * aperture.mean()) ** 2).sum()
    if correlation < 3 / np.sqrt(voxels):
        return []
    return [
        f"The looks are strongly correlated ({correlation:.2f} from one to the next), so more speckle will remain "
        "than their number suggests. Move the target or the lidar further between looks."
    ]


def _count_next_to(extreme: float, frames: Frames) -> int:
    """How many pixels hold the value nearest to `extreme`."""
    counts: dict[float, int] = {}
    for look in frames.raw():
        if (others := look[look != look.dtype.type(extreme)]).size:
            nearest = others.max() if extreme == frames.extremes[1] else others.min()
            counts[float(nearest)] = counts.get(float(nearest), 0) + int(np.count_nonzero(others == nearest))
    return counts[min(counts, key=lambda value: abs(value - extreme))]
