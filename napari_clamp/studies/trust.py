"""Where the default reconstruction can be trusted: every kind of scene, every condition, and what is resolved."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_clamp.analysis import align, psnr, resample
from napari_clamp.analysis.alignment import find_alignment
from napari_clamp.analysis.metrics import RAYLEIGH_CELLS
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.model import Recording, Result
from napari_clamp.pipeline.compare.comparison import VARIANTS, check_folder
from napari_clamp.pipeline.compare.drawing import line_style
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import sample
from napari_clamp.simulation.challenges import BAR_WIDTHS, PATCH_REFLECTIVITIES, SHEET_GAPS, challenge
from napari_clamp.simulation.samples import PAPER_CAMERA
from napari_clamp.studies import gauges
from napari_clamp.studies.report import Report
from napari_clamp.studies.runs import Runs

KINDS = ("dome", "rough-ground", "painted", "wires", "points", "netting", "foliage", "glints", "frame-filling")
METHODS = ("speckle-average", "none", "l21", "tv", "no-aperture", "denoiser", "guided", "clamp-paper")
# The keys are simulation options, q, and errors made in measuring the holograms.
CONDITIONS: dict[str, dict[str, Any]] = {
    "9 looks, dim, q = 2": {},
    **{f"Looks: {looks}": {"looks": looks} for looks in (1, 2, 3, 16, 32)},
    **{f"Pupil SNR: {snr} dB": {"snr": snr} for snr in (-10, 0, 10, 20, 35)},
    **{f"q = {q}": {"q": q} for q in (1, 1.5)},
    **{f"Frames: {frames}": {"frames": frames} for frames in (16, 64, 128)},
    **{f"Correlation between looks: {share}": {"correlation": share} for share in (0.5, 0.9)},
    "Pupil off-centre by 5% of its radius": {"pupil_shift": 0.05},
    "Pupil 5% too small": {"pupil_scale": 0.95},
    "Pupil 5% too large": {"pupil_scale": 1.05},
    "Noise taken as half": {"noise_scale": 0.5},
    "Noise taken as double": {"noise_scale": 2.0},
}
RESOLVED_CONTRAST = 0.1
_SMALLEST_SIZE = 32


class Case:
    """One recording, measured as a user's would be, or else with the errors given."""

    def __init__(
        self, runs: Runs, recording: Recording, pupil_shift: float = 0, pupil_scale: float = 1, noise_scale: float = 1
    ) -> None:
        assert recording.truth is not None
        self.runs, self.truth = runs, recording.truth
        true = PAPER_CAMERA.resized(recording.frames.shape[-1], None).pupil
        self.exact = measure(recording, runs.base.replace(pupil=true))
        given: dict[str, Any] = {}
        if pupil_shift or pupil_scale != 1 or not self.truth.any():
            given["pupil"] = (true.fy + pupil_shift * true.radius, true.fx, pupil_scale * true.radius)
        if noise_scale != 1:
            given["noise_variance"] = noise_scale * self.exact.noise_variance
        try:
            self.measurement, self.pupil = measure(recording, runs.base.replace(**given)), "found"
        except InputError:
            self.measurement, self.pupil = self.exact, "not found, so given"
        if "pupil" in given:
            self.pupil = "given"

    def result(self, method: str, q: float = 2.0, **changes: Any) -> Result:
        return self.runs.result(self.measurement, method, q, **changes)

    def volume(self, method: str) -> np.ndarray:
        return align(self.result(method).volume, self.truth)

    def gain(self, result: Result) -> float:
        """Over the speckle average at the same q with the true pupil, against the truth averaged onto its grid."""
        baseline = self.runs.result(self.exact, "speckle-average", result.settings.q)

        def quality(volume: np.ndarray) -> float:
            truth = align(self.truth, resample(volume, self.truth.shape))
            return psnr(resample(volume, baseline.volume.shape), resample(truth, baseline.volume.shape))

        return quality(result.volume) - quality(baseline.volume)

    def summary(self, result: Result) -> list[Any]:
        gain = self.gain(result)
        first = self.gain(self.runs.result(self.measurement, "guided", result.settings.q, iterations=0))
        stray = 100 * gauges.stray_share(align(result.volume, self.truth), self.truth)
        return [gain, gain - first, stray, result.misfit, len(result.notes), self.pupil]


_SUMMARY = ["Gain (dB)", "Added by iterating (dB)", "Stray (%)", "Misfit", "Notes shown", "Pupil"]


def run_trust_study(
    folder: str | Path,
    size: int = 64,
    report: Callable[[str], None] = print,
    methods: Sequence[str] = METHODS,
    kinds: Sequence[str] = KINDS,
    conditions: Sequence[str] = tuple(CONDITIONS),
    settings: Settings | None = None,
) -> Path:
    """Writes the report, its tables and its figures, and returns the report's path."""
    if size < _SMALLEST_SIZE:
        raise InputError(f"The bars and sheets do not fit in {size} pixels. Give a size of {_SMALLEST_SIZE} or more.")
    folder = check_folder(folder)
    runs = Runs(folder, settings, report)
    page = Report(
        folder / "trust.md",
        "What the default reconstruction can be trusted with",
        f"Every scene is simulated, {size} pixels a side, with one seed: 9 looks, dim light and q = 2 unless stated. "
        "Gain is PSNR over the speckle average; below q = 2, against the truth averaged onto the coarser grid. "
        "Stray is the share of the reflectivity that lies over two resolution cells from any true surface.",
    )
    confident = _kinds(page, runs, size, kinds)
    _conditions(page, runs, size, conditions)
    _confidence(page, confident)
    # The printed algorithm is slow, so it runs only where resolution is measured.
    quick = [name for name in methods if VARIANTS[name].method != "clamp-paper"]
    _noise_alone(page, Case(runs, challenge("empty", size)), quick)
    _linearity(page, Case(runs, challenge("patches", size)), quick)
    _resolution(page, Case(runs, challenge("bars", size)), Case(runs, challenge("sheets", size)), methods)
    return page.path


def _kinds(page: Report, runs: Runs, size: int, kinds: Sequence[str]) -> dict[str, tuple[Result, np.ndarray]]:
    rows, confident = [], {}
    for kind in kinds:
        dim, bright = (Case(runs, challenge(kind, size, light=light)) for light in ("dim", "bright"))
        result = dim.result("guided", confidence=True)
        confident[kind] = result, dim.truth
        rows.append([kind, "dim", *dim.summary(result), dim.gain(dim.result("tv"))])
        rows.append([kind, "bright", *bright.summary(bright.result("guided")), float("nan")])
    page.section("Kinds of scene", "The default method, and in dim light the classical prior beside it.")
    page.table("kinds", ["Scene", "Light", *_SUMMARY, "TV's gain (dB)"], rows)
    return confident


def _conditions(page: Report, runs: Runs, size: int, conditions: Sequence[str]) -> None:
    rows = []
    for label in conditions:
        options = dict(CONDITIONS[label])
        errors = {key: options.pop(key) for key in ("pupil_shift", "pupil_scale", "noise_scale") if key in options}
        q = options.pop("q", 2.0)
        case = Case(runs, sample("train", size=size, **options), **errors)
        rows.append([label, *case.summary(case.result("guided", q))])
    page.section("Conditions", f"The toy train, one change at a time. It has {size // 2} frames unless stated.")
    page.table("conditions", ["Condition", *_SUMMARY], rows)


def _confidence(page: Report, results: dict[str, tuple[Result, np.ndarray]]) -> None:
    from scipy.stats import spearmanr

    figure = Figure((1.7 * len(results) + 1.2, 3.8), layout="constrained")
    grid, rows = figure.subplots(2, len(results), squeeze=False, subplot_kw={"xticks": [], "yticks": []}), []
    for (top, bottom), (kind, (result, truth)) in zip(grid.T, results.items(), strict=True):
        assert result.confidence_map is not None
        truth = resample(truth, result.volume.shape)
        error = gauges.pixel_errors(find_alignment(result.volume, truth).apply(result.volume), truth)
        lit = np.isfinite(result.confidence_map)
        confidence, lit_error = result.confidence_map[lit], error[lit]
        if confidence.size >= 4 and confidence.std() and lit_error.std():
            quarters = np.array_split(lit_error[np.argsort(confidence)], 4)
            rows.append([kind, float(spearmanr(confidence, lit_error)[0]), *(float(part.mean()) for part in quarters)])
        else:
            rows.append([kind, *[float("nan")] * 5])
        top.set_title(kind, fontsize=9)
        shown = top.imshow(result.confidence_map, "viridis", vmin=0, vmax=1)
        wrong = bottom.imshow(np.where(lit, error, np.nan), "viridis_r", vmin=0, vmax=1)
    figure.colorbar(shown, ax=grid[0], label="Confidence")
    figure.colorbar(wrong, ax=grid[1], label="True error")
    page.section(
        "Confidence against the true error",
        "A pixel's error is its column's squared error over the energy of that column and the truth's, from 0 to 1. "
        "The pixels with a return are sorted by confidence and split into quarters. A useful map has a negative "
        "rank correlation.",
    )
    header = ["Scene", "Rank correlation", "Error, least confident", "Second", "Third", "Most confident"]
    page.table("confidence", header, rows)
    page.figure("confidence", "Confidence above, true error below", figure)


def _noise_alone(page: Report, case: Case, methods: Sequence[str]) -> None:
    rows = []
    for name in methods:
        result = case.result(name, gate_noise=False)
        haze, peak = (float(value / result.noise_floor) for value in (result.volume.mean(), result.volume.max()))
        rows.append([VARIANTS[name].label, _percent_with_return(result), haze, peak])
    gated = _percent_with_return(case.result("none"))
    page.section(
        "Noise alone",
        "An empty scene, with the pupil given. Reflectivity is in units of the noise floor. The table shows what each "
        "prior makes of noise, so the noise gate is off.\n\n"
        "In ordinary use the gate is on: when nothing stands out from the noise, `clamp` gives an empty volume "
        f"without solving. With the gate on and no prior, this recording has a return in {gated:.3g}% of its pixels.",
    )
    page.table("noise-alone", ["Method", "Pixels with a return (%)", "Mean reflectivity", "Peak reflectivity"], rows)


def _percent_with_return(result: Result) -> float:
    return 100 * float(np.isfinite(result.depth_map).mean())


def _linearity(page: Report, case: Case, methods: Sequence[str]) -> None:
    rows = []
    for name in methods:
        ratios = gauges.patch_ratios(case.volume(name), case.truth)
        worst = float(abs(np.divide(ratios, PATCH_REFLECTIVITIES) - 1).max())
        rows.append([VARIANTS[name].label, *ratios[1:], 100 * worst])
    page.section("Linearity", "Each patch's reflectivity, summed through its surface, over the brightest one's.")
    page.table(
        "linearity", ["Method", *(f"True {level}" for level in PATCH_REFLECTIVITIES[1:]), "Worst error (%)"], rows
    )


def _resolution(page: Report, bars: Case, sheets: Case, methods: Sequence[str]) -> None:
    figure = Figure((11, 3.8), layout="constrained")
    across, along = figure.subplots(1, 2)
    # At q = 2 a resolution cell is two voxels. A bar and its gap together span the Rayleigh distance.
    bar_limit, gap_limit = RAYLEIGH_CELLS, 2.0
    bar_rows, gap_rows = [], []
    for index, name in enumerate(methods):
        label = VARIANTS[name].label
        contrasts, dips = gauges.bar_contrasts(bars.volume(name), bars.truth), gauges.sheet_dips(sheets.volume(name))
        bar_rows.append([label, *contrasts, gauges.least_resolved(BAR_WIDTHS, contrasts, RESOLVED_CONTRAST), bar_limit])
        gap_rows.append([label, *dips, gauges.least_resolved(SHEET_GAPS, dips, gauges.RAYLEIGH_DIP), gap_limit])
        across.plot(BAR_WIDTHS, contrasts, marker="o", label=label, **line_style(index))
        along.plot(SHEET_GAPS, dips, marker="o", **line_style(index))
    across.axvline(bar_limit, color="black", linestyle=":", label="Rayleigh limit")
    along.axvline(gap_limit, color="black", linestyle=":")
    across.set(xlabel="Bar width (voxels)", ylabel="Contrast")
    along.set(xlabel="Gap in depth (voxels)", ylabel="Dip between the sheets")
    figure.legend(loc="outside right center")

    page.section(
        "Resolution across",
        f"Contrast of bars, over the truth's, by their width in voxels. {RESOLVED_CONTRAST} counts as resolved.",
    )
    page.table("bars", ["Method", *map("{:g}".format, BAR_WIDTHS), "Least width", "Rayleigh limit"], bar_rows)
    page.section(
        "Resolution in depth",
        "How far the median pixel's return dips between two sheets, by their gap in voxels. Rayleigh's dip of "
        f"{gauges.RAYLEIGH_DIP:.2f} counts as told apart. No gap under 2 voxels can show on this grid.",
    )
    page.table("sheets", ["Method", *map("{:g}".format, SHEET_GAPS), "Least gap", "Rayleigh limit"], gap_rows)
    page.figure("resolution", "Bar contrast, and the dip between two sheets", figure)
