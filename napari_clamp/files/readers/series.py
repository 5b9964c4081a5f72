"""Several arrays, a frame or a look each, as one recording."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.files.layout.axes import Layout, find_layout
from napari_clamp.files.layout.views import in_order
from napari_clamp.files.lazy_array import Box, Stored, describe, stacked_reader
from napari_clamp.files.readers.numbering import in_natural_order
from napari_clamp.settings import Settings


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
) -> Stored:
    """A flat stack (frame, y, x) if each member is a frame, and (look, frame, y, x) if each is a stack."""
    members = [replace(header, read=partial(read_member, index)) for index, header in enumerate(headers)]
    first = members[0]
    for_members = first.axes is None and settings.axes is not None and len(settings.axes) == len(first.shape)
    layout = find_layout(first, settings.axes if for_members else None, f"{path}, {names[0]}")
    ordered = []
    for name, member in zip(names, members, strict=True):
        own = layout if len(member.shape) == len(first.shape) else find_layout(member, None, f"{path}, {name}")
        ordered.append(_as_look(member, own, f"{path}, {name}"))
        _check_alike(path, names[0], ordered[0], name, ordered[-1])
    _, frames, height, width = ordered[0].shape
    notes = tuple(dict.fromkeys((*first.notes, *layout.notes)))
    if frames == 1:
        read = stacked_reader([len(names)], lambda index, box: ordered[index].read((slice(1), slice(1), *box))[0, 0])
        return Stored((len(names), height, width), first.dtype, read, "nyx", notes=notes, axes_applied=for_members)
    read = stacked_reader([len(names)], lambda index, box: ordered[index].read((slice(1), *box))[0])
    notes += (f"Each of {names[0]} to {names[-1]} was read as one look of {frames} frames.",)
    return Stored((len(names), frames, height, width), first.dtype, read, "ltyx", notes=notes, axes_applied=for_members)


def _as_look(member: Stored, layout: Layout, name: str) -> Stored:
    look = in_order(member, layout.axes, layout.channel)
    if look.shape[0] > 1:
        raise InputError(
            f"{name}: is a whole recording of {look.shape[0]} looks, not a part of one. "
            "Open it alone, or reconstruct many with napari-clamp batch."
        )
    return look


def _check_alike(path: Path, first_name: str, first: Stored, name: str, other: Stored) -> None:
    if other.shape[2:] != first.shape[2:]:
        problem = f"frames of mixed sizes: {first_name} is {describe(first.shape[2:])} pixels, and {name} is "
        problem += describe(other.shape[2:])
    elif other.shape[1] != first.shape[1]:
        problem = f"looks of mixed lengths: {first_name} has {first.shape[1]} frames, and {name} has {other.shape[1]}"
    elif other.dtype.name != first.dtype.name and not first.from_matlab:
        problem = f"frames of mixed types: {first_name} is {first.dtype.name}, and {name} is {other.dtype.name}"
    else:
        return
    raise InputError(f"{path}: holds {problem}. Take out what does not belong to this recording.")
