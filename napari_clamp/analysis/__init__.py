"""What is read off a volume: maps, profiles, metrics and confidence."""

from napari_clamp.analysis.alignment import align, resample
from napari_clamp.analysis.confidence import confidence_map
from napari_clamp.analysis.metrics import METRICS, best_scale, checked_truth, psnr, score
from napari_clamp.analysis.projection import line_profile, maps, return_level

__all__ = [
    "METRICS",
    "align",
    "best_scale",
    "checked_truth",
    "confidence_map",
    "line_profile",
    "maps",
    "psnr",
    "resample",
    "return_level",
    "score",
]
