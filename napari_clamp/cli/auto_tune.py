"""`--auto-tune`: the search with a progress bar, and its report."""

from typing import Any

from napari_clamp.cli import process, terminal
from napari_clamp.cli.parser import Parser
from napari_clamp.cli.progress import Bar
from napari_clamp.config.settings import Settings
from napari_clamp.model import Measurement
from napari_clamp.pipeline.auto_tune import Search, auto_tune
from napari_clamp.pipeline.command import flag_of


def add_flag(parser: Parser) -> None:
    parser.add_argument(
        "--auto-tune", action="store_true",
        help="Search for the tuning with the best held-out score, and then reconstruct from all the looks with it. "
        "The search holds out a third of the looks, unless --hold-out says how many.",
    )  # fmt: skip


def search(measurement: Measurement, settings: Settings, notes: terminal.Notes) -> Search:
    with Bar("Auto-tuning") as bar:
        for count, found in enumerate(auto_tune(measurement, settings)):
            if count == 1:
                process.settle()
            notes.add(found.notes)
            bar.show(len(found.trials), found.expected, f"{len(found.trials)} of about {found.expected} runs")
    return found


def facts(found: Search) -> dict[str, Any]:
    best, *trials = (tuning | {"held_out_score": score} for tuning, score in (found.best, *found.trials))
    return {"hold_out": found.settings.hold_out, "best": best, "trials": trials}


def announce(found: Search) -> None:
    rows: list[list[object]] = [[*found.names, "held-out score", ""]]
    for trial in sorted(found.trials, key=lambda trial: list(trial.tuning.values())[::-1]):
        marks = [word for word, marked in (("start", found.trials[0]), ("best", found.best)) if marked is trial]
        rows.append([*trial.tuning.values(), f"{trial.held_out_score:.4f}".replace("nan", "failed"), ", ".join(marks)])
    terminal.answer_table(rows)
    chosen = " ".join(f"{flag_of(name)} {value:g}" for name, value in found.best.tuning.items())
    terminal.answer(f"Reconstructed from all the data, with {chosen}")
