"""Running a stored result again: finding its recording, and checking that it is the same one."""

from dataclasses import replace
from pathlib import Path, PureWindowsPath

from napari_clamp import files
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.model import Recording, Result
from napari_clamp.optics.frames import Frames


class RecordingGoneError(InputError):
    """The data behind a result cannot be had. Its settings can still be lent to another recording."""


def load_to_rerun(path: Path) -> Result:
    """A result file. If it has moved along with its recording, it points to the recording's new place."""
    result = files.load_result(path)
    if result.source is None:
        return result
    beside = path.parent / PureWindowsPath(result.source).name  # splits at either kind of slash
    found = (place for place in (Path(result.source), beside) if place.exists() and not files.is_result(place))
    return replace(result, source=str(next(found, result.source)))


def check_available(result: Result) -> None:
    """Raises RecordingGoneError unless there is a file to read, or a sample to simulate again."""
    if result.source is None and result.sample is None:
        raise RecordingGoneError(f"it was made from {result.name}, which was not a file.")
    if result.source is not None and (not Path(result.source).exists() or files.is_result(result.source)):
        raise RecordingGoneError(f"its recording, {result.source}, is no longer there.")


def reopen(result: Result, settings: Settings) -> Recording:
    """The very recording that the result was made from, read with these settings, and with the result's instrument."""
    check_available(result)
    if result.sample is not None and result.source is None:
        from napari_clamp.simulation import SAMPLES, sample

        cause = "that was not saved to a file"
        recording = sample(result.sample.scene, **result.sample.options) if result.sample.scene in SAMPLES else None
    else:
        cause, recording = (
            f"{result.source} has changed since: its hash differs",
            files.load(str(result.source), settings),
        )
    if recording is None or not _was_made_from(result, recording):
        raise RecordingGoneError(f"it was made from {result.name}, and {cause}.")
    return _with_its_instrument(result, recording)


def lend(result: Result, recording: Recording) -> Recording:
    """A recording that is to be run with the result's settings, and that may or may not be its own."""
    if _was_made_from(result, recording):
        return _with_its_instrument(result, recording)
    note = f"The settings come from a result of another recording, {result.name}: the hashes differ."
    return replace(recording, notes=(*recording.notes, note))


def _with_its_instrument(result: Result, recording: Recording) -> Recording:
    """The instrument file may have been edited or left behind since."""
    if result.instrument == recording.instrument or not result.instrument.model_dump(exclude_none=True):
        return recording
    note = "The instrument is the one that the result was made with."
    return replace(recording, instrument=result.instrument, notes=(*recording.notes, note))


def _was_made_from(result: Result, recording: Recording) -> bool:
    try:
        if recording.source and recording.settings.mend_order != result.settings.mend_order:
            # The hash is that of the frames as they were read then.
            recording = files.load(recording.source, recording.settings.replace(mend_order=result.settings.mend_order))
        # With the result's own settings, as the hash of a very large recording covers only the pixels in use.
        return Frames(recording, result.settings).input_hash() == result.input_hash
    except InputError:
        return False
