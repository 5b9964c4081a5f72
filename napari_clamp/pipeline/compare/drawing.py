"""The maps of several runs side by side, on one scale of depth and one of reflectivity."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from napari_clamp.analysis import align, maps, resample, return_level
from napari_clamp.analysis.metrics import TRUTH_FLOOR, best_scale
from napari_clamp.files.atomic import replacing
from napari_clamp.model import Geometry, Result

Run = tuple[str, Result]
_MOST_COLUMNS = 6


class Panel(NamedTuple):
    title: str
    depth: np.ndarray  # in metres, or else as a share of the depth range, so that it is the same at every q
    reflectivity: np.ndarray
    difference: np.ndarray | None = None  # its reflectivity less a reference's


def panel_of(label: str, result: Result) -> Panel:
    depth = result.depth_map if result.geometry.unit == "m" else result.depth_map / len(result.volume)
    return Panel(label, depth, result.reflectivity_map)


def truth_panel(truth: np.ndarray, like: Result) -> Panel:
    """The truth, moved to a run's origin of depth and made as bright as it."""
    moved = align(truth, resample(like.volume, truth.shape))
    depth_range = like.geometry.voxel_size[0] * len(like.volume) if like.geometry.unit == "m" else 1.0
    depth, reflectivity = maps(moved, Geometry((depth_range / len(moved), 1, 1)), return_level(moved, TRUTH_FLOOR))
    return Panel("Truth", depth, reflectivity * (_bright(like.reflectivity_map) / _bright(reflectivity)))


def draw_comparison(runs: Sequence[Run], truth: np.ndarray | None = None) -> Figure:
    """Every run's maps, a row for each q where that fits, above their line profiles and convergence.

    The truth covers the last run's field. Differences are from it, or else from the first run.
    """
    if len({result.geometry.unit for _, result in runs}) > 1:
        runs = [(label, _in_voxels(result)) for label, result in runs]
    crop = runs[0 if truth is None else -1][1].settings.crop
    alike = [result for _, result in runs if result.settings.crop == crop]
    if truth is None:
        reference = panel_of(*runs[0])
    else:
        reference = truth_panel(truth, max(alike, key=lambda result: _bright(result.reflectivity_map)))
    panels = [
        _compared(panel_of(label, result), reference, rescale=truth is not None)
        if result in (alike if truth is not None else alike[1:])
        else panel_of(label, result)
        for label, result in runs
    ]
    per_q = len(runs) // len({result.settings.q for _, result in runs})
    columns = min(per_q if per_q > 1 else len(runs), _MOST_COLUMNS)
    rows: list[list[Panel | None]] = [list(panels[start : start + columns]) for start in range(0, len(panels), columns)]
    if truth is not None:
        rows = [[None if index else reference, *row] for index, row in enumerate(rows)]
    height = 2.4 * _maps_a_panel(panels) * len(rows)
    figure = Figure((max(11, 2.4 * len(rows[0]) + 1.2), height + 3.6), layout="constrained")
    figure.suptitle(runs[0][1].name, parse_math=False)
    above, below = figure.subfigures(2, 1, height_ratios=(height, 3.4), squeeze=False).flat
    draw_maps(
        above, rows, runs[0][1].geometry.unit, "Less the first run" if truth is None else "Scaled, less the truth"
    )

    profile, *curves = below.subplots(1, 3)
    styled = [(panel, line_style(index)) for index, panel in enumerate(panels)]
    if truth is not None:
        styled.append((reference, {"color": "black", "linestyle": ":", "linewidth": 1.2}))
    for panel, style in styled:
        row = panel.reflectivity[len(panel.reflectivity) // 2]
        profile.plot(np.arange(len(row)) / len(row), row, **style)
    profile.set(title="Reflectivity along the middle row", xlabel="Share of the width")
    draw_convergence(curves, runs)
    titles = [panel.title for panel, _ in styled]
    for text in below.legend(profile.lines, titles, loc="outside lower center", ncols=4, fontsize=8).get_texts():
        text.set_parse_math(False)
    return figure


def draw_maps(figure: Any, rows: Sequence[Sequence[Panel | None]], unit: str, difference_label: str = "") -> None:
    """A grid in which each panel's depth stands above its reflectivity, and that above any difference."""
    panels = [panel for row in rows for panel in row if panel]
    depths = np.concatenate([panel.depth[np.isfinite(panel.depth)] for panel in panels])
    near, far = np.quantile(depths, (0.01, 0.99)) if depths.size else (0, 1)
    white = 1.2 * max((_bright(panel.reflectivity) for panel in panels if panel.reflectivity.any()), default=1.0)
    kinds = [
        ("depth", "turbo", Normalize(near, far), "Depth (m)" if unit == "m" else "Depth (share of range)"),
        ("reflectivity", "gray", Normalize(0, white), "Reflectivity"),
        ("difference", "RdBu_r", Normalize(-white / 2, white / 2), difference_label),
    ][: _maps_a_panel(panels)]
    grid = figure.subplots(len(kinds) * len(rows), max(map(len, rows)), squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    for block, row in zip(np.split(grid, len(rows)), rows, strict=True):
        for line, (field, colors, scale, label) in zip(block, kinds, strict=True):
            for axes, panel in zip(line, row, strict=False):
                if panel and (values := getattr(panel, field)) is not None:
                    axes.imshow(values, colors, scale, interpolation="nearest")
                    if field == "depth":
                        axes.set_title(textwrap.fill(panel.title, 28), fontsize=9, parse_math=False)
            figure.colorbar(ScalarMappable(scale, colors), ax=line, label=label, pad=0.01)


def draw_convergence(pair: Sequence[Any], runs: Sequence[Run]) -> None:
    """The convergence error on the first axes, and the mu-residual on the second."""
    for axes, field, title in zip(
        pair, ("convergence_error", "mu_residual"), ("Convergence error", "μ-residual"), strict=True
    ):
        for index, (label, result) in enumerate(runs):
            steps = [(step.iteration, getattr(step, field)) for step in result.history if getattr(step, field) > 0]
            if steps:
                axes.semilogy(*zip(*steps, strict=True), label=label, marker=".", markersize=3, **line_style(index))
        axes.set(title=title, xlabel="Iteration")
        axes.xaxis.get_major_locator().set_params(integer=True)


def line_style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", ":", "-.")[index // 10 % 4], "linewidth": 1.2}


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)


def _maps_a_panel(panels: Sequence[Panel]) -> int:
    return 2 + any(panel.difference is not None for panel in panels)


def _compared(panel: Panel, reference: Panel, rescale: bool) -> Panel:
    theirs = resample(reference.reflectivity, panel.reflectivity.shape)
    scale = best_scale(panel.reflectivity, theirs) if rescale else 1.0
    return panel._replace(difference=scale * panel.reflectivity - theirs)


def _in_voxels(result: Result) -> Result:
    return replace(result, depth_map=result.depth_map / result.geometry.voxel_size[0], geometry=Geometry())


def _bright(reflectivity: np.ndarray) -> float:
    return return_level(reflectivity[None], 1.0) or 1.0
