"""A recording's looks on the device, and the estimate of their errors as it grows."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from napari_clamp.calibration.phase.modes import Support
from napari_clamp.calibration.phase.sharpness import Checkpoint, phasor
from napari_clamp.config.corrections import Correction
from napari_clamp.model import Measurement
from napari_clamp.optics.depth import centring_shift


class PhaseErrors:
    """y = exp(i (along + lens + air)) A g, with A at the `bend` and the scene moved by each look's `shifts`.

    None of the phases has a ramp: that is what the shifts are. Those named in `forced` are fitted even if not seen.
    """

    def __init__(
        self, measurement: Measurement, device: torch.device, forced: Collection[Correction], checkpoint: Checkpoint
    ) -> None:
        self.device, self.forced, self.checkpoint = device, forced, checkpoint
        self.measurement, self.samples = measurement, measurement.samples
        self.looks, self.frames = self.samples.shape[:2]
        self.unit = max(float(abs(self.samples[..., ::2, :].real).mean(dtype=np.float64)), 1e-30)
        self._on_device = [
            torch.from_numpy((look / self.unit).astype(np.complex64)).to(device) for look in self.samples
        ]
        self.noise = measurement.noise_variance / self.unit**2
        self.chirp, self.pupil = Support(measurement.used_frames), Support(measurement.aperture)
        self.along, self.bend = np.zeros((self.looks, self.frames)), np.zeros(self.frames)
        self.lens, self.air = np.zeros((2, self.looks, *measurement.aperture.shape))
        self.shifts = np.zeros((self.looks, 3))  # (z, y, x), in cells
        self.centring = 0  # whole cells by which the scene has been moved away
        self.found: set[Correction] = set()
        self.given: set[Correction] = set()
        self.untestable: set[Correction] = set()
        self.doubts: list[str] = []  # what is seen and cannot be mended

    def start_from(self, bend: np.ndarray | None, aberration: np.ndarray | None) -> None:
        """Take these as they are."""
        if bend is not None:
            self.bend = bend.astype(float)
            self.along += np.pi * self.bend  # so that it turns the phase about mid-depth
            self.given.add("bend")
        if aberration is not None:
            self.lens += aberration
            self.given.add("aberration")

    def takes(self, name: Correction, is_seen: bool) -> bool:
        """Whether to fit this error, which from then on counts as found."""
        if is_seen or name in self.forced:
            self.found.add(name)
        return name in self.found

    def corrected(self, along: bool = True, across: bool = True) -> Iterator[Tensor]:
        """Each look, registered, and with these of its errors taken out."""
        pistons = along * self.along + self.depth_ramps(self.shifts[:, 0] - self.centring)
        screens = across * (self.lens + self.air) + self.tilts(self.shifts[:, 1:])
        for look, piston, screen in zip(self._on_device, pistons, screens, strict=True):
            self.checkpoint()
            look = look * phasor(-piston, self.device)[:, None, None] if piston.any() else look
            yield look * phasor(-screen, self.device) if screen.any() else look

    def some_looks(self, count: int) -> "PhaseErrors":
        """The first few, corrected, with nothing left to take out but the bend."""
        samples = np.stack([look.cpu().numpy() for look in itertools.islice(self.corrected(), count)]) * self.unit
        some = PhaseErrors(replace(self.measurement, samples=samples), self.device, (), self.checkpoint)
        some.bend = self.bend
        return some

    def depth_ramps(self, cells: np.ndarray) -> np.ndarray:
        """The (look, frame) phase of a scene that is this much further away."""
        return -2 * np.pi * cells[:, None] * self.chirp.ramps[0]

    def tilts(self, cells: np.ndarray) -> np.ndarray:
        """The (look, y, x) phase of a scene that is moved this much along (y, x)."""
        return -2 * np.pi * np.tensordot(cells, self.pupil.ramps, 1)

    def centre(self) -> None:
        """A bend's phase does not repeat with depth, so the seam of the depth range must lie where nothing is."""
        samples = np.stack([look.cpu().numpy() for look in self.corrected(across=False)])
        cells = centring_shift(samples, self.pupil.mask, self.chirp.mask)
        self.centring += cells
        self.along = self.along + 2 * np.pi * cells * self.bend / self.frames
