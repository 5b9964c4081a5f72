"""`napari-clamp study`."""

import argparse
from importlib import import_module

from napari_clamp.cli import process, terminal
from napari_clamp.cli.parser import Parser, path, positive

STUDIES = {
    "paper": "the paper's table, ablation, convergence plots and thread profile",
    "trust": "gain, stray returns, linearity, resolution and confidence on hard scenes",
}


def add_arguments(parser: Parser) -> None:
    parser.add_argument("name", choices=STUDIES, help=" ".join(f"{name}: {text}." for name, text in STUDIES.items()))
    parser.add_argument(
        "-o", "--output", type=path, metavar="DIR", required=True,
        help="The folder for the report. A study that was stopped carries on there.",
    )  # fmt: skip
    parser.add_argument("--size", type=positive, metavar="N", help="Camera pixels a side. Fewer are quicker.")


def run(arguments: argparse.Namespace) -> None:
    process.prepare_to_solve()
    study = getattr(import_module(f"napari_clamp.studies.{arguments.name}"), f"run_{arguments.name}_study")
    process.settle()
    report = study(arguments.output, report=terminal.say, **({"size": arguments.size} if arguments.size else {}))
    terminal.answer(f"Wrote {report}")
