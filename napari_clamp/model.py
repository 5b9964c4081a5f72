"""The plain values that flow one way: Recording, Measurement, Progress, Result.

Voxel i of n lies at i / n of the way across the camera frame, or the depth range, whatever q is.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Plane, Settings
from napari_clamp.message import settings_in


class Pupil(NamedTuple):
    """A disk in the hologram's spectrum, in cycles per camera pixel."""

    fy: float
    fx: float
    radius: float


class SampleKey(NamedTuple):
    """What simulates a sample again: its name, and the options that differ from their defaults."""

    scene: str
    options: dict[str, Any]


class _Noted:
    """Keeps `notes` exactly `str`, as h5py and YAML need, and `messages` the same texts with their settings as data."""

    notes: tuple[str, ...]
    messages: tuple[str, ...]

    def __post_init__(self) -> None:
        # `dataclasses.replace` hands back plain notes, along with the messages that they came from.
        known: dict[str, str] = {text: text for text in (*self.messages, *self.notes) if settings_in(text)}
        object.__setattr__(self, "messages", tuple(known.get(note, note) for note in self.notes))
        object.__setattr__(self, "notes", tuple(map(str, self.notes)))


@dataclass(frozen=True, eq=False)
class Recording(_Noted):
    """Camera frames as (look, frame, y, x): real holograms, or complex pupil data or images."""

    frames: np.ndarray
    instrument: Instrument = field(default_factory=Instrument)
    name: str = "recording"
    source: str | None = None  # the file or folder it was read from
    settings: Settings = field(default_factory=Settings)  # those it was read with
    truth: np.ndarray | None = None  # (z, y, x) reflectivity over the whole frame and depth range
    notes: tuple[str, ...] = ()  # guesses made in reading it, for the user to see
    sample: SampleKey | None = None
    messages: tuple[str, ...] = field(default=(), repr=False)  # the notes, for a front end to word


class Setup(NamedTuple):
    """How the frames became pupil data: what was found in them, or else given."""

    plane: Plane = "image"
    pupil_shape: str = "disk"  # as the setting of that name, or "mask" for any other
    distance: float | None = None  # metres to a lensless hologram's plane of focus, where that is known
    object_box: tuple[float, float, float, float] | None = None  # a lensless hologram's, in cycles per pixel
    refocus: float | None = 0.0  # metres; None if it was found with no instrument to scale it
    subapertures: int = 1  # along each side
    corrections: tuple[str, ...] = ()  # the settings whose correction changed the data
    bad_pixels: int = 0


class Focus(NamedTuple):
    """A few depths of a measurement, enough to show it at another focus: times exp(iπ curvature (v² + u²))."""

    slices: np.ndarray  # complex64 (slice, y, x) in the pupil, at the focus in use
    v: np.ndarray  # each row's place in the pupil, as (y, 1)
    u: np.ndarray  # each column's, as (1, x)
    curvature: float  # the one in use
    unit: float | None  # curvature for each metre of refocus or, if lensless, each dioptre; None with no instrument


class Question(NamedTuple):
    """A guess that only the user can confirm, by giving the setting `option` one of `choices`."""

    message: str
    option: str
    choices: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Measurement:
    """Demodulated data, before any padding: y = aperture * F(field) + noise, F being the orthonormal 3D DFT."""

    samples: np.ndarray  # complex64 (look, frame, y, x); pupil centre at [ny // 2, nx // 2]; zero where unused
    aperture: np.ndarray  # bool (y, x)
    used_frames: np.ndarray  # bool (frame,); a frame left out keeps its place in the chirp
    noise_variance: float  # of one complex sample
    pupil: Pupil
    frame_shape: tuple[int, int]  # camera pixels, after cropping
    instrument: Instrument = field(default_factory=Instrument)
    depth_shift: int = 0  # whole resolution cells by which the scene was moved away, to centre it
    name: str = "recording"
    source: str | None = None
    input_hash: str = ""
    notes: tuple[str, ...] = ()  # the recording's, then the warnings of demodulation
    setup: Setup = field(default_factory=Setup)
    field_of_view: tuple[float, float] | None = None  # a lensless hologram's (y, x), in metres
    bad_pixels: np.ndarray | None = None  # bool (y, x) over the cropped frame
    overview: np.ndarray | None = None  # a lensless hologram's whole focused spectrum, centred
    focus: Focus | None = None
    question: Question | None = None  # it is among the notes too
    sample: SampleKey | None = None
    messages: tuple[str, ...] = field(default=(), repr=False)  # the notes, for a front end to word


class Geometry(NamedTuple):
    """The size of a voxel, as (z, y, x)."""

    voxel_size: tuple[float, float, float] = (1.0, 1.0, 1.0)
    unit: Literal["m", "voxel"] = "voxel"


class Progress(NamedTuple):
    """One iteration, counted from 1, and the settings that it ran with."""

    iteration: int
    convergence_error: float
    mu_residual: float
    seconds: float  # of computing, since the run began
    sigma2: float
    rho: float
    strength: float


@dataclass(frozen=True, eq=False)
class Result(_Noted):
    """A finished reconstruction."""

    volume: np.ndarray  # float32 (z, y, x) reflectivity, in the input's units squared
    depth_map: np.ndarray  # (y, x) in geometry.unit; NaN where there is no return
    reflectivity_map: np.ndarray  # (y, x), the peak along depth
    return_level: float  # the reflectivity above which a voxel counts as a return
    geometry: Geometry
    history: tuple[Progress, ...]
    settings: Settings  # resolved, so that they repeat the run
    instrument: Instrument
    pupil: Pupil
    noise_variance: float
    noise_floor: float  # the paper's noise / alpha, in the volume's units
    return_floor: float = 0.0  # no threshold takes return_level below this
    misfit: float = float("nan")  # share of the speckle average that the volume fails to explain, beyond speckle
    confidence_map: np.ndarray | None = None  # (y, x) from 0 to 1; NaN where there is no return
    seconds: float = 0.0
    device: str = "cpu"
    name: str = "recording"
    source: str | None = None
    input_hash: str = ""
    software_version: str = ""
    notes: tuple[str, ...] = ()
    setup: Setup | None = None  # None in a file that was saved without it
    sample: SampleKey | None = None
    messages: tuple[str, ...] = field(default=(), repr=False)  # the notes, for a front end to word
