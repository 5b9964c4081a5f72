"""From corrected frames to a Measurement, by whichever way the camera's place calls for."""

import numpy as np

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.config.units import format_quantity, format_rounded
from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Focus, Measurement
from napari_clamp.optics import focus
from napari_clamp.optics.depth import centring_shift, move_away
from napari_clamp.optics.disk import flipped, twin
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.holograms import from_holograms
from napari_clamp.optics.lensless import from_lensless
from napari_clamp.optics.pupil_data import as_pupil, from_pupil_data, pupil_power
from napari_clamp.optics.quality_checks import correlated_looks
from napari_clamp.optics.sideband import Sideband
from napari_clamp.optics.spectrum import survey

LEAST_NOISE = 1e-6  # of the pupil's power, so that data with no noise can still be solved
SAFE_SCALES = (1e-30, 1e30)  # within which samples neither overflow nor lose digits in single precision


def demodulate(frames: Frames, settings: Settings, instrument: Instrument) -> Sideband:
    """The pupil's samples, in focus."""
    is_lensless = settings.distance is not None or settings.object_box is not None
    if is_lensless and settings.plane == "image":
        raise InputError(
            Message(Setting("distance"), " and ", Setting("object_box"), " are for lensless holograms, and the plane ")
            + Message("is image. Leave them out, and use ", Setting("refocus"), " to move an image's focus.")
        )
    if not frames.is_complex:
        data = from_holograms(frames, settings, instrument, "pupil" if is_lensless else settings.plane)
    elif is_lensless:
        data = from_lensless(frames, None, settings, instrument)
    else:
        data = from_pupil_data(frames, settings, instrument)
    if settings.refocus and data.setup.object_box is None:
        _refocus(data, settings.refocus)
    return data


def as_measurement(data: Sideband, frames: Frames, settings: Settings) -> Measurement:
    """The samples in chirp order and in the recording's units, with the scene at mid-depth."""
    samples, aperture, pupil, notes = data.samples, data.aperture, data.pupil, data.notes
    mean_power = sum(float(np.vdot(look, look).real) for look in samples) / (samples[..., 0, 0].size * aperture.sum())
    noise = max(data.noise, LEAST_NOISE * mean_power, 1e-20)
    notes += correlated_looks(samples, aperture, noise)
    in_focus = Focus(focus.brightest_slices(samples), *data.places, data.curvature, data.focus_unit)
    samples = _in_chirp_order(samples, data.used)
    if settings.other_sideband:
        samples, aperture = flipped(samples).conj(), flipped(aperture)
        pupil = pupil if frames.is_complex else twin(pupil)
    shift = centring_shift(samples, aperture, data.used) if settings.center_depth else 0
    move_away(samples, shift)
    scale = frames.scale if SAFE_SCALES[0] < frames.scale < SAFE_SCALES[1] else 1.0
    if scale != frames.scale:
        notes.append(f"The values are beyond single precision, so they were divided by {frames.scale:.6g}.")
    samples *= scale
    given_noise = settings.noise_variance and settings.noise_variance * (scale / frames.scale) ** 2
    return Measurement(
        samples=samples,
        aperture=aperture,
        used_frames=data.used,
        noise_variance=float(given_noise or noise * scale**2),
        pupil=pupil,
        frame_shape=data.frame_shape,
        depth_shift=shift,
        notes=(*notes, *([data.question.message] if data.question else [])),
        setup=data.setup,
        field_of_view=data.field_of_view,
        overview=data.overview,
        focus=in_focus,
        question=data.question,
    )


def mean_spectrum(frames: Frames, settings: Settings) -> np.ndarray:
    power = pupil_power(as_pupil(frames, settings), settings)[0] if frames.is_complex else survey(frames).total
    return np.fft.fftshift(power) * float(np.clip(frames.scale, *SAFE_SCALES)) ** 2


def _refocus(data: Sideband, wanted: float | str) -> None:
    """Fresnel propagation on the camera's side, about the pupil's centre so that the image stays where it is."""
    unit = data.focus_unit
    if isinstance(wanted, str):
        data.curvature = _best_focus(data)
    elif unit is None:
        raise InputError(
            "refocusing needs the wavelength and the pixel pitch. Give both in the instrument, or as "
            + Message(Setting("instrument.wavelength"), " and ", Setting("instrument.pixel_pitch"), ".")
        )
    else:
        data.curvature = wanted * unit
        if abs(data.curvature) * data.pupil.radius > max(data.frame_shape):
            data.notes.append(
                f"Refocusing by {format_quantity(abs(wanted), 'm')} spreads each point beyond the frame, where it "
                "wraps round. Check the distance: with no unit it is in metres."
            )
    data.samples *= focus.lens(*data.places, data.curvature)
    data.setup = data.setup._replace(refocus=data.curvature / unit if unit else None if data.curvature else 0.0)


def _best_focus(data: Sideband) -> float:
    found = focus.sharpest(focus.brightest_slices(data.samples), *data.places)
    if not found.is_clear:
        data.notes.append("No focus is sharper than the others, so the focus was left as it was recorded.")
        return 0.0
    blur = f"which takes out a blur of {focus.blur(*data.places, found.curvature):.1f} resolution cells"
    if data.focus_unit is None:
        data.notes.append(f"The image was refocused, {blur}.")
    else:
        metres = format_rounded(found.curvature / data.focus_unit, "m", 3)
        data.notes.append(f"The image is sharpest when refocused by {metres}, {blur}.")
    return found.curvature


def _in_chirp_order(samples: np.ndarray, used: np.ndarray) -> np.ndarray:
    if used.all():
        return samples
    spread = np.zeros((len(samples), len(used), *samples.shape[2:]), samples.dtype)
    spread[:, used] = samples
    return spread
