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
    """Read a file or a folder of holograms.

    Args:
        path: A file in any of the input formats, or a folder of frames or looks.
        settings: How to read it. By default that is worked out from the file.
        **changes: Fields of `Settings`, which overrule `settings`, as in `load("scan.tif", looks=9)`.

    Returns:
        The frames, as (look, frame, y, x), with any instrument that is found and a note for each guess.

    Raises:
        InputError: The file cannot be read, or is ambiguous. The message names the setting that would settle it.
    """
    return files.load(Path(path), (settings or Settings()).replace(**changes))


def reconstruct(
    recording: Recording | Measurement | np.ndarray | FilePath,
    settings: Settings | None = None,
    *,
    on_progress: Callable[["Reconstruction"], None] | None = None,
    **changes: Any,
) -> Result:
    """Reconstruct a 3D image from holograms or pupil data.

    Args:
        recording: A `Recording`, a path to read, or an array of frames such as (look, frame, y, x).
        settings: How to reconstruct. The default is the recording's own settings, or else `Settings()`.
        on_progress: Called as `on_progress(run)` after the first guess and after each iteration. It may read
            `run.history`, the rows so far, and `run.volume()`, a (z, y, x) copy of the present estimate.
        **changes: Fields of `Settings`, which overrule `settings`. `prior` may also be a function from one float32
            (z, y, x) array to another, in units where a bright surface sums to about 1 along depth.

    Returns:
        The (z, y, x) volume of reflectivity, its (y, x) maps, and how they were made. Lengths are in metres if the
            instrument gives them, and otherwise in voxels.

    Raises:
        InputError: The recording or a setting cannot be used.
        ClampError: The run failed, as when the iteration diverges.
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
    """Write a result. An earlier file of that name is replaced only once the new one is whole.

    Args:
        result: What `reconstruct` or `load_result` gave.
        path: Its suffix chooses the format. `.clamp` and `.h5` keep everything. `.npy`, `.tif` and `.mat` hold the
            (z, y, x) volume, `.ply` a point cloud, `.png` a figure of the maps, and `.csv` the history.
            `.calibration` holds the bend and the aberration, for the setting `fixed_calibration`.

    Raises:
        InputError: The suffix is not known, the file cannot be written, or there is no calibration to save.
    """
    files.save_result(result, Path(path))


def _with_reading(settings: Settings, used: Settings, changes: dict[str, Any]) -> Settings:
    """A result's settings must say how its file was really read, or they would not repeat the run."""
    reading = {name: value for name, value in used if stage_of(name) == "read"}
    for name in reading.keys() & changes.keys():
        if changes[name] != reading[name]:
            raise InputError(f"{name} says how to read a file, and this one is already read. Give it to load().")
    return settings.replace(**reading)
