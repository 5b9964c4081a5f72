"""Many recordings with the same settings.

Each result says what it was made from and how, so the results are the only record of what is finished.
"""

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from napari_clamp import __version__, files
from napari_clamp.config.settings import FILE_SETTINGS, Settings
from napari_clamp.errors import InputError
from napari_clamp.files.writers.tables import write_csv
from napari_clamp.model import Measurement, Result
from napari_clamp.pipeline import validity
from napari_clamp.pipeline.api import reconstruct
from napari_clamp.pipeline.batch.names import RESULT_SUFFIX, SUMMARY, output_names
from napari_clamp.pipeline.command import with_flags
from napari_clamp.pipeline.failures import explain
from napari_clamp.pipeline.measurement import measure


class Job(NamedTuple):
    """Its paths are absolute, so that it runs alike on any machine that shares the files."""

    source: Path
    result: Path
    exports: tuple[Path, ...]
    settings: Settings


class Outcome(NamedTuple):
    """A row of the summary, in the command line's words."""

    input: str
    status: Literal["done", "skipped", "failed", "waiting"]
    output: str | None = None
    iterations: int | None = None
    convergence_error: float | None = None
    seconds: float | None = None
    misfit: float | None = None
    noise_variance: float | None = None
    pupil_fy: float | None = None
    pupil_fx: float | None = None
    pupil_radius: float | None = None
    notes: str = ""
    error: str = ""
    held_out_score: float | None = None


def plan(sources: Iterable[Path], folder: Path, settings: Settings, suffixes: Sequence[str] = ()) -> list[Job]:
    """A job for each recording, however often it is named. Makes the folder, and checks that it can be written to."""
    distinct: dict[str, Path] = {}
    for source in sources:
        distinct.setdefault(os.path.realpath(source), _absolute(source))
    if not distinct:
        raise InputError("There are no recordings among these files. Name at least one.")
    place, suffixes = Path(os.path.realpath(folder)), [end for end in dict.fromkeys(suffixes) if end != RESULT_SUFFIX]
    for real, source in distinct.items():
        if place.is_relative_to(real):
            raise InputError(f"{folder}: is the recording {source}, or inside it. Choose another folder.")
        if suffixes and place in (Path(real).parent, source.parent.resolve()):
            raise InputError(f"{folder}: holds the recording {source.name}. Exports need a folder of their own.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder ({error.strerror}). Choose another.") from None
    files.check_output(folder / SUMMARY)
    folder = _absolute(folder)
    names = output_names(list(distinct.values()), folder, suffixes)
    return [
        Job(source, folder / f"{name}{RESULT_SUFFIX}", tuple(folder / f"{name}{end}" for end in suffixes), settings)
        for source, name in zip(distinct.values(), names, strict=True)
    ]


def run_job(job: Job) -> Outcome:
    """Do whatever is left of a job. A failure is an outcome like any other."""
    try:
        measurement = measure(files.load(job.source, job.settings), job.settings)
        finished = _finished(job, measurement)
        result = finished or reconstruct(measurement, job.settings)
        if finished is None:
            files.save_result(result, job.result)
        # The result goes first, so an export that is older is that of an earlier run.
        for export in job.exports:
            if finished is None or _is_stale(export, job.result):
                files.save_result(result, export)
    except Exception as error:
        return failure(job, explain(error))
    return Outcome(
        input=str(job.source),
        status="done" if finished is None else "skipped",
        output=job.result.name,
        iterations=len(result.history),
        convergence_error=result.history[-1].convergence_error if result.history else None,
        seconds=result.seconds,
        misfit=result.misfit,
        held_out_score=result.held_out_score,
        noise_variance=result.noise_variance,
        pupil_fy=result.pupil.fy,
        pupil_fx=result.pupil.fx,
        pupil_radius=result.pupil.radius,
        notes=" ".join(map(with_flags, result.messages)),
    )


def failure(job: Job, message: str) -> Outcome:
    message = with_flags(message)
    named = message if str(job.source) in message else f"{job.source}: {message}"
    return Outcome(str(job.source), "failed", error=named)


class Summary:
    """The table of a batch, in the order of its jobs. It is on disk, whole, after each outcome."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.path = jobs[0].result.with_name(SUMMARY)
        self._rows = {str(job.source): Outcome(str(job.source), "waiting") for job in jobs}

    @property
    def rows(self) -> list[Outcome]:
        return list(self._rows.values())

    def add(self, outcome: Outcome) -> None:
        self._rows[outcome.input] = outcome
        write_csv(self.path, Outcome._fields, self.rows)


def _finished(job: Job, measurement: Measurement) -> Result | None:
    """The job's result, if running the job now would only make it again."""
    try:
        result = files.load_result(job.result)
    except InputError:
        return None
    # Whether the frames were mended shows in their hash, and whether they were corrected in their noise.
    settings = result.settings.replace(mend_order=job.settings.mend_order)
    made_with = result.input_hash, result.instrument, settings, result.software_version
    wanted = measurement.input_hash, measurement.instrument, validity.suited(job.settings, measurement)[0], __version__
    if not math.isclose(result.noise_variance, measurement.noise_variance, rel_tol=1e-3):
        return None
    others = (Path(file) for name in FILE_SETTINGS if (file := getattr(job.settings, name)))
    return result if made_with == wanted and not any(_is_stale(job.result, file) for file in others) else None


def _is_stale(path: Path, made_from: Path) -> bool:
    return not path.exists() or path.stat().st_mtime_ns < made_from.stat().st_mtime_ns


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100, a link keeps its own name and neighbours
