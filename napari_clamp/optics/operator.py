"""The lidar's linear model, A = aperture * orthonormal 3D DFT."""

import math

import torch
from torch import Tensor

VOLUME_AXES = (-3, -2, -1)


def power(field: Tensor) -> Tensor:
    """|field|², several times faster than through abs()."""
    return field.real.square().addcmul_(field.imag, field.imag)


class LidarOperator:
    """Maps a (..., z, y, x) field to the (..., frame, y, x) window that the aperture passes.

    The window sits in the corner of the padded spectrum, not about zero frequency. That only
    tilts the phase of the field, which is random anyway, and it saves every shift.
    """

    def __init__(self, aperture: Tensor, shape: tuple[int, int, int]) -> None:
        self.aperture = aperture.to(torch.complex64)
        self.shape = shape
        self.window = tuple(aperture.shape[-3:])
        self._padded = torch.empty(0)

    def forward(self, field: Tensor) -> Tensor:
        frames, height, width = self.window
        slices = torch.fft.fft2(field, norm="ortho")[..., :height, :width]
        return torch.fft.fft(slices, dim=-3, norm="ortho")[..., :frames, :, :] * self.aperture

    def adjoint(self, samples: Tensor) -> Tensor:
        _, height, width = self.window
        padded_shape = (*samples.shape[:-3], *self.shape)
        # Only the corner is ever written, so the zeros round it last from call to call.
        if self._padded.shape != padded_shape:
            self._padded = samples.new_zeros(padded_shape)
        self._padded[..., :height, :width] = torch.fft.ifft(samples * self.aperture, self.shape[0], -3, "ortho")
        return torch.fft.ifft2(self._padded, norm="ortho")

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)
