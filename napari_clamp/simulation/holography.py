"""Recording a scene as a camera would: 8-bit off-axis holograms, a frame for each step of the chirp."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_clamp.config.instrument import Instrument
from napari_clamp.errors import InputError, raise_if_stopped
from napari_clamp.model import Measurement, Pupil, Recording
from napari_clamp.optics import geometry, volume_shape
from napari_clamp.simulation.faults import draw_errors
from napari_clamp.simulation.options import SimulationOptions
from napari_clamp.simulation.surface import SAMPLES_PER_VOXEL, Scene, voxelize

DIM_NOISE = 1e-3
BRIGHT_SNR_DB = 28.0
_REFERENCE_COUNTS = 112.0
_FRINGE_COUNTS = 24.0  # rms where the scene is brightest, which leaves room for the peaks of speckle
_ROUNDING_VARIANCE = 1 / 12


class Camera(NamedTuple):
    """An instrument, with the size of its frames and how many make a look."""

    instrument: Instrument
    size: int
    frames: int

    def resized(self, size: int | None, frames: int | None) -> "Camera":
        """The same field of view and depth range, in more or fewer resolution cells."""
        size = size or self.size
        ratio, lidar = size / self.size, self.instrument
        optics = {
            "aperture": lidar.aperture and lidar.aperture * ratio,
            "pixel_pitch": lidar.pixel_pitch and lidar.pixel_pitch / ratio,
        }
        return Camera(lidar.model_copy(update=optics), size, frames or round(self.frames * ratio))

    @property
    def pupil(self) -> Pupil:
        """Half as wide as the spectrum, unless the lens says otherwise, and in the middle of its first quadrant."""
        lidar, carrier, radius = self.instrument, self.size // 4 / self.size, 0.25
        if lidar.aperture and lidar.pixel_pitch and lidar.wavelength and lidar.focal_length:
            radius = lidar.aperture * lidar.pixel_pitch / (2 * lidar.wavelength * lidar.focal_length)
        return Pupil(carrier, carrier, min(radius, carrier))

    @property
    def truth_shape(self) -> tuple[int, int, int]:
        """The grid of a reconstruction at q = 2."""
        return volume_shape(self._blank(self.frames), 2)

    @property
    def depth_per_width(self) -> float:
        """The depth range over the width of the field."""
        depth, _, width = geometry(self._blank(frames=2), (1, 1, 1)).voxel_size
        return depth / width

    def _blank(self, frames: int) -> Measurement:
        """A measurement with no samples, which is all that the grid depends on."""
        nothing, frame_shape = np.empty(0), (self.size, self.size)
        return Measurement(nothing, nothing, np.ones(frames, bool), 0.0, self.pupil, frame_shape, self.instrument)

    def check_fits(self, looks: int) -> None:
        import psutil

        needed = self.size**2 * (self.frames * (3 * looks + 80) + 200 * looks)
        if needed > (free := psutil.virtual_memory().available):
            raise InputError(
                f"Simulating {looks} looks of {self.frames} frames of {self.size} x {self.size} pixels needs "
                f"{needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB is free. Ask for a smaller size, or fewer of either."
            )


def record(
    scene: Scene,
    camera: Camera,
    options: SimulationOptions,
    name: str,
    should_stop: Callable[[], bool] = lambda: False,
) -> Recording:
    """Holograms of a scene that is sampled for `camera.truth_shape`, with their truth."""
    rng = np.random.default_rng(options.seed)
    reach = int(camera.pupil.radius * camera.size)
    bins = np.arange(-reach, reach + 1)
    aperture = np.hypot(bins[:, None], bins) < camera.pupil.radius * camera.size
    speckle = [_speckle(surface.reflectivity, options, rng) for surface in scene]
    errors = draw_errors(options, camera.frames, bins, camera.pupil.radius * camera.size)
    pupils = _pupil_fields(scene, speckle, camera, bins, errors.bend, should_stop)
    pupils *= np.exp(1j * errors.pistons).astype(np.complex64)[..., None, None]
    pupils *= (aperture * np.exp(1j * errors.screens)).astype(np.complex64)[:, None]

    power = sum(float(np.vdot(look, look).real) for look in pupils) / (options.looks * camera.frames * aperture.sum())
    snr = BRIGHT_SNR_DB if options.snr is None and options.light == "bright" else options.snr
    noise = DIM_NOISE if snr is None or power == 0 else power / 10 ** (snr / 10)
    some_frames = slice(None, None, max(1, camera.frames // 8))
    intensity = np.mean([np.mean(abs(_image(look[some_frames], bins, camera)) ** 2, axis=0) for look in pupils], axis=0)
    gain = _FRINGE_COUNTS / float(np.sqrt(2 * intensity.max() + noise))

    frames = np.empty((options.looks, camera.frames, camera.size, camera.size), np.uint8)
    for look, pupil in zip(frames, pupils, strict=True):
        raise_if_stopped(should_stop, "simulation")
        look[:] = _expose(_image(gain * pupil, bins, camera), gain**2 * noise, rng)
    truth = voxelize(scene, camera.truth_shape[0])
    return Recording(frames, camera.instrument, name=f"{name} (simulated)", truth=truth)


def _speckle(reflectivity: np.ndarray, options: SimulationOptions, rng: np.random.Generator) -> np.ndarray:
    """Each sample's complex amplitude in each look."""
    draws = rng.standard_normal((options.looks, *reflectivity.shape, 2), np.float32).view(np.complex64)[..., 0]
    for look in range(1, options.looks):
        draws[look] = options.correlation * draws[look - 1] + (1 - options.correlation**2) ** 0.5 * draws[look]
    return draws * np.sqrt(reflectivity / (2 * SAMPLES_PER_VOXEL**2)).astype(np.float32)


def _pupil_fields(
    scene: Scene,
    speckle: list[np.ndarray],
    camera: Camera,
    bins: np.ndarray,
    bend: np.ndarray,
    should_stop: Callable[[], bool],
) -> np.ndarray:
    """The orthonormal 3D DFT of the field at q = 2, as (look, frame, y, x), at these bins. It uses up `speckle`."""
    from scipy.fft import fft

    @lru_cache(maxsize=1)  # an even chirp has one stride
    def turns(stride: float) -> list[np.ndarray]:
        return [np.exp(-2j * np.pi * stride * surface.depth).astype(np.complex64) for surface in scene]

    for amplitudes, turn in zip(speckle, turns(float(bend[0])), strict=True):
        amplitudes *= turn
    pupils = np.empty((len(speckle[0]), camera.frames, len(bins), len(bins)), np.complex64)
    for frame, stride in enumerate(1 + np.diff(bend, append=bend[-1])):
        raise_if_stopped(should_stop, "simulation")
        steps = turns(float(stride))
        for look, layers in enumerate(zip(*speckle, strict=True)):
            pupils[look, frame] = fft(fft(sum(layers[1:], layers[0]))[:, bins], axis=0)[bins]
            for amplitude, step in zip(layers, steps, strict=True):
                amplitude *= step
    # The first sample lies a little before the first voxel.
    recentre = np.exp(1j * np.pi * bins * (SAMPLES_PER_VOXEL - 1) / len(scene[0].depth))
    pupils *= (np.outer(recentre, recentre) / np.sqrt(np.prod(camera.truth_shape))).astype(np.complex64)
    return pupils


def _image(pupil: np.ndarray, bins: np.ndarray, camera: Camera) -> np.ndarray:
    """One look's field on the camera, riding on the carrier."""
    from scipy.fft import ifft2

    shifted = bins + round(camera.pupil.fy * camera.size)
    spectrum = np.zeros((len(pupil), camera.size, camera.size), np.complex64)
    spectrum[:, shifted[:, None], shifted] = pupil
    return ifft2(spectrum, norm="ortho", overwrite_x=True)


def _expose(field: np.ndarray, noise_variance: float, rng: np.random.Generator) -> np.ndarray:
    """|reference + object|^2 in whole counts, `field` being their product. Rounding is part of the noise."""
    counts = _REFERENCE_COUNTS + 2 * field.real + (field.real**2 + field.imag**2) / _REFERENCE_COUNTS
    counts += max(noise_variance - _ROUNDING_VARIANCE, 0) ** 0.5 * rng.standard_normal(counts.shape, np.float32)
    return counts.round().clip(0, 255)
