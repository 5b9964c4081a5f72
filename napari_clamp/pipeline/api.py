"""The functions that `import napari_clamp` offers."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_clamp import files
from napari_clamp.config.settings import Settings, stage_of
from napari_clamp.errors import InputError
from napari_clamp.model import Measurement, Recording, Result
from napari_clamp.pipeline.measurement import measure

if TYPE_CHECKING:
    from napari_clamp.pipeline.reconstruction import Reconstruction

FilePath = str | os.PathLike[str]


def load(path: FilePath, settings: Settings | None = None, **changes: Any) -> Recording:
    """Read a file or folder of holograms. Where it is ambiguous, say more: `load("scan.tif", looks=9)`."""
    return files.load(Path(path), (settings or Settings()).replace(**changes))


def reconstruct(
    recording: Recording | Measurement | np.ndarray | FilePath,
    settings: Settings | None = None,
    *,
    on_progress: Callable[["Reconstruction"], None] | None = None,
    **changes: Any,
) -> Result:
    """Reconstruct a recording, an array of frames or a file. Any field of Settings may be given by name.

    `prior` may also be a function from one float32 (z, y, x) array to another, in units
    where a bright surface sums to about 1 along depth. `on_progress(run)` is called after the
    first guess and after each iteration, and may read `run.history` and `run.volume()`.
    """
    custom_prior = changes["prior"] if callable(changes.get("prior")) else None
    if custom_prior:
        changes["prior"] = "custom"
    if isinstance(recording, Recording):
        settings = _with_reading(settings or recording.settings, recording.settings, changes)
    settings = (settings or Settings()).replace(**changes)
    if isinstance(recording, str | os.PathLike):
        recording = load(recording, settings)
    elif not isinstance(recording, Recording | Measurement):
        recording = files.recording_from_array(np.asarray(recording), settings)
    measurement = recording if isinstance(recording, Measurement) else measure(recording, settings)

    from napari_clamp.pipeline.reconstruction import Reconstruction  # loads torch, so after the input is checked

    run = Reconstruction(measurement, settings, custom_prior=custom_prior)
    run.run(on_progress or (lambda _: None))
    return run.result()


def save(result: Result, path: FilePath) -> None:
    """Write a result in the format that the suffix names. `.clamp` keeps all of it."""
    files.save_result(result, Path(path))


def _with_reading(settings: Settings, used: Settings, changes: dict[str, Any]) -> Settings:
    """A result's settings must say how its file was really read, or they would not repeat the run."""
    reading = {name: value for name, value in used if stage_of(name) == "read"}
    for name in reading.keys() & changes.keys():
        if changes[name] != reading[name]:
            raise InputError(f"{name} says how to read a file, and this one is already read. Give it to load().")
    return settings.replace(**reading)
