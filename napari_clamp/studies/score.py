"""Whether the held-out score ranks methods and tunings as their PSNR does."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import spearmanr

from napari_clamp.analysis import align, psnr, resample
from napari_clamp.config.settings import Settings
from napari_clamp.model import Measurement, Recording, Result
from napari_clamp.optics import volume_shape
from napari_clamp.pipeline.compare.comparison import check_folder
from napari_clamp.pipeline.compare.variants import label_of
from napari_clamp.pipeline.hold_out import GRID, HoldOut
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
REDRAWS = 10


class Experiment(NamedTuple):
    scene: str
    looks: int = 9
    hold_out: int = 3
    frames: int | None = None

    def record(self, size: int, seed: int = 0) -> Recording:
        """A single frame has few samples, so it is made larger."""
        size *= 3 if self.frames == 1 else 1
        return sample(self.scene, size=size, looks=self.looks, frames=self.frames, seed=seed)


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
    redraws: int = REDRAWS,
    settings: Settings | None = None,
) -> Path:
    """Writes the report and its tables, and returns the report's path."""
    recordings = [one.record(size) for one in experiments]
    folder = check_folder(folder)
    runs = Runs(folder, settings, report)
    summary, rows = [], []
    for one, recording in zip(experiments, recordings, strict=True):
        assert recording.truth is not None
        measurement, results, psnrs = measure(recording, runs.base), [], []
        held = f"{one.hold_out} of {one.looks} looks" if one.looks > 1 else "the rim of 1 look"
        heading = [one.scene, " x ".join(map(str, recording.frames.shape[1:])), held]
        for name, changes in rivals or (FLAT_RIVALS if one.frames == 1 else RIVALS):
            results.append(result := runs.result(measurement, name, hold_out=one.hold_out, **changes))
            psnrs.append(psnr(align(result.volume, recording.truth), recording.truth))
            tuning = [f"{key} = {value:g}" for key, value in changes.items() if key != "q"]
            rows.append([*heading, ", ".join([label_of(result.settings), *tuning]), result.held_out_score, psnrs[-1]])
        scores = np.array([result.held_out_score for result in results], float)
        # A rim belongs to its look, and cannot be drawn again.
        others = (one.record(size, seed) for seed in range(1, redraws + 1) if one.looks > 1)
        own, *again = (
            float(spearmanr(drawn, psnrs).statistic)
            for drawn in (scores, *_rescored(results, measurement, others, runs.base))
        )
        spread = [fmean(again), min(again)] if again else [math.nan] * 2
        summary.append([*heading, len(scores), own, max(psnrs) - psnrs[np.argmax(scores)], *spread])
    page = Report(
        folder / "score.md",
        "The held-out score against PSNR",
        "Every scene is simulated, in dim light. The rank correlation is Spearman's, over the runs. The loss is how "
        "far the run with the best score falls below the best PSNR. The last two columns are rank correlations too, "
        f"of the same volumes scored against the held-out looks of {redraws} other seeds.",
    )
    columns = ["Scene", "Frames x pixels", "Held out"]
    page.table("score", [*columns, "Runs", "Rank correlation", "Loss (dB)", "Redrawn: mean", "Redrawn: least"], summary)
    page.section("Every run", "Scores can be compared only within one scene.")
    page.table("score-runs", [*columns, "Run", "Held-out score", "PSNR (dB)"], rows)
    return page.path


def _rescored(
    results: Sequence[Result], measurement: Measurement, others: Iterator[Recording], settings: Settings
) -> Iterator[list[float]]:
    """The results' scores against each other recording of the scene, which shows how much is left to chance."""
    shape = volume_shape(measurement, GRID)
    volumes = [resample(result.volume, shape) for result in results]
    for recording in others:
        other = measure(recording, settings.replace(pupil=tuple(measurement.pupil)))
        held = HoldOut(other, results[0].settings.hold_out)
        shift = round(GRID * (other.depth_shift - measurement.depth_shift))
        yield [held.score(np.roll(volume, shift, axis=0)) for volume in volumes]
