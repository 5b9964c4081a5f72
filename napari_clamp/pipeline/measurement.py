"""From a Recording to a Measurement."""

from napari_clamp.optics.demodulation import mean_spectrum, measure

__all__ = ["mean_spectrum", "measure"]
