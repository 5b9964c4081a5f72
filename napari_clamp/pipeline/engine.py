"""One solver on one device, carried on with fewer looks at once, and then on the CPU, when memory runs out."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch

from napari_clamp.analysis import resample
from napari_clamp.errors import ClampError
from napari_clamp.model import Measurement
from napari_clamp.optics import volume_shape
from napari_clamp.resources import devices
from napari_clamp.resources.memory import is_out_of_memory
from napari_clamp.solver import diagnosis
from napari_clamp.solver.factory import Solver, build_prior, build_solver, pose_problem
from napari_clamp.solver.priors.simple import VolumeFilter
from napari_clamp.solver.problem import Checkpoint

T = TypeVar("T")


class Engine:
    """Works in units of `unit`, the reflectivity of the bright surfaces. `settings` are resolved."""

    def __init__(
        self,
        measurement: Measurement,
        settings: Any,
        scale: float | None,
        checkpoint: Checkpoint,
        custom_prior: VolumeFilter | None,
        gate_noise: bool,
    ) -> None:
        self.measurement, self.settings, self.checkpoint = measurement, settings, checkpoint
        self.custom_prior, self.gate_noise = custom_prior, gate_noise
        self.shape = volume_shape(measurement, settings.q)
        self.device = devices.choose_device(settings.device)
        self.scale = scale or 0.0
        self._solver: Solver | None = None
        self._start: np.ndarray | None = None
        self._posed = self._started = False
        self._with_retries(lambda: None)
        weakref.finalize(self, devices.release, self.device.torch).atexit = False

    @property
    def unit(self) -> float:
        """A surface's reflectivity grows with the volume's depth, and so with q. `scale` does not."""
        return self.scale * self.shape[0]

    @property
    def solves(self) -> bool:
        """False where the answer needs no iteration."""
        return self.settings.method != "speckle-average" and not self.is_empty

    @property
    def passes_left(self) -> int:
        return self._prior.passes_left

    def start(self, estimate: np.ndarray | None = None) -> None:
        """Begin from the method's own first guess, or from an estimate on any grid."""
        if estimate is not None and estimate.shape != self.shape:
            # A surface is one voxel thick at any q, so it is the sum along depth that must stay.
            estimate = resample(estimate, self.shape).clip(0) * (len(estimate) / self.shape[0])
        self._start, self._started = estimate, True
        self._with_retries(lambda: None)

    def step(self, sigma2: float, rho: float, strength: float) -> list[float]:
        """The convergence error and the mu-residual: an iteration's one transfer from the device."""
        return self._with_retries(lambda: self._solver.step(sigma2, rho, strength).tolist() if self._solver else [0, 0])

    def estimate(self) -> torch.Tensor:
        if self._solver is not None:
            return self._solver.estimate
        return torch.zeros_like(self.problem.average) if self.is_empty else self.problem.average

    def fit(self) -> diagnosis.Fit:
        return self._with_retries(lambda: diagnosis.fit(self.problem, self.estimate()))

    def _pose(self) -> None:
        problem, power = pose_problem(self.measurement, self.shape, self.device.torch, self.checkpoint)
        self.scale = self.scale or power * float(problem.bright_level()) / self.shape[0]
        self.problem = problem.divided_by(torch.full_like(problem.noise, self.unit / power))
        self.is_empty = self.gate_noise and self.settings.method == "clamp" and diagnosis.is_noise_alone(self.problem)
        self._prior = build_prior(self.problem, self.settings, self.custom_prior)
        self._posed = True

    @torch.no_grad()
    def _with_retries(self, work: Callable[[], T]) -> T:
        while True:
            try:
                if not self._posed:
                    self._pose()
                if self._started and self._solver is None and self.solves:
                    start = None if self._start is None else torch.from_numpy(self._start).float().to(self.device.torch)
                    self._solver = build_solver(self._prior, self.settings, start, self.checkpoint)
                return work()
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error):
                    raise
            # Outside the handler, whose traceback holds on to the tensors.
            self._make_room()

    def _make_room(self) -> None:
        source: Any = getattr(self._solver, "source", None)
        full = self.device
        if source is not None and min(source.looks_at_once, self.problem.looks) > 1:
            source.looks_at_once = min(source.looks_at_once, self.problem.looks) // 2
        elif full.name != devices.CPU.name:
            if self._solver is not None:
                self._start = self._solver.estimate.cpu().numpy()
            self._solver, self._posed = None, False
            self.device = devices.CPU._replace(
                notes=(f"{full.name} ran out of memory, so the run went on with the CPU.",)
            )
        else:
            size = " x ".join(map(str, self.shape))
            raise ClampError(f"Out of memory for a {size} volume. Crop the frames, lower q, or leave out some looks.")
        devices.release(full.torch)
