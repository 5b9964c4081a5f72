"""From camera frames to pupil data, and the size of what they show. Only `operator` loads torch."""

from napari_clamp.optics.grid import geometry, volume_shape
from napari_clamp.optics.regions import region

__all__ = ["geometry", "region", "volume_shape"]
