"""Opening what a command was given, and keeping its outputs off it."""

import argparse
import os
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_clamp import files
from napari_clamp.cli.flags import settings_from
from napari_clamp.cli.parser import Parser, path
from napari_clamp.cli.terminal import Notes
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.model import Measurement, Recording, Result
from napari_clamp.optics.frames import Frames
from napari_clamp.pipeline.compare.comparison import truth_of
from napari_clamp.pipeline.measurement import measure


class Request(NamedTuple):
    """What to run. Working this out reads no recording."""

    file: Path  # as the user gave it
    source: Path | None  # the recording; None for a sample, which is simulated again
    settings: Settings
    earlier: Result | None  # the result that is run again, or that lends its settings


def add_file(parser: Parser) -> None:
    parser.add_argument("file", type=path, metavar="FILE", help="A recording, as a file or a folder, or a result.")


def add_truth(parser: Parser) -> None:
    parser.add_argument("--truth", type=path, metavar="FILE", help="A (z, y, x) reflectivity to score against.")


def request_of(arguments: argparse.Namespace) -> Request:
    file = arguments.file
    if files.is_result(file):
        earlier = files.load_result(file)
        return Request(file, _source_of(earlier, file), settings_from(arguments, files.load_settings(file)), earlier)
    lends = arguments.settings and files.is_result(arguments.settings)
    return Request(file, file, settings_from(arguments), files.load_result(arguments.settings) if lends else None)


def open_request(request: Request, notes: Notes) -> tuple[Recording, Measurement]:
    file, source, settings, earlier = request
    if earlier is not None and source is None:
        from napari_clamp.simulation import sample

        recording = sample(_scene_of(earlier))
    else:
        recording = files.load(source or file, settings)
    notes.add(recording.notes)
    if earlier is None:
        return recording, _measured(recording, settings, notes)
    if _was_made_from(earlier, recording):
        # The instrument file may have been edited or left behind since.
        if earlier.instrument != recording.instrument and earlier.instrument.model_dump(exclude_none=True):
            notes.add(["The instrument is the one that the result was made with."])
            recording = replace(recording, instrument=earlier.instrument)
    elif source == file:
        notes.add([f"The settings come from a result of another recording, {earlier.name}: the hashes differ."])
    else:
        cause = f"{source} has changed since: its hash differs" if source else "that was not saved to a file"
        raise InputError(f"{file}: was made from {earlier.name}, and {cause}. {_lend_settings(file)}")
    return recording, _measured(recording, settings, notes)


def given_truth(arguments: argparse.Namespace, recording: Recording, settings: Settings) -> np.ndarray | None:
    """That of --truth, or else the recording's own, cropped as the frames are."""
    truth = files.load_truth(arguments.truth) if arguments.truth else None
    try:
        return truth_of(recording, settings, truth)
    except InputError as error:
        raise InputError(f"{arguments.truth or arguments.file}: {error}") from None


def check_output(output: Path, inputs: Iterable[Path | None], kinds: Collection[str] = files.OUTPUT_FORMATS) -> None:
    """Refuse a path that cannot be written, or that would replace anything the command reads."""
    target = Path(os.path.realpath(output))
    for source in filter(None, inputs):
        files.check_output(output, source, kinds)
        inside = source.is_dir() and any(place.is_relative_to(source.resolve()) for place in _places(output))
        if inside and output.exists() and not files.is_result(output):
            raise InputError(f"{output}: is in the input folder, whose files are never written over. Choose another.")
    if target.suffix.lower() == ".toml":
        raise InputError(f"{output}: is a link to {target}, which is never written over. Choose another name.")


def _places(output: Path) -> tuple[Path, Path]:
    return output.resolve(), output.parent.resolve()


def _was_made_from(result: Result, recording: Recording) -> bool:
    try:
        if recording.source and recording.settings.mend_order != result.settings.mend_order:
            # The hash is that of the frames as they were read then.
            recording = files.load(recording.source, recording.settings.replace(mend_order=result.settings.mend_order))
        # With the result's own settings, as the hash of a very large recording covers only the pixels in use.
        return Frames(recording, result.settings).input_hash() == result.input_hash
    except InputError:
        return False


def _measured(recording: Recording, settings: Settings, notes: Notes) -> Measurement:
    measurement = measure(recording, settings)
    notes.add(measurement.notes)
    return measurement


def _source_of(result: Result, file: Path) -> Path | None:
    """Where the recording was, or else beside the result, as when a folder has been moved."""
    if result.source is None:
        from napari_clamp.simulation import SAMPLES

        if _scene_of(result) in SAMPLES:
            return None
        raise InputError(f"{file}: was made from {result.name}, which was not a file. {_lend_settings(file)}")
    beside = file.with_name(result.source.replace("\\", "/").rstrip("/").rpartition("/")[2] or file.name)
    for place in (Path(result.source), beside):
        if place.exists() and not files.is_result(place):
            return place
    raise InputError(f"{file}: its recording, {result.source}, is no longer there. {_lend_settings(file)}")


def _scene_of(result: Result) -> str:
    return result.name.removesuffix(" (simulated)")


def _lend_settings(file: Path) -> str:
    return f"To use its settings, give a recording as FILE and {file.name} as --settings."
