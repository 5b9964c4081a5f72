"""One sideband's samples, as each geometry hands them on."""

from dataclasses import dataclass, field

import numpy as np

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.message import Message, Setting
from napari_clamp.model import Pupil, Question, Setup

_SHAPES = {"ring": "a ring", "rectangle": "a rectangle", "mask": "not a disk"}


@dataclass
class Sideband:
    """Samples and noise are in units of `Frames.scale`. The fields that `Measurement` has too mean the same."""

    samples: np.ndarray  # (look, used frame, y, x)
    used: np.ndarray
    aperture: np.ndarray
    pupil: Pupil
    frame_shape: tuple[int, int]
    noise: float
    setup: Setup
    places: tuple[np.ndarray, np.ndarray]  # as Focus.v and Focus.u
    focus_unit: float | None  # as Focus.unit
    curvature: float = 0.0
    notes: list[str] = field(default_factory=list)
    field_of_view: tuple[float, float] | None = None
    overview: np.ndarray | None = None
    question: Question | None = None


def refocus_unit(instrument: Instrument) -> float | None:
    """The curvature of one metre's propagation, for places in cycles per pixel."""
    wavelength, pitch = instrument.wavelength, instrument.pixel_pitch
    return wavelength / pitch**2 if wavelength and pitch else None


def shape_notes(shape: str, settings: Settings) -> list[str]:
    if settings.pupil_shape is not None or shape not in _SHAPES:
        return []
    seen = f"The aperture is {_SHAPES[shape]}, and was modelled as it was found."
    return [Message(seen, " If not, set ", Setting("pupil_shape"), ".")]
