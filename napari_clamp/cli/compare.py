"""`napari-clamp compare`."""

import argparse

from napari_clamp.cli import facts, flags, inputs, process, terminal
from napari_clamp.cli.calibrating import calibrate
from napari_clamp.cli.parser import Parser, path
from napari_clamp.cli.progress import Bar
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.pipeline.compare import comparison

_SET_BY_EACH_RUN = ("q", "aperture", "confidence")


def add_arguments(parser: Parser) -> None:
    parser.usage = "%(prog)s FILE -o DIR [--methods NAME ...] [--q X ...] [flags]"
    inputs.add_file(parser)
    parser.add_argument("-o", "--output", type=path, metavar="DIR", required=True, help="The folder to write to.")
    parser.add_argument(
        "--methods", metavar="NAME", nargs="+", action="extend",
        help=f"Any of {', '.join(comparison.VARIANTS)}; or all. (default {' '.join(comparison.DEFAULT_VARIANTS)})",
    )  # fmt: skip
    parser.add_argument("--q", dest="qs", metavar="X", nargs="+", action="extend", help="The values of q to run at.")
    parser.add_argument("--json", action="store_true", help="Print every run's report and metrics as JSON.")
    inputs.add_truth(parser)
    flags.add_settings(parser, [name for name in Settings.model_fields if name not in _SET_BY_EACH_RUN])


def run(arguments: argparse.Namespace) -> None:
    invocation, notes = inputs.invocation_of(arguments), terminal.Notes()
    settings = invocation.settings
    names = [name for text in arguments.methods or comparison.DEFAULT_VARIANTS for name in text.split(",") if name]
    names = list(comparison.VARIANTS) if "all" in names else names
    qs = [flags.parsed("q", text) for text in arguments.qs or ()] or [settings.q]
    for name in names:
        comparison.variant_settings(name, qs[0], settings)
    for file in (invocation.file, *flags.other_inputs(arguments, invocation.settings)):
        if file.suffix.lower() == ".clamp" and file.parent.resolve() == arguments.output.resolve():
            raise InputError(
                f"{arguments.output}: holds the input {file.name}, which a run could replace. Choose another."
            )
    process.prepare_to_solve()
    recording, measurement = inputs.open_invocation(invocation, notes)
    truth = inputs.given_truth(arguments, recording, settings)
    folder = comparison.check_folder(arguments.output, invocation.source)
    measurement = calibrate(measurement, settings, notes)

    entries: list[comparison.ScoredRun] = []
    try:
        with Bar("Comparing") as bar:
            for update in comparison.compare(measurement, names, qs, settings, truth):
                if not (update.index or update.iteration):
                    process.settle()
                done = update.index + (update.iteration + 1) / (update.iteration + 1 + update.remaining)
                bar.show(done, update.total, f"{update.label}, iteration {update.iteration}")
                if update.entry:
                    entries.append(update.entry)
                    own_notes = [note for note in update.entry.result.messages if note not in notes.said]
                    notes.add(f"{update.label}: " + note for note in own_notes)
    finally:  # a failure or Ctrl-C keeps the runs that had finished
        written = comparison.write_comparison(entries, folder, truth) if entries else []

    if arguments.json:
        runs = [{"label": label, **facts.result_facts(result), "metrics": scores} for label, result, scores in entries]
        terminal.answer_json({"runs": runs, "outputs": list(map(str, written))})
        return
    header, rows = comparison.table(entries)
    terminal.answer_table([header, *rows])
    terminal.answer(f"Wrote {written[0]}, {written[1]} and {len(entries)} results")
