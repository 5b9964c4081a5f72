"""The default reconstruction's PSNR gain over the speckle average, on the samples or on a user's meshes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean

from napari_clamp.config.settings import Settings
from napari_clamp.model import Recording
from napari_clamp.pipeline.compare.comparison import check_folder, make_entry
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import SimulationOptions, simulate
from napari_clamp.simulation.samples import CLEAN_SAMPLES
from napari_clamp.studies.report import Report
from napari_clamp.studies.runs import Runs


def run_quality_study(
    folder: str | Path,
    size: int | None = None,
    report: Callable[[str], None] = print,
    scenes: Sequence[str | Path] = CLEAN_SAMPLES,
    settings: Settings | None = None,
) -> Path:
    """Writes the report and its table, and returns the report's path. A scene is a sample's name or a mesh file."""
    options = SimulationOptions.checked(size=size)
    # All are simulated first, so that a bad mesh is refused before minutes of solving.
    recordings = [simulate(scene, options) for scene in scenes]
    folder = check_folder(folder)
    runs = Runs(folder, settings, report)
    scores = [_psnrs(runs, recording) for recording in recordings]
    rows = [
        [recording.name, " x ".join(map(str, recording.frames.shape[1:])), *score]
        for recording, score in zip(recordings, scores, strict=True)
    ]
    page = Report(
        folder / "quality.md",
        "PSNR of the default reconstruction",
        f"Every scene is simulated, with {options.looks} looks, {options.light} light and one seed, "
        "and is reconstructed at q = 2.",
    )
    page.table(
        "quality",
        ["Scene", "Frames x pixels", "Speckle average (dB)", "Default (dB)", "Gain (dB)"],
        [*rows, ["Mean", "", *map(fmean, zip(*scores, strict=True))]],
    )
    return page.path


def _psnrs(runs: Runs, recording: Recording) -> tuple[float, float, float]:
    """The speckle average's, the default's, and the gain."""
    measurement = measure(recording, runs.base)
    baseline, default = (
        make_entry(runs.result(measurement, name), recording.truth).metrics["psnr"]
        for name in ("speckle-average", "guided")
    )
    return baseline, default, default - baseline
