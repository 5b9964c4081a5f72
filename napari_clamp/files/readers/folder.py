"""A folder of frames, a folder per look, or a file per look."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.files.layout.axes import find_layout
from napari_clamp.files.layout.views import in_order, split_looks
from napari_clamp.files.lazy_array import Box, Stored
from napari_clamp.files.read_errors import reading
from napari_clamp.files.readers import open_file
from napari_clamp.files.readers.listing import data_entries, list_members
from napari_clamp.files.readers.numbering import look_major
from napari_clamp.files.readers.series import stack_of
from napari_clamp.settings import Settings

_DEEPEST = 3
_MOST_SAMPLED = 4  # members, as the first may be damaged


def open_path(path: Path, settings: Settings, depth: int = 0) -> AbstractContextManager[Stored]:
    return _open_folder(path, settings, depth) if path.is_dir() else open_file(path, settings)


def recordings_in(folder: Path, settings: Settings) -> list[Path]:
    """The folder's entries if they are whole recordings, which cannot be parts of one. Otherwise the folder."""
    with suppress(InputError), reading(folder):
        members = entries = data_entries(folder)
        with suppress(InputError):
            members = list_members(folder)[0]
        if any(_is_whole(member, len(members), settings) for member in members[:_MOST_SAMPLED]):
            return entries
    return [folder]


def _is_whole(member: Path, count: int, settings: Settings) -> bool:
    with suppress(InputError), reading(member), open_path(member, settings) as stored:
        axes = settings.axes if settings.axes and len(settings.axes) == len(stored.shape) else None
        looks, frames, _, _ = in_order(stored, find_layout(stored, axes, member.name).axes).shape
        return looks > 1 or (frames > 1 and settings.looks not in (None, count))
    return False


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

    stack = stack_of(folder, [member.name for member in members], headers, read_member, settings)
    if looks and stack.axes == "nyx" and settings.axes is None and settings.looks is None:
        stack = split_looks(in_order(stack, "nyx"), looks)
        notes.append(f"The file names number {looks} looks of {stack.shape[1]} frames.")
    later_notes = (note for header in headers for note in header.notes if members[0].is_dir())
    yield replace(stack, instrument=first.instrument, notes=tuple(dict.fromkeys((*notes, *stack.notes, *later_notes))))


def _closed(box: Box) -> np.ndarray:
    """Takes the place of a closed file's reader, and so lets go of all that it had read."""
    raise ValueError("the file is closed")
