"""Whether the held-out score ranks methods and tunings as their PSNR does."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from scipy.stats import spearmanr

from napari_clamp.analysis import align, psnr
from napari_clamp.config.settings import Settings
from napari_clamp.pipeline.compare.comparison import check_folder
from napari_clamp.pipeline.compare.variants import label_of
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import sample
from napari_clamp.studies.report import Report
from napari_clamp.studies.runs import Runs

Rival = tuple[str, dict[str, Any]]  # a method's name, and its changes from the defaults
RIVALS: tuple[Rival, ...] = (
    *((name, {}) for name in ("speckle-average", "guided", "denoiser", "no-aperture", "tv", "l21", "none")),
    ("clamp-paper", {}),
    ("guided", {"iterations": 0}),
    ("guided", {"q": 1.5}),
    *(("guided", {"sigma2": sigma2}) for sigma2 in (1e-5, 0.1, 1.0)),
    *(("tv", {"strength": strength}) for strength in (0.005, 0.15)),
)
FLAT_RIVALS: tuple[Rival, ...] = (
    *((name, {}) for name in ("speckle-average", "guided", "none", "clamp-paper-tv")),
    *(("tv", {"strength": strength}) for strength in (0.003, 0.01, 0.06, 0.1, 0.3, 1.0)),
)


class Experiment(NamedTuple):
    scene: str
    looks: int = 9
    hold_out: int = 3
    frames: int | None = None


EXPERIMENTS = (
    *(Experiment(scene) for scene in ("train", "chart", "nut", "car")),
    *(Experiment(scene, 1, 1, frames) for frames in (None, 1) for scene in ("train", "chart")),
)


def run_score_study(
    folder: str | Path,
    size: int = 64,
    report: Callable[[str], None] = print,
    experiments: Sequence[Experiment] = EXPERIMENTS,
    rivals: Sequence[Rival] | None = None,
    settings: Settings | None = None,
) -> Path:
    """Writes the report and its tables, and returns the report's path."""
    # A single frame has few samples, so it is made larger.
    recordings = [
        sample(one.scene, size=3 * size if one.frames == 1 else size, looks=one.looks, frames=one.frames)
        for one in experiments
    ]
    folder = check_folder(folder)
    runs = Runs(folder, settings, report)
    summary, rows = [], []
    for one, recording in zip(experiments, recordings, strict=True):
        assert recording.truth is not None
        measurement, scores, psnrs = measure(recording, runs.base), [], []
        held = f"{one.hold_out} of {one.looks} looks" if one.looks > 1 else "the rim of 1 look"
        heading = [one.scene, " x ".join(map(str, recording.frames.shape[1:])), held]
        for name, changes in rivals or (FLAT_RIVALS if one.frames == 1 else RIVALS):
            result = runs.result(measurement, name, hold_out=one.hold_out, **changes)
            scores.append(result.held_out_score)
            psnrs.append(psnr(align(result.volume, recording.truth), recording.truth))
            tuning = [f"{key} = {value:g}" for key, value in changes.items() if key != "q"]
            rows.append([*heading, ", ".join([label_of(result.settings), *tuning]), scores[-1], psnrs[-1]])
        lost = max(psnrs) - psnrs[scores.index(max(scores))]
        summary.append([*heading, len(scores), float(spearmanr(scores, psnrs).statistic), lost])
    page = Report(
        folder / "score.md",
        "The held-out score against PSNR",
        "Every scene is simulated, with dim light and one seed. The rank correlation is Spearman's, over the runs. "
        "The loss is how far the run with the best score falls below the best PSNR.",
    )
    columns = ["Scene", "Frames x pixels", "Held out"]
    page.table("score", [*columns, "Runs", "Rank correlation", "Loss (dB)"], summary)
    page.section("Every run", "Scores can be compared only within one scene.")
    page.table("score-runs", [*columns, "Run", "Held-out score", "PSNR (dB)"], rows)
    return page.path
