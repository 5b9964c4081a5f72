"""A folder of frames, a folder per look, or a file per look."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.layout.axes import find_layout
from napari_clamp.files.layout.views import in_order, split_looks
from napari_clamp.files.lazy_array import Box, Stored, noted
from napari_clamp.files.read_errors import explaining, reading
from napari_clamp.files.readers import open_file
from napari_clamp.files.readers.complex_parts import joined_parts
from napari_clamp.files.readers.listing import data_entries, list_members
from napari_clamp.files.readers.numbering import look_major
from napari_clamp.files.readers.parts import are_named_as_parts, part_notes
from napari_clamp.files.readers.series import stack_of
from napari_clamp.files.readers.zarr_store import is_zarr_folder

_DEEPEST = 3
_MOST_SAMPLED = 4  # members, as the first may be damaged


def open_path(path: Path, settings: Settings, depth: int = 0) -> AbstractContextManager[Stored]:
    if path.is_dir() and not is_zarr_folder(path):
        return _open_folder(path, settings, depth)
    return open_file(path, settings) if depth else _open_alone(path, settings)


def recordings_in(folder: Path, settings: Settings) -> list[Path]:
    """The folder's entries if they are whole recordings, which cannot be parts of one. Otherwise the folder."""
    with suppress(InputError), reading(folder):
        members = entries = [] if is_zarr_folder(folder) else data_entries(folder)
        with suppress(InputError):
            members = entries and list_members(folder)[0]
        if any(_is_whole(member, len(members), settings) for member in members[:_MOST_SAMPLED]):
            return entries
    return [folder]


def _is_whole(member: Path, count: int, settings: Settings) -> bool:
    with suppress(InputError), reading(member), open_path(member, settings, 1) as stored:
        axes = settings.axes if settings.axes and len(settings.axes) == len(stored.shape) else None
        looks, frames, _, _ = in_order(stored, find_layout(stored, axes, member.name).axes).shape
        return looks > 1 or (frames > 1 and settings.looks not in (None, count) and frames % (settings.looks or 1) == 0)
    return False


@contextmanager
def _open_alone(path: Path, settings: Settings) -> Iterator[Stored]:
    with open_file(path, settings) as stored:
        notes = [] if stored.spans_files else part_notes(path, lambda other: open_file(other, settings))
        with explaining(notes):
            yield noted(stored, *notes)


@contextmanager
def _open_folder(folder: Path, settings: Settings, depth: int) -> Iterator[Stored]:
    if depth >= _DEEPEST:
        raise InputError(f"{folder}: lies too deep. Open a folder of frames, or one with a folder or a file per look.")
    members, notes = list_members(folder, settings.dataset)
    with open_path(members[0], settings, depth + 1) as first:
        if len(members) == 1 or first.spans_files:
            yield replace(first, notes=(*notes, *first.notes))
            return
    grid = look_major(members) if members[0].is_file() else None
    members, looks = grid or (members, 0)
    # No file stays open: a folder may hold more than a process may have open.
    headers = []
    for member in members:
        with open_path(member, settings, depth + 1) as header:
            headers.append(replace(header, read=_closed))

    def read_member(index: int, box: Box) -> np.ndarray:
        with open_path(members[index], settings, depth + 1) as member:
            return np.array(member.read(box))

    names = [member.name for member in members]
    opened = {name: replace(headers[index], read=partial(read_member, index)) for index, name in enumerate(names)}
    if len(names) == 2 and len(joined := joined_parts(opened)) == 1:
        yield noted(joined.popitem()[1], *notes)
        return
    stack = stack_of(folder, names, headers, read_member, settings, may_be_split=are_named_as_parts(members))
    if looks and stack.axes == "nyx" and settings.axes is None and settings.looks is None:
        stack = split_looks(in_order(stack, "nyx"), looks)
        notes.append(f"The file names number {looks} looks of {stack.shape[1]} frames.")
    later_notes = (note for header in headers for note in header.notes if members[0].is_dir())
    yield replace(stack, instrument=first.instrument, notes=tuple(dict.fromkeys((*notes, *stack.notes, *later_notes))))


def _closed(box: Box) -> np.ndarray:
    """Takes the place of a closed file's reader, and so lets go of all that it had read."""
    raise ValueError("the file is closed")
