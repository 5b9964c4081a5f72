"""From a Recording to a Measurement: correct the camera, demodulate, and even out the chirp."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from napari_clamp.calibration import sweep
from napari_clamp.calibration.camera import Corrected, correct_camera, power_note
from napari_clamp.config.instrument import Instrument, overrule
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.reference_frames import load_mean_frame
from napari_clamp.model import Measurement, Recording
from napari_clamp.optics import demodulation, subapertures
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.grid import unit_notes


def measure(recording: Recording, settings: Settings) -> Measurement:
    """Demodulate a recording, following every setting of the stage "measure"."""
    instrument = overrule(recording.instrument, settings.instrument or Instrument())
    with _naming(recording):
        camera = _corrected(recording, settings)
        data = demodulation.demodulate(camera.frames, settings, instrument)
        if settings.correct_power and (ratio := sweep.even_out_power(data)):
            camera.applied.append("correct_power")
            data.notes.append(power_note(ratio))
        measurement = demodulation.as_measurement(data, camera.frames, settings)
        corrections = tuple(dict.fromkeys((*camera.applied, *data.setup.corrections)))
        measurement = replace(
            measurement,
            instrument=instrument,
            name=recording.name,
            source=recording.source,
            sample=recording.sample,
            input_hash=camera.frames.input_hash(),
            notes=(*recording.messages, *camera.notes, *measurement.notes),
            setup=measurement.setup._replace(corrections=corrections, bad_pixels=int(camera.bad_pixels.sum())),
            bad_pixels=camera.bad_pixels,
        )
        measurement = subapertures.as_looks(measurement, settings.subapertures)
    return replace(measurement, notes=(*measurement.notes, *unit_notes(measurement)))


def mean_spectrum(recording: Recording, settings: Settings) -> np.ndarray:
    """Mean power of the corrected frames' spectra as float64, with zero frequency at [ny // 2, nx // 2]."""
    with _naming(recording):
        return demodulation.mean_spectrum(_corrected(recording, settings).frames, settings)


def _corrected(recording: Recording, settings: Settings) -> Corrected:
    frames = Frames(recording, settings)
    dark, flat = (
        None if name is None else load_mean_frame(name, recording.frames.shape[2:], settings)[frames.box]
        for name in (settings.dark, settings.flat)
    )
    return correct_camera(frames, settings, dark, flat)


@contextmanager
def _naming(recording: Recording) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{recording.source or recording.name}: " + error.message) from None
