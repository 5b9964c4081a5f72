"""Dark and flat recordings, of which only the mean frame matters."""

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.atomic import as_path
from napari_clamp.files.layout.axes import find_layout
from napari_clamp.files.layout.views import in_order
from napari_clamp.files.lazy_array import describe
from napari_clamp.files.read_errors import reading
from napari_clamp.files.readers.folder import open_path

FRAMES_AT_ONCE = 16


def load_mean_frame(name: str, frame_shape: tuple[int, ...], settings: Settings) -> np.ndarray:
    """The mean of a file's frames, which must be of `frame_shape`. A raw file is read as the recording's was."""
    path = as_path(name)
    raw = {key: value for key, value in settings if key.startswith("raw_")}
    how = Settings().replace(**raw | {"raw_shape": settings.raw_shape and frame_shape})
    with reading(path), open_path(path, how) as stored:
        sides = [axis for axis in range(len(stored.shape)) if stored.shape[axis : axis + 2] == frame_shape]
        if stored.axes is None and len(sides) == 1 and len(stored.shape) <= 4:
            others = "tl"[: len(stored.shape) - 2]  # the mean does not care which is which
            stack = in_order(stored, f"{others[: sides[0]]}yx{others[sides[0] :]}")
        else:
            layout = find_layout(stored, None, str(path))
            stack = in_order(stored, layout.axes, layout.channel)
        if stack.shape[2:] != frame_shape or stack.dtype.kind not in "uif":
            raise InputError(
                f"{path}: holds {stack.dtype.name} frames of {describe(stack.shape[2:])} pixels. A dark or a flat "
                f"must be the camera's own frames, of {describe(frame_shape)} pixels as the recording's are."
            )
        total = np.zeros(frame_shape)
        for look in range(stack.shape[0]):
            for start in range(0, stack.shape[1], FRAMES_AT_ONCE):
                box = slice(look, look + 1), slice(start, min(start + FRAMES_AT_ONCE, stack.shape[1]))
                total += stack.read((*box, slice(None), slice(None))).sum(axis=(0, 1), dtype=float)
    return total / (stack.shape[0] * stack.shape[1])
