"""`napari-clamp inspect`."""

import argparse
from typing import Any

from napari_clamp import files
from napari_clamp.cli import facts, flags, inputs, terminal
from napari_clamp.cli.parser import Parser
from napari_clamp.config.settings import Settings, stage_of
from napari_clamp.model import Measurement, Result
from napari_clamp.optics import geometry, volume_shape


def add_arguments(parser: Parser) -> None:
    inputs.add_file(parser)
    parser.add_argument("--json", action="store_true", help="Print the answer as JSON.")
    flags.add_settings(
        parser, [*(name for name in Settings.model_fields if stage_of(name) in ("read", "measure")), "q"]
    )


def run(arguments: argparse.Namespace) -> None:
    describe = _result if files.is_result(arguments.file) else _recording
    known, rows = describe(arguments)
    if arguments.json:
        terminal.answer_json(known)
    else:
        terminal.answer_table(rows)


def _recording(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[tuple[str, object]]]:
    invocation, notes = inputs.invocation_of(arguments), terminal.Notes()
    recording, measurement = inputs.open_invocation(invocation, notes)
    looks, frames, height, width = recording.frames.shape
    shape = volume_shape(measurement, invocation.settings.q)
    grid = shape, geometry(measurement, shape)
    known = {
        "source": recording.source,
        "input_hash": measurement.input_hash,
        "looks": looks,
        "frames": frames,
        "height": height,
        "width": width,
        "dtype": recording.frames.dtype.name,
        "noise_variance": measurement.noise_variance,
        "pupil": measurement.pupil._asdict(),
        "setup": measurement.setup._asdict(),
        "instrument": measurement.instrument.model_dump(exclude_none=True),
        **facts.grid_facts(*grid),
        "has_truth": recording.truth is not None,
        "notes": notes.said,
    }
    return known, [
        ("Recording", arguments.file),
        ("Looks", looks),
        ("Frames", f"{frames} a look, of {height} x {width} pixels (y, x), {recording.frames.dtype.name}"),
        *_optics(measurement),
        ("Volume", f"{facts.describe_grid(*grid)}, at q = {invocation.settings.q:g}"),
    ]


def _result(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[tuple[str, object]]]:
    result = files.load_result(arguments.file)
    terminal.Notes().add(result.messages)
    return facts.result_facts(result), [
        ("Result", f"{arguments.file}, made by version {result.software_version}"),
        ("Recording", result.source or result.name),
        *_optics(result),
        ("Volume", facts.describe_grid(result.volume.shape, result.geometry)),
        ("Run", facts.describe_run(result)),
    ]


def _optics(known: Measurement | Result) -> list[tuple[str, object]]:
    return [
        ("Pupil", "fy {:.4f}, fx {:.4f}, radius {:.4f} cycles/pixel".format(*known.pupil)),
        *(facts.describe_setup(known.setup) if known.setup else []),
        ("Noise variance", known.noise_variance),
        ("Instrument", facts.describe_instrument(known.instrument)),
    ]
