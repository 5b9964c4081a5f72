"""`napari-clamp reconstruct`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from napari_clamp import files
from napari_clamp.analysis import METRICS, score
from napari_clamp.cli import auto_tune, facts, flags, inputs, process, terminal
from napari_clamp.cli.calibrating import calibrate
from napari_clamp.cli.parser import Parser, path
from napari_clamp.cli.progress import Bar
from napari_clamp.config.settings import Settings, calibrates
from napari_clamp.errors import InputError
from napari_clamp.files.calibration_file import CALIBRATION_SUFFIX
from napari_clamp.message import Message, Setting
from napari_clamp.model import Measurement, Result
from napari_clamp.pipeline.api import reconstruct

if TYPE_CHECKING:
    from napari_clamp.pipeline.reconstruction import Reconstruction


def add_arguments(parser: Parser) -> None:
    parser.usage = "%(prog)s FILE -o OUT [-o OUT ...] [flags]"
    formats = "; ".join(f"{suffix} {kind.description}" for suffix, kind in files.OUTPUT_FORMATS.items())
    inputs.add_file(parser)
    parser.add_argument(
        "-o", "--output", type=path, metavar="OUT", action="append", required=True,
        help=f"Where to write. Repeat it for several files. The suffix chooses the format: {formats}.",
    )  # fmt: skip
    parser.add_argument("--json", action="store_true", help="Print a report of the run as JSON.")
    auto_tune.add_flag(parser)
    inputs.add_truth(parser)
    flags.add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    invocation, notes = inputs.invocation_of(arguments), terminal.Notes()
    outputs = list(dict.fromkeys(arguments.output))
    for output in outputs:
        inputs.check_output(
            output, [invocation.file, invocation.source, *flags.other_inputs(arguments, invocation.settings)]
        )
        if output.suffix.lower() == CALIBRATION_SUFFIX and not calibrates(invocation.settings):
            raise InputError(
                Message(f"{output}: there would be nothing to save with ", Setting("calibrate", "off"), ". Give ")
                + Message(Setting("calibrate", "auto"), ", or leave this output out.")
            )
    process.prepare_to_solve()
    recording, measurement = inputs.open_invocation(invocation, notes)
    truth = inputs.given_truth(arguments, recording, invocation.settings) if arguments.truth else None
    del recording  # the frames may be most of the memory

    measurement = calibrate(measurement, invocation.settings, notes)
    search = auto_tune.search(measurement, invocation.settings, notes) if arguments.auto_tune else None
    result = solve(measurement, invocation.settings.replace(**search.changes() if search else {}), notes)
    save(result, outputs)
    metrics = {} if truth is None else score(result, truth)
    if arguments.json:
        report = facts.result_facts(result) | {"notes": notes.said, "outputs": list(map(str, outputs))}
        report |= {"auto_tune": auto_tune.facts(search)} if search else {}
        terminal.answer_json(report | ({"metrics": metrics} if metrics else {}))
        return
    if search:
        auto_tune.announce(search)
    announce(result, outputs)
    terminal.answer_table((METRICS[key].heading(result.geometry.unit), value) for key, value in metrics.items())


def solve(measurement: Measurement, settings: Settings, notes: terminal.Notes) -> Result:
    """Reconstruct, with a progress bar and the notes."""

    def show(run: "Reconstruction") -> None:
        done = len(run.history)
        if not done:
            process.settle()
        notes.add(run.notes)
        status = f"iteration {done}, error {run.history[-1].convergence_error:.2g}" if done else "first pass"
        bar.show(done + 1, done + 1 + run.remaining_iterations, status)

    with Bar("Reconstructing") as bar:
        result = reconstruct(measurement, settings, on_progress=show)
    notes.add(result.messages)
    return result


def save(result: Result, outputs: Sequence[Path]) -> None:
    """One output that fails does not cost the others."""
    failures, written = [], []
    for output in outputs:
        try:
            files.save_result(result, output)
            written.append(f"Wrote {output}.")
        except InputError as error:
            failures.append(error.message)
    if failures:
        raise InputError(Message("\n").join(failures + written))


def announce(result: Result, outputs: Sequence[Path]) -> None:
    terminal.answer(f"{facts.describe_grid(result.volume.shape, result.geometry)}: {facts.describe_run(result)}")
    for output in outputs:
        terminal.answer(f"Wrote {output}")
