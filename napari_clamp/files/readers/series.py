"""Several arrays, a frame or a look each, as one recording."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.layout.axes import Layout, find_layout
from napari_clamp.files.layout.views import in_order
from napari_clamp.files.lazy_array import Box, Reader, Stored, describe, stacked_reader
from napari_clamp.files.readers.numbering import in_natural_order


def matching(names: Iterable[str], pattern: str) -> list[str]:
    """The names that fit a pattern in which only * is special."""
    expression = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.IGNORECASE | re.DOTALL)
    return in_natural_order(name for name in names if expression.fullmatch(name)) if "*" in pattern else []


def stack_of(
    path: Path,
    names: Sequence[str],
    headers: Sequence[Stored],
    read_member: Callable[[int, Box], np.ndarray],
    settings: Settings,
    may_be_split: bool = False,
) -> Stored:
    """A flat stack (frame, y, x) if each member is a frame, and (look, frame, y, x) if each is a stack.

    With `may_be_split`, stacks that cannot be the looks are taken as the parts of one flat stack.
    """
    members = [replace(header, read=partial(read_member, index)) for index, header in enumerate(headers)]
    first = members[0]
    for_members = first.axes is None and settings.axes is not None and len(settings.axes) == len(first.shape)
    layout = find_layout(first, settings.axes if for_members else None, f"{path}, {names[0]}")
    ordered = []
    for name, member in zip(names, members, strict=True):
        own = layout if len(member.shape) == len(first.shape) else find_layout(member, None, f"{path}, {name}")
        ordered.append(_as_look(member, own, f"{path}, {name}"))
    lengths = [member.shape[1] for member in ordered]
    is_split = may_be_split and lengths[0] > 1 and (ends_short(lengths) or _are_not_the_looks(lengths, settings.looks))
    for name, member in zip(names, ordered, strict=True):
        _check_alike(path, names[0], ordered[0], name, member, is_split)
    _, frames, height, width = ordered[0].shape
    notes = tuple(dict.fromkeys((*first.notes, *layout.notes)))
    if is_split:
        notes += (f"{names[0]} to {names[-1]} were read as one stack of {sum(lengths)} frames, split over files.",)
        shape = (sum(lengths), height, width)
        return Stored(shape, first.dtype, _end_to_end(ordered), "nyx", notes=notes, axes_applied=for_members)
    if frames == 1:
        read = stacked_reader([len(names)], lambda index, box: ordered[index].read((slice(1), slice(1), *box))[0, 0])
        return Stored((len(names), height, width), first.dtype, read, "nyx", notes=notes, axes_applied=for_members)
    read = stacked_reader([len(names)], lambda index, box: ordered[index].read((slice(1), *box))[0])
    notes += (f"Each of {names[0]} to {names[-1]} was read as one look of {frames} frames.",)
    return Stored((len(names), frames, height, width), first.dtype, read, "ltyx", notes=notes, axes_applied=for_members)


def ends_short(sizes: Sequence[int]) -> bool:
    """As when a file is closed at a size limit, and the next begun: all about as full, but for the last."""
    *full, last = sizes
    return bool(full) and last < min(full) and min(full) >= 0.9 * max(full) - 1


def _are_not_the_looks(lengths: Sequence[int], looks: int | None) -> bool:
    return looks not in (None, len(lengths)) and len(set(lengths)) == 1


def _end_to_end(looks: Sequence[Stored]) -> Reader:
    starts = [0, *accumulate(look.shape[1] for look in looks)]

    def read(box: Box) -> np.ndarray:
        start, stop, _ = box[0].indices(starts[-1])
        return np.concatenate(
            [
                look.read((slice(1), slice(max(start, first) - first, min(stop, end) - first), *box[1:]))[0]
                for look, (first, end) in zip(looks, pairwise(starts), strict=True)
                if first < stop and start < end
            ]
        )

    return read


def _as_look(member: Stored, layout: Layout, name: str) -> Stored:
    look = in_order(member, layout.axes, layout.channel)
    if look.shape[0] > 1:
        raise InputError(
            f"{name}: is a whole recording of {look.shape[0]} looks, not a part of one. "
            "Open it alone, or reconstruct many with napari-clamp batch."
        )
    return look


def _check_alike(path: Path, first_name: str, first: Stored, name: str, other: Stored, is_split: bool) -> None:
    if other.shape[2:] != first.shape[2:]:
        problem = f"frames of mixed sizes: {first_name} is {describe(first.shape[2:])} pixels, and {name} is "
        problem += describe(other.shape[2:])
    elif other.shape[1] != first.shape[1] and not is_split:
        problem = f"looks of mixed lengths: {first_name} has {first.shape[1]} frames, and {name} has {other.shape[1]}"
    elif other.dtype.name != first.dtype.name and not first.from_matlab:
        problem = f"frames of mixed types: {first_name} is {first.dtype.name}, and {name} is {other.dtype.name}"
    else:
        return
    raise InputError(f"{path}: holds {problem}. Take out what does not belong to this recording.")
