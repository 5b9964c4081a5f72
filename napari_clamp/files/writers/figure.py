"""A result's maps and convergence as a figure. It needs no display, and may be drawn from any thread."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_clamp.model import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_result(result: Result) -> "Figure":
    from matplotlib.figure import Figure

    panels = [draw_reflectivity, draw_depth] if len(result.volume) > 1 else [draw_reflectivity]
    if result.confidence_map is not None:
        panels.append(draw_confidence)
    if result.history:
        panels.append(draw_convergence)
    figure = Figure(figsize=(4.6 * len(panels), 4.2), layout="constrained")
    for draw, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(axes, result)
    settings = result.settings
    method = settings.method if settings.method == "speckle-average" else f"{settings.method}, {settings.prior} prior"
    name = result.name.encode(errors="replace").decode()
    figure.suptitle(f"{name}: {method}, q = {settings.q:g}", parse_math=False)
    return figure


def draw_reflectivity(axes: "Axes", result: Result) -> None:
    # A quantile, so that a few glints do not leave the rest black.
    bright = float(np.quantile(result.reflectivity_map, 0.999)) or float(result.reflectivity_map.max()) or 1.0
    _draw_map(axes, result, result.reflectivity_map, "Reflectivity", "peak along depth", "gray", (0.0, bright))


def draw_depth(axes: "Axes", result: Result) -> None:
    factor, unit = _display_unit(result)
    depth = result.depth_map * factor
    found = depth[np.isfinite(depth)]
    near, far = np.quantile(found, [0.01, 0.99]) if found.size else (0.0, 0.0)
    far = max(far, near + result.geometry.voxel_size[0] * factor)
    _draw_map(axes, result, depth, "Depth (blank: no return)", unit, "viridis", (near, far))


def draw_confidence(axes: "Axes", result: Result) -> None:
    if result.confidence_map is not None:
        _draw_map(axes, result, result.confidence_map, "Confidence", "agreement of two halves", "magma", (0.0, 1.0))


def draw_convergence(axes: "Axes", result: Result) -> None:
    from matplotlib.ticker import MaxNLocator

    iterations = [step.iteration for step in result.history]
    for field, label in (("convergence_error", "convergence error"), ("mu_residual", "μ-residual")):
        values = np.array([getattr(step, field) for step in result.history])
        axes.plot(iterations, np.where(values > 0, values, np.nan), ".-", label=label)
    axes.set(title="Convergence", xlabel="iteration", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend()


def write_png(result: Result, path: Path) -> None:
    draw_result(result).savefig(path, format="png", dpi=130)


def _draw_map(
    axes: "Axes", result: Result, values: np.ndarray, title: str, label: str, colours: str, limits: tuple[float, float]
) -> None:
    factor, unit = _display_unit(result)
    _, dy, dx = (size * factor for size in result.geometry.voxel_size)
    height, width = values.shape
    extent = (-dx / 2, (width - 0.5) * dx, (height - 0.5) * dy, -dy / 2)
    image = axes.imshow(values, cmap=colours, vmin=limits[0], vmax=limits[1], extent=extent)
    axes.set(title=title, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)


def _display_unit(result: Result) -> tuple[float, str]:
    if result.geometry.unit != "m":
        return 1.0, "voxels"
    return (1e3, "mm") if result.volume.shape[2] * result.geometry.voxel_size[2] < 0.5 else (1.0, "m")
