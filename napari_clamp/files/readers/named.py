"""Choosing among the named arrays in one file."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.layout.axes import SMALLEST_SIDE
from napari_clamp.files.lazy_array import Box, Stored, describe, noted
from napari_clamp.files.readers.complex_parts import from_fields, joined_parts, pairs
from napari_clamp.files.readers.grid import Cells, in_grid
from napari_clamp.files.readers.numbering import in_natural_order
from napari_clamp.files.readers.series import matching, stack_of
from napari_clamp.message import Message, Setting


def choose_array(
    arrays: Mapping[str, Stored],
    path: Path,
    settings: Settings,
    cells: Cells | None = None,
    unread: Mapping[str, float] | None = None,
) -> Stored:
    """The array that `settings.dataset` names, or the only one that could be frames, or a stack of several.

    Args:
        arrays: Every array, under a name whose levels are parted by slashes.
        path: The file.
        settings: Its `dataset` is a name, a pattern with *, or the name of a cell, a struct or a group.
        cells: The shape of each MATLAB cell or struct array.
        unread: What else the file holds that may hide the frames, and how many bytes that is.
    """
    apart = {name: array for item in arrays.items() for name, array in _fields(*item) if _is_numeric(array)}
    numeric = joined_parts(apart)

    def stack(names: list[str], among: Mapping[str, Stored]) -> Stored:
        members = [among[name] for name in names]
        flat = stack_of(path, names, members, lambda index, box: members[index].read(box), settings)
        return in_grid(flat, names, cells or {}, path, settings)

    if (wanted := settings.dataset) is None:
        candidates = _most_like_frames(numeric)
        if pattern := _cell_of_the_recording(candidates, cells or {}):
            names = in_natural_order(_numbered_series(candidates)[pattern])
            rest = ", ".join([repr(name) for name in candidates if name not in names][:5])
            note = f"{pattern!r} was read{f', and not {rest}' * bool(rest)}. "
            note += Message("If that is wrong, set ", Setting("dataset"), ".")
            whole = stack(names, numeric)
            return noted(whole, note, *_larger_than(pattern, whole, unread or {}))
        if len(candidates) != 1:
            raise _ask(candidates, "holds several arrays", path, unread or {})
        ((name, array),) = candidates.items()
        note = f"Of the arrays in the file only {name!r} could be frames, so it was read. "
        note += Message("If not, set ", Setting("dataset"), ".")
        array = replace(array, name=name)
        return noted(array, *[note] * (len(numeric) > 1), *_larger_than(name, array, unread or {}))
    for name in (wanted, wanted.strip("/"), wanted.replace(".", "/")):
        if name in numeric:
            return numeric[name]
        if name in apart:
            other = next(pair for pair in pairs(apart) if name in pair[:2])
            return noted(
                apart[name], f"{name!r} alone was read. It seems to be one part of the complex {other.whole!r}."
            )
        if name in arrays and not arrays[name].dtype.names:
            return arrays[name]
    for among in (numeric, apart):
        if names := matching(among, wanted.strip("/")):
            return stack(list(_most_like_frames({name: among[name] for name in names})), among)
    inside = _most_like_frames({name: numeric[name] for name in _inside(numeric, wanted)})
    if len(inside) == 1:
        return next(iter(inside.values()))
    if len({re.sub(r"\d+", "*", name) for name in inside}) == 1:
        return stack(in_natural_order(inside), numeric)
    problem = f"holds several arrays in {wanted!r}" if inside else f"has no array {wanted!r}. It holds"
    raise _ask(inside or _most_like_frames(numeric), problem, path, unread or {})


def _fields(name: str, stored: Stored) -> Iterator[tuple[str, Stored]]:
    """Each field of a compound type as an array of its own, such as the frame beside its time stamp."""
    stored = from_fields(stored)
    if not stored.dtype.names:
        yield name, stored
        return

    def read(field: str, box: Box) -> np.ndarray:
        values = stored.read(box[: len(stored.shape)])[field]
        return values[stored.whole + box[len(stored.shape) :]]

    for field in stored.dtype.names:
        kind = stored.dtype[field]
        part = replace(stored, shape=stored.shape + kind.shape, dtype=kind.base, read=partial(read, field))
        yield from _fields(f"{name}/{field}".lstrip("/"), replace(part, axes=None) if kind.shape else part)


def _is_numeric(array: Stored) -> bool:
    return array.dtype.kind in "uifc" and array.nbytes > 0


def _most_like_frames(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    best = max(map(_likeness_to_frames, arrays.values()), default=0)
    return {name: array for name, array in arrays.items() if _likeness_to_frames(array) == best}


def _likeness_to_frames(array: Stored) -> int:
    return (len(array.shape) >= 2) + (sum(length >= SMALLEST_SIDE for length in array.shape) >= 2)


def _cell_of_the_recording(candidates: Mapping[str, Stored], cells: Cells) -> str | None:
    """The pattern for a cell or struct array that is plainly the recording, if there is one.

    Two elements may be a hologram and its background, and a list of frames beside one frame may be its darks.
    """

    def dimensions(shape: Iterable[int]) -> int:
        return sum(length > 1 for length in shape)

    series = _numbered_series(candidates)
    if len(series) != 1:
        return None
    ((pattern, names),) = series.items()
    around = [shape for cell, shape in cells.items() if names[0].startswith(f"{cell}/")]
    first = candidates[names[0]]
    others = [array for name, array in candidates.items() if name not in names]
    if not any(math.prod(shape) > 2 for shape in around) or len(names) < 3 or _likeness_to_frames(first) < 2:
        return None
    has_looks = sum(map(dimensions, around)) + dimensions(first.shape) == 4
    only_frames_beside = all(dimensions(array.shape) == 2 for array in others)
    return pattern if not others or (has_looks and only_frames_beside) else None


def _inside(names: Iterable[str], wanted: str) -> list[str]:
    """The names under `wanted`, which may leave indices out: look.frames is look/1/frames, look/2/frames..."""

    def address(name: str) -> tuple[list[str], list[str]]:
        levels = re.findall(r"[^/.{}()]+", name)
        indices = [level for level in levels if level.isdecimal() or level in ("*", ":")]
        return [level for level in levels if level not in indices], indices

    def is_inside(name: str) -> bool:
        own_words, own_indices = address(name)
        same = [index in ("*", ":", own) for index, own in zip(indices, own_indices, strict=False)]
        return own_words[: len(words)] == words and len(same) == len(indices) and all(same)

    words, indices = address(wanted)
    return list(filter(is_inside, names)) if words else []


def _larger_than(name: str, array: Stored, unread: Mapping[str, float]) -> list[str]:
    larger = [what for what, size in unread.items() if size > array.nbytes]
    note = f"{name!r} ({describe(array.shape)}) was read, but may be only a preview. Not read: {', '.join(larger[:3])}."
    return [note] if larger else []


def _ask(candidates: Mapping[str, Stored], problem: str, path: Path, unread: Mapping[str, float]) -> InputError:
    others = f"Not read: {', '.join(list(unread)[:3])}. " if unread else ""
    if not candidates:
        return InputError(f"{path}: holds no array of numbers. {others}Save the frames in it as a plain numeric array.")
    series = _numbered_series(candidates)
    in_series = {name for names in series.values() for name in names}
    alone = {name: [name] for name in candidates if name not in in_series}
    # The largest first, since a preview or a dark frame is smaller than the recording.
    offers = sorted((series | alone).items(), key=lambda offer: -candidates[offer[1][0]].nbytes * len(offer[1]))
    listing = ", ".join(
        f"{offer!r} ({f'{len(names)} of ' * (len(names) > 1)}{describe(candidates[names[0]].shape)})"
        for offer, names in offers[:8]
    )
    too_small = _likeness_to_frames(next(iter(candidates.values()))) < 2
    return AmbiguousInputError(
        f"{path}: {problem}: {listing}{', and more' if len(offers) > 8 else ''}. "
        + f"None is large enough for a hologram, which needs {SMALLEST_SIDE} pixels a side. {others}" * too_small
        + Message("Say which is the recording, as in ", Setting("dataset", offers[0][0]), "."),
        "dataset",
        [*(offer for offer, _ in offers), *(name for name in candidates if name in in_series)],
    )


def _numbered_series(arrays: Mapping[str, Stored]) -> dict[str, list[str]]:
    """Patterns such as look*, for arrays of one shape whose names differ only in a number."""
    series = defaultdict(list)
    for name in arrays:
        series[re.sub(r"\d+", "*", name)].append(name)
    return {
        pattern: names
        for pattern, names in series.items()
        if len(names) > 1 and len({arrays[name].shape for name in names}) == 1
    }
