"""Where a recording comes from: a file, a layer, a sample, or the result that was made from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple, Self

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.model import Recording, Result

# Keys of a layer's metadata, under which the dock finds what a bare array cannot hold.
RECORDING_KEY = "clamp_recording"
RESULT_KEY = "clamp_result"


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    read: Callable[[Settings], Recording | Result]  # slow, and called again when a reading setting changes
    layer: Any = None

    @classmethod
    def of_path(cls, path: str | Path) -> Self:
        def read(settings: Settings) -> Recording | Result:
            from napari_clamp import files

            return read_result(path) if files.is_result(path) else files.load(path, settings)

        return cls(Path(path).name or str(path), read)

    @classmethod
    def of_recording(cls, recording: Recording) -> Self:
        return cls(recording.name, lambda settings: recording)

    @classmethod
    def of_sample(cls, name: str) -> Self:
        def read(settings: Settings) -> Recording:
            from napari_clamp.simulation import sample

            return sample(name)

        return cls(name, read)

    @classmethod
    def of_layer(cls, layer: Any) -> Self:
        if (known := layer.metadata.get(RECORDING_KEY)) is not None:
            return cls(layer.name, lambda settings: known, layer)
        name, array = layer.name, layer.data[0] if layer.multiscale else layer.data
        path = layer.source.path

        def read(settings: Settings) -> Recording:
            from napari_clamp import files

            recording = files.recording_from_array(array, settings, name=name)
            if path is None:
                return recording
            hint = "A layer carries no metadata. Open its file from this dock to use the file's axes and instrument."
            return replace(recording, notes=(*recording.notes, hint))

        return cls(name, read, layer)

    @classmethod
    def behind(cls, result: Result) -> "Source | None":
        """The recording that a result was made from, if it can be found."""
        if result.source is not None:
            return cls.of_path(result.source) if Path(result.source).exists() else None
        from napari_clamp.simulation import SAMPLES

        name = result.name.removesuffix(" (simulated)")
        return cls.of_sample(name) if name in SAMPLES and name != result.name else None


class Refusal(NamedTuple):
    """A source that could not be read with these settings. If it raised a question, `option` would answer it."""

    source: Source
    settings: Settings
    message: str
    option: str = ""
    choices: tuple[str, ...] = ()

    @classmethod
    def of(cls, error: InputError, source: Source, settings: Settings) -> "Refusal":
        if isinstance(error, AmbiguousInputError) and error.option in Settings.model_fields:
            return cls(source, settings, str(error), error.option, error.choices)
        return cls(source, settings, str(error))


def read_result(path: str | Path) -> Result:
    """A result file. If it has moved along with its recording, it is pointed at the recording's new place."""
    from napari_clamp.files import load_result

    result = load_result(path)
    if result.source is not None and not Path(result.source).exists():
        beside = Path(path).parent / PureWindowsPath(result.source).name  # splits at either kind of slash
        if beside.exists():
            return replace(result, source=str(beside))
    return result


def missing_recording(result: Result) -> InputError:
    where = f"is no longer at {result.source}" if result.source else "was never saved in a file"
    return InputError(f"The recording behind this result {where}. Open it now, and these settings will be kept for it.")
