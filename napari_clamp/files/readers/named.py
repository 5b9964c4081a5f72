"""Choosing among the named arrays in one file."""

import re
import shlex
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.layout.axes import SMALLEST_SIDE
from napari_clamp.files.lazy_array import Stored, describe
from napari_clamp.files.readers.series import matching, stack_of
from napari_clamp.settings import Settings


def choose_array(arrays: Mapping[str, Stored], path: Path, settings: Settings) -> Stored:
    """The array that `settings.dataset` names, or the only one that could be frames. With *, a stack of several."""
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "uifc" and array.nbytes}
    if settings.dataset is not None:
        for name in (settings.dataset, settings.dataset.strip("/"), settings.dataset.replace(".", "/")):
            if name in arrays:
                return arrays[name]
        if names := matching(numeric, settings.dataset.strip("/")):
            members = [numeric[name] for name in names]
            return stack_of(path, names, members, lambda index, box: members[index].read(box), settings)
    best = max(map(_likeness_to_frames, numeric.values()), default=0)
    candidates = {name: array for name, array in numeric.items() if _likeness_to_frames(array) == best}
    if not candidates:
        raise InputError(f"{path}: holds no array of numbers. Save the frames in it as a plain numeric array.")
    if len(candidates) == 1 and settings.dataset is None:
        ((name, array),) = candidates.items()
        note = f"Of the arrays in the file only {name!r} could be frames, so it was read. If not, set --dataset."
        return replace(array, notes=(*array.notes, note)) if len(numeric) > 1 else array
    choices = [*_numbered_series(candidates), *candidates]
    listing = ", ".join(f"{name!r} ({describe(array.shape)})" for name, array in list(candidates.items())[:8])
    problem = "holds several arrays" if settings.dataset is None else f"has no array {settings.dataset!r}. It holds"
    too_small = f"None is large enough for a hologram, which needs {SMALLEST_SIDE} pixels a side. " * (best < 2)
    raise AmbiguousInputError(
        f"{path}: {problem}: {listing}{', and more' if len(candidates) > 8 else ''}. "
        f"{too_small}Say which is the recording, as in --dataset {shlex.quote(choices[0])}.",
        "dataset",
        choices,
    )


def _likeness_to_frames(array: Stored) -> int:
    return (len(array.shape) >= 2) + (sum(length >= SMALLEST_SIDE for length in array.shape) >= 2)


def _numbered_series(arrays: Mapping[str, Stored]) -> list[str]:
    """Patterns such as look*, for arrays of one shape whose names differ only in a number."""
    shapes = defaultdict(list)
    for name, array in arrays.items():
        shapes[re.sub(r"\d+", "*", name)].append(array.shape)
    return [pattern for pattern, found in shapes.items() if len(found) > 1 and len(set(found)) == 1]
