"""What an array's attributes say of its axes and its values, in HDF5, netCDF and Zarr alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_clamp.files.layout.axes import spelled_axes
from napari_clamp.files.lazy_array import Stored, converted, noted

_AXES_ATTRIBUTES = ("axes", "DIMENSION_LABELS", "dims", "dimensions", "axis_order", "_ARRAY_DIMENSIONS")


def named_axes(attributes: Mapping[str, Any], count: int) -> str | None:
    for key in _AXES_ATTRIBUTES:
        if (axes := spelled_axes(text(attributes.get(key, ())))) and len(axes) == count:
            return axes
    return None


def text(value: Any) -> str:
    words = np.ravel(np.asarray(value, object))
    return " ".join(word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in words)


def decoded(stored: Stored, attributes: Mapping[str, Any]) -> Stored:
    """The values that stored integers stand for, by netCDF's `_Unsigned`, `scale_factor` and `add_offset`."""
    if stored.dtype.kind not in "iu":
        return stored
    kind = {"true": "u", "1": "u", "false": "i"}.get(text(attributes.get("_Unsigned", "")).strip().lower())
    if kind not in (None, stored.dtype.kind):
        integer = np.dtype(f"{kind}{stored.dtype.itemsize}")
        stored = converted(stored, integer, lambda block: block.astype(integer))
    scale, offset = _number(attributes, "scale_factor", 1), _number(attributes, "add_offset", 0)
    if (scale, offset) == (1, 0) or not scale:
        return stored
    real = np.result_type(stored.dtype, np.float32)
    stored = converted(stored, real, lambda block: (block * scale + offset).astype(real))
    return noted(stored, f"The stored integers were multiplied by {scale:g}, and {offset:g} added, as the file says.")


def _number(attributes: Mapping[str, Any], key: str, default: float) -> float:
    value = np.asarray(attributes.get(key, default))
    return float(value.item() if value.size == 1 and value.dtype.kind in "iuf" and np.isfinite(value) else default)
