"""Frames that a file keeps under two indices, as in MATLAB's holo{look, frame} or HDF5's look3/frame7."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.layout.views import in_order, split_looks
from napari_clamp.files.lazy_array import Stored, noted
from napari_clamp.message import Message, Setting

Cells = Mapping[str, tuple[int, ...]]  # the shape of each cell or struct array, whose elements count from 1


def in_grid(flat: Stored, names: Sequence[str], cells: Cells, path: Path, settings: Settings) -> Stored:
    """A stack of the arrays `names`, as looks and frames if they fill a grid."""
    levels = [name.split("/") for name in names]
    if len(set(map(len, levels))) > 1:
        return flat
    columns = list(zip(*levels, strict=True))
    varying = [depth for depth, column in enumerate(columns) if len(set(column)) > 1]
    counts = [len(set(columns[depth])) for depth in varying]
    if len(varying) == 1 and (cell := "/".join(levels[0][: varying[0]])) in cells:
        indices = [int(index) - 1 for index in columns[varying[0]]]
        # MATLAB counts down each column first, so the last index is the outer one.
        places = [set(place) for place in np.unravel_index(indices, cells[cell], order="F")[::-1] if np.ptp(place)]
        counts = list(map(len, places))
        if len(places) == 2 and counts[0] * counts[1] != len(names):
            raise InputError(
                f"{path}: holds looks of mixed lengths: only {len(names)} of the {counts[0] * counts[1]} elements of "
                f"{cell!r} are frames. Add the missing ones, or take their look out."
            )
        if any(np.ptp(np.diff(sorted(place))) for place in places):
            flat = noted(flat, f"Some elements of {cell!r} hold no frames, and were passed over: are any missing?")
    if flat.axes != "nyx" or len(counts) != 2 or counts[0] * counts[1] != len(names):
        return flat
    if settings.looks not in (None, *counts) or (len(settings.axes or "") == 3 and not flat.axes_applied):
        return flat
    grid = split_looks(in_order(flat, "nyx"), counts[0])
    if settings.axes and not flat.axes_applied:
        return grid
    # Looks are usually fewer than frames. The speckle is asked later, as for any axes that a file names.
    inner = counts[1] < counts[0] if settings.looks is None else settings.looks != counts[0]
    looks, frames = counts[::-1] if inner else counts
    axes, other = ("tlyx", "ltyx") if inner else ("ltyx", "tlyx")
    note = f"{names[0]} to {names[-1]} were read as {looks} looks of {frames} frames. If it is the other way round, set"
    return noted(replace(grid, axes=axes), Message(f"{note} ", Setting("axes", other), "."))
