"""Between a curvature across the pupil, the blur that it makes, and the settings that give it."""

from typing import Any, NamedTuple

import numpy as np

from napari_clamp.model import Focus

LEAST_BLUR = 0.05  # resolution cells


class Preview(NamedTuple):
    amplitude: np.ndarray  # (y, x) over the whole field, with 1 for the bright parts
    curvature: float


def cell(focus: Focus) -> float:
    """The curvature that spreads a point over one resolution cell."""
    from napari_clamp.optics.focus import blur

    return 1 / blur(focus.v, focus.u, 1.0)


def reach(focus: Focus) -> float:
    """The largest curvature worth trying, of either sign."""
    from napari_clamp.optics.focus import widest_curvature

    return max(widest_curvature(focus.v, focus.u), 1.25 * abs(focus.curvature))


def metres(focus: Focus, curvature: float, is_lensless: bool) -> float:
    """The distance of a lensless hologram, or else the refocus. The focus must have a unit."""
    assert focus.unit is not None
    # No curvature at all would be an infinite distance.
    exact = focus.unit / (curvature or LEAST_BLUR * cell(focus)) if is_lensless else curvature / focus.unit
    return float(f"{exact:.5g}") + 0.0


def changes_for(focus: Focus, curvature: float, is_lensless: bool) -> dict[str, Any]:
    length = metres(focus, curvature, is_lensless)
    return {"distance": length, "refocus": 0.0} if is_lensless else {"refocus": length}


def draw_preview(focus: Focus, curvature: float) -> Preview:
    from napari_clamp.optics.focus import preview

    amplitude = np.sqrt(preview(focus, curvature))
    return Preview(amplitude / (np.quantile(amplitude, 0.995) or 1), curvature)
