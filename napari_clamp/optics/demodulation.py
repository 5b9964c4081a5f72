"""From a Recording to a Measurement."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.files import format_quantity, overrule
from napari_clamp.instrument import Instrument
from napari_clamp.model import Measurement, Recording
from napari_clamp.optics.depth import centring_shift, move_away
from napari_clamp.optics.disk import is_default_sideband, offsets, twin
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.grid import unit_notes
from napari_clamp.optics.holograms import PupilData, from_holograms
from napari_clamp.optics.pupil_data import from_pupil_data, pupil_power
from napari_clamp.optics.quality_checks import correlated_looks
from napari_clamp.optics.spectrum import survey
from napari_clamp.settings import Settings

LEAST_NOISE = 1e-6  # of the pupil's power, so that data with no noise can still be solved
SAFE_SCALES = (1e-30, 1e30)  # within which samples neither overflow nor lose digits in single precision


def measure(recording: Recording, settings: Settings) -> Measurement:
    """Demodulate a recording, following every setting of the stage "measure"."""
    instrument = overrule(recording.instrument, settings.instrument or Instrument())
    with _naming(recording):
        frames = Frames(recording, settings)
        data = from_pupil_data(frames, settings) if frames.is_complex else from_holograms(frames, settings)
        if settings.refocus:
            # The twin is the conjugate field, so the opposite phase brings it into focus.
            sign = 1 if frames.is_complex or is_default_sideband(data.pupil, frames.shape) else -1
            _refocus(data, sign * settings.refocus, instrument, frames.shape)
    samples, aperture, pupil, notes = data.samples, data.window.aperture, data.pupil, data.notes
    mean_power = sum(float(np.vdot(look, look).real) for look in samples) / (samples[..., 0, 0].size * aperture.sum())
    noise = max(data.noise, LEAST_NOISE * mean_power, 1e-20)
    notes += correlated_looks(samples, aperture, noise)
    samples = _in_chirp_order(samples, data.used)
    if settings.other_sideband:
        samples, aperture = _flipped(samples).conj(), _flipped(aperture)
        pupil = pupil if frames.is_complex else twin(pupil)
    shift = centring_shift(samples, aperture, data.used) if settings.center_depth else 0
    move_away(samples, shift)
    scale = frames.scale if SAFE_SCALES[0] < frames.scale < SAFE_SCALES[1] else 1.0
    if scale != frames.scale:
        notes.append(f"The values are beyond single precision, so they were divided by {frames.scale:.6g}.")
    samples *= scale
    given_noise = settings.noise_variance and settings.noise_variance * (scale / frames.scale) ** 2
    measurement = Measurement(
        samples=samples,
        aperture=aperture,
        used_frames=data.used,
        noise_variance=float(given_noise or noise * scale**2),
        pupil=pupil,
        frame_shape=data.frame_shape,
        instrument=instrument,
        depth_shift=shift,
        name=recording.name,
        source=recording.source,
        input_hash=frames.input_hash(),
    )
    return replace(measurement, notes=(*recording.notes, *notes, *unit_notes(measurement)))


def mean_spectrum(recording: Recording, settings: Settings) -> np.ndarray:
    """Mean power of the selected frames' spectra as float64, with zero frequency at [ny // 2, nx // 2]."""
    with _naming(recording):
        frames = Frames(recording, settings)
    power = pupil_power(frames)[0] if frames.is_complex else survey(frames).total
    return np.fft.fftshift(power) * float(np.clip(frames.scale, *SAFE_SCALES)) ** 2


@contextmanager
def _naming(recording: Recording) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{recording.source or recording.name}: {error}") from None


def _refocus(data: PupilData, distance: float, instrument: Instrument, shape: tuple[int, int]) -> None:
    """Fresnel propagation on the camera's side, about the pupil's centre so that the image stays where it is."""
    if not (instrument.wavelength and instrument.pixel_pitch):
        raise InputError(
            "refocusing needs the wavelength and the pixel pitch. "
            "Give both in the instrument, or as --wavelength and --pixel-pitch."
        )
    along_y, along_x = offsets(shape, data.pupil)
    phase = np.pi * instrument.wavelength * distance * (along_y**2 + along_x**2) / instrument.pixel_pitch**2
    np.multiply(data.samples, data.window.cut(np.exp(1j * phase)).astype(np.complex64), out=data.samples)
    if instrument.wavelength * abs(distance) * data.pupil.radius / instrument.pixel_pitch**2 > max(shape):
        data.notes.append(
            f"Refocusing by {format_quantity(abs(distance), 'm')} spreads each point beyond the frame, where it "
            "wraps round. Check the distance: with no unit it is in metres."
        )


def _in_chirp_order(samples: np.ndarray, used: np.ndarray) -> np.ndarray:
    if used.all():
        return samples
    spread = np.zeros((len(samples), len(used), *samples.shape[2:]), samples.dtype)
    spread[:, used] = samples
    return spread


def _flipped(values: np.ndarray) -> np.ndarray:
    """Turned half a circle about [ny // 2, nx // 2]."""
    return np.roll(values[..., ::-1, ::-1], [1 - size % 2 for size in values.shape[-2:]], axis=(-2, -1))
