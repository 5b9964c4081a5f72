"""A reconstruction that advances an iteration at a time, and can be retuned on the way."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from torch import Tensor

from napari_clamp import __version__
from napari_clamp.analysis import confidence_map, maps, return_level
from napari_clamp.config.settings import Settings
from napari_clamp.errors import ClampError, InterruptedRunError
from napari_clamp.model import Geometry, Measurement, Progress, Result
from napari_clamp.optics import geometry
from napari_clamp.pipeline import validity
from napari_clamp.pipeline.engine import Engine
from napari_clamp.resources.memory import check_fits
from napari_clamp.solver.priors.simple import VolumeFilter

SETTLING = 3  # iterations after a change before the tolerance counts: the error lags behind it
FLOAT32_RANGE = (1e-28, 1e32)


class Reconstruction:
    """Use it from one thread. `should_stop` is polled between looks, and raises InterruptedRunError there.

    Noise alone gives an empty volume without solving, unless `gate_noise` is off.
    """

    def __init__(
        self,
        measurement: Measurement,
        settings: Settings,
        scale: float | None = None,
        should_stop: Callable[[], bool] = lambda: False,
        custom_prior: VolumeFilter | None = None,
        *,
        gate_noise: bool = True,
    ) -> None:
        self.measurement = measurement
        self.history: list[Progress] = []
        self.seconds = 0.0
        self._should_stop, self._custom_prior, self._gate_noise = should_stop, custom_prior, gate_noise
        self._started = False
        self._changed_at = 0  # the length of the history when the equilibrium last moved
        self._halves: list[np.ndarray] = []
        self.settings, self._prior_notes = validity.suited(settings, measurement)
        with self._timed():
            self._engine = self._new_engine(self.settings, scale)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self._engine.shape

    @property
    def geometry(self) -> Geometry:
        return geometry(self.measurement, self.shape)

    @property
    def scale(self) -> float:
        """How bright the scene is, at any q. Runs that share it give sigma2 the same meaning."""
        return self._engine.scale

    @property
    def device_name(self) -> str:
        return self._engine.device.name

    @property
    def return_floor(self) -> float:
        """No threshold counts anything fainter than this as a return."""
        return self._relative_noise * self._unit

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [*self.measurement.notes, *self._engine.device.notes, *self._prior_notes]
        if self._engine.is_empty:
            notes.append(validity.NOISE_ALONE)
        else:
            notes += validity.before_solving(self.settings, self.measurement, self._relative_noise)
        if self._unit != self._engine.unit:
            notes.append(
                f"Reflectivity is in units of {self._engine.unit:.3g}, as float32 cannot hold it in the input's own."
            )
        return tuple(notes)

    @property
    def finished(self) -> bool:
        return self._started and self.remaining_iterations == 0

    @property
    def remaining_iterations(self) -> int:
        """An estimate, from how fast the convergence error is falling."""
        errors = [row.convergence_error for row in self.history[self._changed_at :]]
        ceiling, tolerance = max(0, self.settings.iterations - len(errors)), self.settings.tolerance
        if not self._engine.solves:
            return 0
        if tolerance == 0:
            return ceiling
        if needed := max(SETTLING - len(errors), self._engine.passes_left, 0):
            return min(ceiling, needed) if self.settings.prior == "guided" else ceiling
        if errors[-1] <= tolerance:
            return 0
        fall = math.log(max(errors[-3], errors[-1]) / errors[-1]) / 2
        return min(ceiling, math.ceil(math.log(errors[-1] / tolerance) / max(fall, 1e-6)))

    def speckle_average(self) -> np.ndarray:
        return self._export(self._engine.problem.average)

    def volume(self) -> np.ndarray:
        """A copy of the present estimate."""
        return self._export(self._engine.estimate())

    def start(self) -> None:
        """Form the first guess, if that is still to do."""
        if not self._started:
            with self._timed():
                self._engine.start()
            self._started = True

    def step(self) -> Progress:
        self.start()
        tuning = self.settings.sigma2, self.settings.rho, self.settings.strength
        with self._timed():
            error, residual = self._engine.step(*tuning)
        if not math.isfinite(error):
            raise ClampError("The iteration diverged. Lower sigma2 or rho, and reconstruct again.")
        self._halves = []
        self.history.append(Progress(len(self.history) + 1, error, residual, self.seconds, *tuning))
        return self.history[-1]

    def run(self, on_progress: Callable[["Reconstruction"], None] = lambda _: None) -> None:
        """Go on to the end, reporting after the start and after each iteration."""
        self.start()
        on_progress(self)
        while not self.finished:
            self.step()
            on_progress(self)

    def retune(self, settings: Settings) -> None:
        """Carry on with other settings, from the present estimate. The measurement stays as it is."""
        old, (new, notes) = self.settings, validity.suited(settings, self.measurement)
        restart = "restart" in old.changed_stages(new)
        if restart:
            with self._timed():
                engine = self._new_engine(new, self.scale)
                if self._started:
                    engine.start(self._engine.estimate().cpu().numpy() if self._engine.solves else None)
            self._engine, self._halves = engine, []
        if restart or (old.sigma2, old.rho, old.strength) != (new.sigma2, new.rho, new.strength):
            self._changed_at = len(self.history)
        self.settings, self._prior_notes = new, notes

    def result(self, confidence: bool | None = None) -> Result:
        """What there is so far. `confidence` overrules the setting of that name."""
        volume, (misfit, brightness) = self.volume(), self._engine.fit()
        level = return_level(volume, self.settings.threshold, self.return_floor)
        notes = [*self.notes, *validity.after_solving(self.settings, volume, misfit, brightness)]
        agreement = None
        if self.settings.confidence if confidence is None else confidence:
            if len(self.measurement.samples) > 1:
                agreement = confidence_map(volume, *self._half_volumes(), level)
            else:
                notes.append("There is no confidence map: it compares two halves of the looks, and there is one look.")
        depth_map, reflectivity_map = maps(volume, self.geometry, level)
        return Result(
            volume=volume,
            depth_map=depth_map,
            reflectivity_map=reflectivity_map,
            return_level=level,
            geometry=self.geometry,
            history=tuple(self.history),
            settings=self.settings,
            instrument=self.measurement.instrument,
            pupil=self.measurement.pupil,
            noise_variance=self.measurement.noise_variance,
            return_floor=self.return_floor,
            noise_floor=self.return_floor / self._engine.problem.alpha,
            misfit=misfit,
            confidence_map=agreement,
            seconds=self.seconds,
            device=self.device_name,
            name=self.measurement.name,
            source=self.measurement.source,
            sample=self.measurement.sample,
            input_hash=self.measurement.input_hash,
            software_version=__version__,
            notes=tuple(notes),
            setup=self.measurement.setup,
        )

    def _half_volumes(self) -> tuple[np.ndarray, np.ndarray]:
        # First and second halves, not odd and even: neighbouring looks are the likeliest to share speckle.
        for samples in np.array_split(self.measurement.samples, 2)[len(self._halves) :]:
            half = replace(self.measurement, samples=samples)
            run = Reconstruction(
                half, self.settings, self.scale, self._should_stop, self._custom_prior, gate_noise=self._gate_noise
            )
            run.run()
            self._halves.append(run.volume())
        return self._halves[0], self._halves[1]

    def _new_engine(self, settings: Settings, scale: float | None) -> Engine:
        measurement, should_stop = self.measurement, self._should_stop

        # Not a method: a cycle through the engine would keep its tensors until the next garbage collection.
        def checkpoint() -> None:
            if should_stop():
                raise InterruptedRunError("The run was stopped.")

        # Stated as a crop of the camera frame, so that a smaller crop is suggested in the camera's own pixels.
        top, _, left, _ = settings.crop or (0, 0, 0, 0)
        bottom, right = top + measurement.frame_shape[0], left + measurement.frame_shape[1]
        job = settings.replace(crop=(top, bottom, left, right), skip_looks=())
        check_fits((*measurement.samples.shape[:2], bottom, right), 0, job, measurement.pupil.radius, measurement.name)
        return Engine(measurement, settings, scale, checkpoint, self._custom_prior, self._gate_noise)

    @property
    def _unit(self) -> float:
        return self._engine.unit if FLOAT32_RANGE[0] < self._engine.unit < FLOAT32_RANGE[1] else 1.0

    @property
    def _relative_noise(self) -> float:
        return self.measurement.noise_variance / self._engine.unit

    def _export(self, volume: Tensor) -> np.ndarray:
        return (volume * self._unit).cpu().numpy()

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - began
