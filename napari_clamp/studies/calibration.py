"""What each phase error costs, and how much of that self-calibration wins back."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from napari_clamp.calibration.correction import corrected
from napari_clamp.calibration.report import rows
from napari_clamp.config.settings import Settings
from napari_clamp.model import Calibration, Measurement, Recording
from napari_clamp.optics.operator import to_depth
from napari_clamp.pipeline.calibration import calibrated
from napari_clamp.pipeline.compare.comparison import check_folder, make_entry
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import sample
from napari_clamp.simulation.challenges import challenge
from napari_clamp.simulation.samples import PAPER_CAMERA
from napari_clamp.studies.report import Report
from napari_clamp.studies.runs import Runs

BENCH = {"vibration": 0.7, "bend": 0.5, "aberration": 0.7, "drift": 0.7}
FIELD = {"hops": True, "turbulence": 5, "drift": 1}
FAULTS: tuple[dict[str, Any], ...] = (
    {},
    {"vibration": 1.5},
    {"hops": True},
    {"bend": 1.2},
    {"aberration": 1.5},
    {"turbulence": 5},
    {"turbulence": 10},
    {"drift": 1.5},
    BENCH,
    FIELD,
)
SCENES = (("rough-ground", 9), ("painted", 9), ("netting", 3), ("wires", 3), ("points", 3), ("dome", 1))
COLUMNS = ["Off (dB)", "Auto (dB)", "Found"]


def run_calibration_study(
    folder: str | Path,
    size: int = 64,
    report: Callable[[str], None] = print,
    cases: Sequence[dict[str, Any]] = FAULTS,
    scenes: Sequence[tuple[str, int]] = SCENES,
    settings: Settings | None = None,
) -> Path:
    """Writes the report and its tables, and returns the report's path."""
    folder = check_folder(folder)
    runs = Runs(folder, settings, report)
    page = Report(
        folder / "calibration.md",
        "Self-calibration",
        f"Simulated with {size} pixels a side, dim light, one seed and the pupil given. Each entry is the default's "
        "PSNR, less that from the same speckle with no fault and no calibration. Nothing in a faulty recording "
        "says where the scene is, so each calibrated one is first moved to the fault-free one's place.",
    )
    page.section("Each fault", "The train, with 9 looks.")
    clean = sample("train", size=size)
    table = [[_named(faults), *_row(runs, clean, sample("train", size=size, **faults))] for faults in cases]
    page.table("faults", ["Simulated", *COLUMNS], table)
    page.section("Other scenes", f"With {_named(FIELD)}.")
    table = [
        [name, looks, *_row(runs, challenge(name, size, looks=looks), challenge(name, size, looks=looks, **FIELD))]
        for name, looks in scenes
    ]
    page.table("scenes", ["Scene", "Looks", *COLUMNS], table)
    return page.path


def _named(faults: dict[str, Any]) -> str:
    return ", ".join(name if size is True else f"{name} {size:g}" for name, size in faults.items()) or "none"


def _row(runs: Runs, clean: Recording, faulty: Recording) -> list[Any]:
    def psnr(measurement: Measurement, calibrate: str) -> float:
        return make_entry(runs.result(measurement, "guided", calibrate=calibrate), clean.truth).metrics["psnr"]

    pupil = tuple(PAPER_CAMERA.resized(clean.frames.shape[-1], None).pupil)
    ideal, raw = (measure(recording, runs.base.replace(pupil=pupil)) for recording in (clean, faulty))
    mended = calibrated(raw, runs.base)
    assert mended.calibration is not None
    found = [f"{row.name} {row.amount}" for row in rows(mended.calibration, runs.base.q) if row.amount]
    placed, best = _in_place_of(mended, ideal, mended.calibration) if found else mended, psnr(ideal, "off")
    return [round(psnr(raw, "off") - best, 2), round(psnr(placed, "auto") - best, 2), ", ".join(found) or "nothing"]


def _in_place_of(mended: Measurement, ideal: Measurement, calibration: Calibration) -> Measurement:
    """The two have the same speckle, so the peak of their fields' correlation gives the shift between them."""
    samples = torch.from_numpy(mended.samples)
    if calibration.bend is not None:
        samples = torch.fft.fft(to_depth(samples, samples.shape[1], calibration.bend), dim=1)
    match = samples.numpy().conj() * ideal.samples
    sizes, trials = match.shape[1:], []
    coarse = abs(np.fft.fftn(match, [2 * size for size in sizes], (1, 2, 3))).sum(axis=0)
    for size, peak in zip(sizes, np.unravel_index(coarse.argmax(), coarse.shape), strict=True):
        trials.append(peak / 2 + np.linspace(-0.3, 0.3, 61))
        match = np.tensordot(match, np.exp(-2j * np.pi * np.outer(np.arange(size), trials[-1]) / size), (1, 0))
    best = np.unravel_index(abs(match).sum(axis=0).argmax(), match.shape[1:])
    z, y, x = (cells[index] for cells, index in zip(trials, best, strict=True))
    # Whole cells in depth are left to the metric, since they would move the scene against a bend's model.
    move = Calibration((), mended.aperture, mended.used_frames, drift=np.tile((z - round(z), y, x), (len(samples), 1)))
    return replace(mended, samples=corrected(mended.samples, move, 0))
