"""The worker's side of a session: from a recording to a result, redoing only what a change has spoilt."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InterruptedRunError
from napari_clamp.model import Measurement, Result
from napari_clamp.viewer.session import reuse
from napari_clamp.viewer.session.picture import Picture, draw
from napari_clamp.viewer.session.state import Box, Request, Snapshot, Tile


class Track:
    """One Reconstruction, of the whole scene or of a box in it, and its pictures."""

    def __init__(
        self,
        measurement: Measurement,
        request: Request,
        should_stop: Callable[[], bool],
        box: Box | None = None,
        whole: "Track | None" = None,
    ) -> None:
        from napari_clamp import optics
        from napari_clamp.pipeline.reconstruction import Reconstruction

        self.box = box
        self.origin = (0.0, 0.0)
        self.settings = request.settings
        self.attempt = request.attempt
        self.started = False
        scale = None
        if box is not None and whole is not None:
            shape = optics.volume_shape(measurement, self.settings.q)
            _, dy, dx = optics.geometry(measurement, shape).voxel_size
            height, width = shape[1] * dy, shape[2] * dx
            self.origin = (box[0] * height, box[2] * width)
            self._size = ((box[1] - box[0]) * height, (box[3] - box[2]) * width)
            measurement, scale = optics.region(measurement, box), whole.run.scale
        self.run: Reconstruction = Reconstruction(measurement, self.settings, scale=scale, should_stop=should_stop)
        self.speckle = self._draw(self.run.speckle_average(), request)
        self.picture: Picture | None = None
        self.result: Result | None = None
        self.concluded = False  # the confidence map was asked for, when the result was made

    def retune(self, request: Request) -> None:
        before, self.result = self.settings, None
        self.run.retune(request.settings)
        self.settings = request.settings
        if "restart" in before.changed_stages(self.settings):
            self.speckle = self._draw(self.run.speckle_average(), request)
            self.picture = self._draw(self.run.volume(), request) if self.started else None

    def rescale(self, measurement: Measurement, request: Request) -> None:
        """Take a measurement of the same samples with another instrument, and keep the estimate."""
        self.run.measurement, self.result = measurement, None
        self.speckle = self._draw(self.run.speckle_average(), request)
        self.picture = self._draw(self.run.volume(), request)

    def step(self, request: Request) -> None:
        if self.started:
            self.run.step()
        else:
            self.run.start()
            self.started = True
        self.result = None
        self.picture = self._draw(self.run.volume(), request)

    @property
    def finished(self) -> bool:
        return self.started and self.run.finished

    def _draw(self, volume: np.ndarray, request: Request) -> Picture:
        geometry = self.run.geometry
        if self.box is not None:  # its voxel count was rounded, yet it must fill its box
            depth, (height, width) = geometry.voxel_size[0], self._size
            geometry = geometry._replace(voxel_size=(depth, height / volume.shape[1], width / volume.shape[2]))
        return draw(volume, geometry, self.run.return_floor, request.settings.threshold, request.cloud, self.origin)


class Engine:
    """`advance` does the next small piece of what a request asks, and `snapshot` shows how far that has got."""

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop
        self._generation = self._steps = 0
        self.forget()

    def forget(self, request: Request | None = None) -> None:
        self.snapshot = Snapshot()
        self._input = request or Request()  # the request that the spectrum and the measurement were made for
        self._announced = True
        self._whole: Track | None = None
        self._part: Track | None = None
        self._sweep_request = Request()
        self._sweeping: Iterator[tuple[Tile, ...]] = iter(())

    def recover(self, request: Request, keep_solver: bool) -> None:
        """After a failure. Pictures stay, but a solver in an unknown state gives its memory back."""
        self._steps = request.steps
        self._sweeping = iter(())
        if self.snapshot.measurement is None:  # any picture is of a measurement that no longer holds
            self.snapshot, self._whole = Snapshot(spectrum=self.snapshot.spectrum, notes=self.snapshot.notes), None
        if not keep_solver:
            self._whole = self._part = None
            self.snapshot = replace(self.snapshot, result=None)

    @staticmethod
    def release_device_memory() -> None:
        cuda = getattr(sys.modules.get("torch"), "cuda", None)
        if cuda is not None and hasattr(cuda, "empty_cache"):  # another thread may still be importing it
            cuda.empty_cache()

    def advance(self, request: Request) -> bool:
        """False once there is nothing left to do."""
        self._drop_stale(request)
        if request.restored is not None:
            return self._restore(request, request.restored)
        if request.recording is None:
            import napari_clamp.pipeline.reconstruction  # noqa: F401  (loads torch while the user picks a file)

            return False
        if self.snapshot.measurement is None:
            return self._measure(request)
        track = self._track(request, self.snapshot.measurement)
        worked = self._redraw(request, track) or self._sweep(request) or self._solve(request, track)
        self._publish(track)
        return worked

    def _drop_stale(self, request: Request) -> None:
        if request.generation != self._generation:
            self._generation, self._steps = request.generation, 0
        old = self._input
        same_subject = request.recording is old.recording and request.restored is old.restored
        if not same_subject:
            self.forget(request)
        elif request.recording and (changes := reuse.measure_changes(old.settings, request.settings)):
            before, whole = self.snapshot, self._whole
            self.forget(request)
            if reuse.only_rescales(old.settings, request.settings):
                measurement = before.measurement and reuse.relabelled(
                    before.measurement, request.recording, request.settings
                )
                self.snapshot, self._whole = replace(before, measurement=None, result=None, tiles=()), whole
                if measurement is not None:
                    self._take(measurement, request)
            elif changes <= reuse.AFTER_THE_SPECTRUM:
                self.snapshot = Snapshot(spectrum=before.spectrum, notes=request.recording.messages)
            self._announced = False

    def _restore(self, request: Request, result: Result) -> bool:
        threshold = request.settings.threshold
        old = self.snapshot.picture
        if old is not None and old.suits(threshold, request.cloud):
            return False
        picture = draw(result.volume, result.geometry, result.return_floor, threshold, request.cloud)
        result = _as_drawn(result, picture)
        self.snapshot = Snapshot(
            picture=picture, history=result.history, finished=True, result=result, notes=result.messages
        )
        return True

    def _measure(self, request: Request) -> bool:
        from napari_clamp.pipeline.measurement import mean_spectrum, measure

        assert request.recording is not None
        if not self._announced:
            self._announced = True  # the dock must hear that the last measurement has gone before the long wait
        elif self.snapshot.spectrum is None:
            spectrum = mean_spectrum(request.recording, request.settings)
            self.snapshot = Snapshot(spectrum=spectrum, notes=request.recording.messages)
        else:
            self._take(measure(request.recording, request.settings), request)
        return True

    def _take(self, measurement: Measurement, request: Request) -> None:
        """A run that outlived the last measurement carries on, if it was solving for these very samples."""
        whole, self._whole = self._whole, None
        if whole is not None and whole.started and reuse.same_samples(whole.run.measurement, measurement):
            whole.rescale(measurement, request)
            self._whole = whole
        self.snapshot = replace(self.snapshot, measurement=measurement, notes=measurement.notes)

    def _track(self, request: Request, measurement: Measurement) -> Track:
        """The track that the request is about, made afresh if need be."""
        if request.region is None or not _serves(self._part, request, request.region):
            self._part = None
        if self._whole is None or (request.region is None and not _serves(self._whole, request, None)):
            self._whole = None  # so that two are never in memory at once
            self._whole = Track(measurement, request, self._should_stop)
        if request.region is None:
            self._whole.attempt = request.attempt
            return self._whole
        if self._part is None:
            self._part = Track(measurement, request, self._should_stop, request.region, self._whole)
        self._part.attempt = self._whole.attempt = request.attempt
        return self._part

    def _redraw(self, request: Request, track: Track) -> bool:
        """Take up changed settings, and show a new speckle average before the solver has the thread again."""
        if track.settings.changed_stages(request.settings) - {"view"}:
            track.retune(request)
        view = (request.settings.threshold, request.cloud)
        track.speckle = track.speckle.redrawn(*view)
        if track.picture is not None:
            track.picture = track.picture.redrawn(*view)
            if track.result is not None:
                track.result = _as_drawn(track.result, track.picture)
        return track.speckle is not self.snapshot.speckle or track.picture is not self.snapshot.picture

    def _solve(self, request: Request, track: Track) -> bool:
        if self._steps < request.steps or (request.running and not track.finished):
            if self._should_stop():
                raise InterruptedRunError("Stopped.")
            track.step(request)
            self._steps = min(self._steps + 1, request.steps)
            return True
        if track.picture is None or track.box is not None:
            return False
        # The confidence map takes two more runs, which Stop and Pause must not wait for.
        confidence = request.running and request.settings.confidence
        if track.result is None or (confidence and track.result.confidence_map is None and not track.concluded):
            track.result = _as_drawn(track.run.result(confidence=confidence), track.picture)
            track.concluded = confidence
        return False

    def _sweep(self, request: Request) -> bool:
        if request.sweep is not self._sweep_request.sweep:
            self._sweep_request = request
            self._sweeping = self._sweep_runs(request)
        tiles = next(self._sweeping, None)
        if tiles is not None:
            self.snapshot = replace(self.snapshot, tiles=tiles)
        return tiles is not None

    def _sweep_runs(self, request: Request) -> Iterator[tuple[Tile, ...]]:
        from napari_clamp.pipeline.measurement import measure

        if request.sweep is None or request.recording is None:
            return
        name = request.sweep.name
        done: tuple[Tile, ...] = ()
        yield done
        for settings in request.sweep.variants:
            measurement = self.snapshot.measurement
            if measurement is None or "measure" in settings.changed_stages(request.settings):
                measurement = measure(request.recording, settings)
            variant = replace(request, settings=settings, cloud=False)
            track = Track(measurement, variant, self._should_stop, request.region, self._whole)
            while not track.finished:
                track.step(variant)
                assert track.picture is not None
                # A tile shows only the maps, and many volumes would fill the memory.
                tile = Tile(name, getattr(settings, name), replace(track.picture, volume=np.empty((0, 0, 0))))
                yield (*done, tile)
            done = (*done, tile)

    def _publish(self, track: Track) -> None:
        whole, run = self._whole, track.run
        history = self.snapshot.history
        if track.picture is not self.snapshot.picture:
            history = tuple(run.history)
        measured = self.snapshot.measurement.notes if self.snapshot.measurement else ()
        self.snapshot = replace(
            self.snapshot,
            speckle=track.speckle,
            picture=track.picture,
            backdrop=None if whole is None or track is whole else whole.picture or whole.speckle,
            history=history,
            remaining_iterations=run.remaining_iterations,
            finished=track.finished,
            result=track.result,
            device=run.device_name,
            notes=tuple(dict.fromkeys((*measured, *run.notes, *(track.result.messages if track.result else ())))),
        )


def _serves(track: Track | None, request: Request, box: Box | None) -> bool:
    if track is None or track.box != box or (track.started and track.attempt != request.attempt):
        return False
    # With no estimate to carry over, or a region's place to work out again, a new track is simplest.
    carries_on = track.started and (box is None or track.settings.q == request.settings.q)
    return carries_on or "restart" not in track.settings.changed_stages(request.settings)


def _as_drawn(result: Result, picture: Picture) -> Result:
    """The result with the threshold that the user sees, so that an export matches the screen."""
    if result.settings.threshold == picture.threshold:
        return result
    settings: Settings = result.settings.replace(threshold=picture.threshold)
    return replace(result, settings=settings, depth_map=picture.depth_map, return_level=picture.level)
