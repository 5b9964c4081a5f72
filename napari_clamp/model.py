"""The plain values that flow one way: Recording, Measurement, Progress, Result.

Voxel i of n lies at i / n of the way across the camera frame, or the depth range, whatever q is.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from napari_clamp.instrument import Instrument
from napari_clamp.settings import Settings


class Pupil(NamedTuple):
    """A disk in the hologram's spectrum, in cycles per camera pixel."""

    fy: float
    fx: float
    radius: float


@dataclass(frozen=True, eq=False)
class Recording:
    """Camera frames as (look, frame, y, x): real holograms, or complex pupil data."""

    frames: np.ndarray
    instrument: Instrument = field(default_factory=Instrument)
    name: str = "recording"
    source: str | None = None  # the file or folder it was read from
    settings: Settings = field(default_factory=Settings)  # those it was read with
    truth: np.ndarray | None = None  # (z, y, x) reflectivity over the whole frame and depth range
    notes: tuple[str, ...] = ()  # guesses made in reading it, for the user to see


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
class Result:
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
