"""`napari-clamp train`."""

import argparse
from contextlib import ExitStack

from napari_clamp.cli import process, terminal
from napari_clamp.cli.parser import Parser, natural, path, positive
from napari_clamp.cli.progress import Bar
from napari_clamp.config.defaults import NETWORK_NAMES
from napari_clamp.files import check_output


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "-o", "--output", type=path, metavar="FILE.safetensors", required=True,
        help="Where to write the weights, for --weights to load. The same command resumes a run that was stopped.",
    )  # fmt: skip
    parser.add_argument("--network", choices=NETWORK_NAMES, help="Train only this one. (default all)")
    parser.add_argument("--steps", type=positive, metavar="N", help="Steps for each network, in place of its own.")
    parser.add_argument(
        "--seed", type=natural, metavar="N", default=0, help="Seeds the scenes and the start. (default 0)"
    )
    parser.add_argument("--meshes", type=path, metavar="DIR", help="Fine-tune the shipped weights on these meshes.")
    parser.add_argument(
        "--start",
        type=path,
        metavar="FILE.safetensors",
        help="Go on from these weights, not from random or shipped ones.",
    )


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.output, kinds=(".safetensors",))
    process.prepare_to_solve()
    from napari_clamp.training.train import train

    process.settle()
    with ExitStack() as showing:
        bars: dict[str, Bar] = {}

        def report(network: str, step: int, steps: int, loss: float) -> None:
            if network not in bars:
                showing.close()
                bars[network] = showing.enter_context(Bar(f"Training {network}", seconds_between_lines=30))
            bars[network].show(step, steps, f"step {step} of {steps}, loss {loss:.3g}")

        networks = [arguments.network] if arguments.network else NETWORK_NAMES
        train(arguments.output, networks, arguments.steps, arguments.seed, arguments.meshes, report, arguments.start)
    terminal.answer(f"Wrote {arguments.output}")
