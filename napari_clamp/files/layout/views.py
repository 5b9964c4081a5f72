"""A stored array seen as (look, frame, y, x), whether or not it fits in memory."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_clamp.files.lazy_array import Box, Stored, stacked_reader


def in_order(stored: Stored, axes: str, channel: int = 0) -> Stored:
    """`stored`, whose axes are `axes`, as (look, frame, y, x). Of a colour axis only `channel` is kept."""
    axes = axes.replace("n", "t")
    kept = [letter for letter in axes if letter in "ltyx"]
    order = [kept.index(letter) for letter in "ltyx" if letter in kept]
    missing = [place for place, letter in enumerate("ltyx") if letter not in kept]

    def read(box: Box) -> np.ndarray:
        parts = dict(zip("ltyx", box, strict=True)) | {"c": slice(channel, channel + 1), "-": slice(0, 1)}
        block = stored.read(tuple(parts[letter] for letter in axes))
        block = block[tuple(slice(None) if letter in kept else 0 for letter in axes)]
        return np.expand_dims(block.transpose(order), missing)

    shape = tuple(stored.shape[axes.index(letter)] if letter in axes else 1 for letter in "ltyx")
    return replace(stored, shape=shape, read=read, axes="ltyx")


def split_looks(stack: Stored, looks: int) -> Stored:
    """One long look as `looks` looks, one after another."""
    frames = stack.shape[1] // looks
    shape = (looks, frames, *stack.shape[2:])

    def read_look(look: int, box: Box) -> np.ndarray:
        start, stop, _ = box[0].indices(frames)
        return stack.read((slice(0, 1), slice(look * frames + start, look * frames + stop), *box[1:]))[0]

    def read_view(box: Box) -> np.ndarray:
        return stack.read(stack.whole).reshape(shape)[box]

    return replace(stack, shape=shape, read=read_view if stack.mapped else stacked_reader([looks], read_look))


def by_index(frames: Stored, grid: np.ndarray) -> Stored:
    """A (look, frame, y, x) array of the frames that `grid` names, by their numbers through all the looks."""
    count = frames.shape[1]

    def read(box: Box) -> np.ndarray:
        wanted = grid[box[:2]]
        numbers, places = np.unique(wanted, return_inverse=True)
        blocks = []
        # Neighbours in the file are read together, whichever way round they are wanted.
        for run in np.split(numbers, np.flatnonzero((np.diff(numbers) > 1) | (numbers[1:] % count == 0)) + 1):
            look, first = divmod(int(run[0]), count)
            blocks.append(frames.read((slice(look, look + 1), slice(first, first + len(run)), *box[2:]))[0])
        return np.concatenate(blocks)[places.reshape(wanted.shape)]

    return replace(frames, shape=(*grid.shape, *frames.shape[2:]), read=read, mapped=False)


class LazyFrames:
    """Stands in for an array that is too large to hold. Indexing reads only the box around what is asked for."""

    def __init__(self, stored: Stored) -> None:
        self._read = stored.read
        self.shape = stored.shape
        self.dtype = stored.dtype
        self.ndim = len(stored.shape)
        self.itemsize = stored.dtype.itemsize
        self.nbytes = stored.nbytes
        self.size = self.nbytes // self.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        parts = list(index) if isinstance(index, tuple) else [index]
        gap = next((place for place, part in enumerate(parts) if part is Ellipsis), len(parts))
        parts[gap : gap + 1] = [slice(None)] * (self.ndim - sum(part is not Ellipsis for part in parts))
        box: list[slice] = []
        within: list[Any] = []
        for part, length in zip(parts, self.shape, strict=True):
            wanted = np.arange(length)[part]
            first, last = (int(wanted.min()), int(wanted.max())) if wanted.size else (0, 0)
            box.append(slice(first, last + 1))
            if isinstance(part, slice):
                within.append(slice(None, None, part.step) if wanted.size else slice(0))
            else:
                within.append(wanted - first)
        return self._read(tuple(box))[tuple(within)]
