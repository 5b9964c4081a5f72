"""The Fresnel transform of a lensless sensor, and the box that is cut from it."""

from typing import NamedTuple

import numpy as np
from numpy import fft

from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.optics import focus
from napari_clamp.optics.disk import distance, mirrored, power
from napari_clamp.optics.grid import fast_size
from napari_clamp.optics.pupil.object_search import Box
from napari_clamp.optics.spectrum import smooth_part

FEWEST_BINS = 8
ROUNDS = 2
FOURIER_BLUR = 4.0  # resolution cells; a hologram that needs less focusing than this is a Fourier hologram


class Sensor:
    """The Fresnel transform of frames of one shape, with the origin at the sensor's centre."""

    def __init__(self, shape: tuple[int, int], curvature: float) -> None:
        self.shape, self.curvature = shape, curvature
        self.v, self.u = np.arange(shape[0])[:, None] - shape[0] // 2, np.arange(shape[1])[None] - shape[1] // 2
        self._lens = focus.lens(self.v, self.u, curvature)

    def to_object(self, frames: np.ndarray) -> np.ndarray:
        return fft.fft2(fft.ifftshift(frames * self._lens, (-2, -1)), norm="ortho")

    def to_clean_object(self, holograms: np.ndarray, support: np.ndarray) -> np.ndarray:
        """The transform of real holograms, less the halo and the twin that the light in the bins `support` predicts."""
        images = clean = self.to_object(holograms)
        # Away from zero frequency, where the reference beam's blemishes are, and from both images.
        weights = (distance(self.shape) * ~support * ~mirrored(support)).astype(np.float32)
        # A twin that is in focus too cannot be told from the object where they overlap, and spreads nowhere else.
        has_twin = focus.blur(self.v, self.u, self.curvature) > 10 * FOURIER_BLUR
        for _ in range(ROUNDS):
            field = fft.fftshift(fft.ifft2(clean * support, norm="ortho"), (-2, -1))
            rest = images - self.to_object(field.conj() * self._lens) if has_twin else images
            intensity = power(field)
            halo = self.to_object(intensity - smooth_part(intensity.mean(axis=0)))
            strength = np.vdot(halo * weights, rest).real / (np.vdot(halo * weights, halo).real or 1)
            clean = rest - max(float(strength), 0.0) * halo
        return clean


class Cut(NamedTuple):
    """The bins of an object's box, rounded so that voxels come out square and fast to transform."""

    rows: np.ndarray
    columns: np.ndarray
    cells: tuple[int, int]  # across the box, had the sensor been a square with its longer side
    box: Box

    @classmethod
    def of(cls, box: Box, shape: tuple[int, int]) -> "Cut":
        spans, cells, edges = [], [], []
        for (low, high), size in zip((box[:2], box[2:]), shape, strict=True):
            if not (FEWEST_BINS <= round((high - low) * size) <= size and max(abs(low), abs(high)) <= 1):
                raise InputError(
                    f"the object's box ({', '.join(f'{edge:g}' for edge in box)}) does not fit the spectrum. Give "
                    + Message(Setting("object_box"), " as top < bottom, then left < right, in cycles per pixel ")
                    + f"from -0.5 to 0.5, and at least {FEWEST_BINS / min(shape):.2g} across."
                )
            cells.append(min(fast_size((high - low) * max(shape)), max(shape)))
            count = round(cells[-1] * size / max(shape))
            first = round((low + high) / 2 * size - count / 2)
            spans.append(np.arange(first, first + count) % size)
            edges += [first / size, (first + count) / size]
        return cls(spans[0], spans[1], (cells[0], cells[1]), (edges[0], edges[1], edges[2], edges[3]))

    def mask(self, shape: tuple[int, int]) -> np.ndarray:
        return np.outer(np.isin(np.arange(shape[0]), self.rows), np.isin(np.arange(shape[1]), self.columns))

    def samples(self, images: np.ndarray) -> np.ndarray:
        """The sensor as the light from this box alone would show it, on as few samples as that needs."""
        return fft.fftshift(fft.fft2(images[..., self.rows[:, None], self.columns], norm="ortho"), (-2, -1))

    def places(self, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Where on the sensor each sample lies, in pixels from its centre."""
        v, u = ((np.arange(len(s)) - len(s) // 2) * n / len(s) for s, n in zip(self[:2], shape, strict=True))
        return v[:, None], u[None]
