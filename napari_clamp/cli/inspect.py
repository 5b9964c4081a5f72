"""`napari-clamp inspect`."""

import argparse
from typing import Any

from napari_clamp import files
from napari_clamp.cli import facts, flags, inputs, process, terminal
from napari_clamp.cli.calibrating import calibrate
from napari_clamp.cli.parser import Parser
from napari_clamp.config.settings import Settings, calibrates, stage_of
from napari_clamp.files.calibration_file import CALIBRATION_SUFFIX
from napari_clamp.model import Measurement, Result
from napari_clamp.optics import geometry, volume_shape


def add_arguments(parser: Parser) -> None:
    inputs.add_file(parser)
    parser.add_argument("--json", action="store_true", help="Print the answer as JSON.")
    names = [name for name in Settings.model_fields if stage_of(name) in ("read", "measure", "calibrate")]
    flags.add_settings(parser, [*names, "q", "device"])


def run(arguments: argparse.Namespace) -> None:
    describe = _result if files.is_result(arguments.file) else _recording
    if arguments.file.suffix.lower() == CALIBRATION_SUFFIX:
        describe = _calibration
    known, rows = describe(arguments)
    if arguments.json:
        terminal.answer_json(known)
    else:
        terminal.answer_table(rows)


def _recording(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[tuple[str, object]]]:
    invocation, notes = inputs.invocation_of(arguments), terminal.Notes()
    if calibrates(invocation.settings):
        process.prepare_to_solve()
    recording, measurement = inputs.open_invocation(invocation, notes)
    measurement = calibrate(measurement, invocation.settings, notes)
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
        "calibration": facts.calibration_facts(measurement.calibration, invocation.settings.q),
        "instrument": measurement.instrument.model_dump(exclude_none=True),
        **facts.grid_facts(*grid),
        "has_truth": recording.truth is not None,
        "notes": notes.said,
    }
    return known, [
        ("Recording", arguments.file),
        ("Looks", looks),
        ("Frames", f"{frames} a look, of {height} x {width} pixels (y, x), {recording.frames.dtype.name}"),
        *_optics(measurement, invocation.settings.q),
        ("Volume", f"{facts.describe_grid(*grid)}, at q = {invocation.settings.q:g}"),
    ]


def _result(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[tuple[str, object]]]:
    result = files.load_result(arguments.file)
    terminal.Notes().add(result.messages)
    return facts.result_facts(result), [
        ("Result", f"{arguments.file}, made by version {result.software_version}"),
        ("Recording", result.source or result.name),
        *_optics(result, result.settings.q),
        ("Volume", facts.describe_grid(result.volume.shape, result.geometry)),
        ("Run", facts.describe_run(result)),
    ]


def _calibration(arguments: argparse.Namespace) -> tuple[dict[str, Any], list[tuple[str, object]]]:
    fixed = files.load_calibration(arguments.file)
    frames, (height, width) = len(fixed.used_frames), fixed.aperture.shape
    return {"frames": frames, "calibration": facts.calibration_facts(fixed, q=1)}, [
        ("Calibration", arguments.file),
        ("Made with", f"{frames} frames a look, and a pupil of {height} x {width} samples (y, x)"),
        *facts.describe_calibration(fixed, q=1),
    ]


def _optics(known: Measurement | Result, q: float) -> list[tuple[str, object]]:
    return [
        ("Pupil", "fy {:.4f}, fx {:.4f}, radius {:.4f} cycles/pixel".format(*known.pupil)),
        *(facts.describe_setup(known.setup) if known.setup else []),
        *facts.describe_calibration(known.calibration, q),
        ("Noise variance", known.noise_variance),
        ("Instrument", facts.describe_instrument(known.instrument)),
    ]
