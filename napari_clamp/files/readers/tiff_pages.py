"""A TIFF's pages, read one at a time, whatever its metadata says of them."""

import math
import threading
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.files.lazy_array import Box, Stored, converted, describe, flipped, noted, stacked_reader, swapped
from napari_clamp.files.read_errors import check_length, truncated

THUMBNAIL_NOTE = "Pages much smaller than the frames were passed over as thumbnails."
_UNCOMPRESSED, _PALETTE, _ORIENTATION = 1, 3, 274  # a compression, a photometric interpretation, and a tag
# For each Orientation: whether rows are stored as columns, and which axes then run backwards.
_TURNS = {
    2: (False, "X"),
    3: (False, "YX"),
    4: (False, "Y"),
    5: (True, ""),
    6: (True, "X"),
    7: (True, "YX"),
    8: (True, "Y"),
}
_LOCK = threading.Lock()  # the viewer and the solver may read at once, through one file position


def every_page(file: Any, path: Path) -> Stored:
    """A flat stack of every page but the thumbnails, in the file's order."""
    pages = [page.aspage() for page in file.pages]
    notes = [note for page in pages for note in mend_tags(page)]
    sizes: Counter[tuple] = Counter()
    for page in pages:
        sizes[page.shape, page.dtype] += page.nbytes
    commonest = sizes.most_common(1)[0][0]
    main = next(page for page in pages if (page.shape, page.dtype) == commonest)
    spare = [(page.shape, page.dtype) != (main.shape, main.dtype) and is_thumbnail(page, main) for page in pages]
    notes += [THUMBNAIL_NOTE for page, is_spare in zip(pages, spare, strict=True) if is_spare and not page.is_reduced]
    pages = [page for page, is_spare in zip(pages, spare, strict=True) if not is_spare]
    # Some writers tag only the first page.
    turns = [orientation(page) or orientation(pages[0]) for page in pages]
    frames = [
        upright(in_greys(by_page([page], page.shape, page.dtype, path), page, file), page.axes, turn)
        for page, turn in zip(pages, turns, strict=True)
    ]
    for number, frame in enumerate(frames, 1):
        if frame.shape != frames[0].shape:
            raise InputError(
                f"{path}: holds frames of mixed sizes: page 1 is {describe(frames[0].shape)} pixels, and page {number} "
                f"is {describe(frame.shape)}. Take out what does not belong to this recording."
            )
        if frame.dtype != frames[0].dtype:
            raise InputError(f"{path}: holds frames of mixed types. Save them all with the same number of bits.")
    if main.axes.startswith("Z"):
        raise InputError(f"{path}: has volumes for pages, which its metadata does not describe. Save a page a frame.")
    read = stacked_reader([len(frames)], lambda index, box: frames[index].read(box))
    notes += [note for frame in frames for note in frame.notes]
    axes = "n" + main.axes.lower().replace("s", "c")
    return Stored((len(frames), *frames[0].shape), frames[0].dtype, read, axes, notes=tuple(dict.fromkeys(notes)))


def by_page(pages: Sequence[Any], shape: tuple[int, ...], dtype: np.dtype, path: Path) -> Stored:
    if any(page is None for page in pages):
        raise truncated(path, "pages that its metadata lists are missing")
    check_length(Path(pages[-1].parent.filehandle.path), data_end(pages[-1]))
    split = next((axis for axis in range(len(shape) + 1) if math.prod(shape[:axis]) == len(pages)), None)
    if split is None:
        raise truncated(path, f"it has {len(pages)} pages, which do not make {describe(shape)}")

    def read_page(index: int, box: Box) -> np.ndarray:
        with _LOCK:
            handle = pages[index].parent.filehandle
            was_closed = handle.closed  # another file of an OME set
            handle.open()
            try:
                return pages[index].asarray().reshape(shape[split:])[box]
            finally:
                if was_closed:
                    handle.close()

    return Stored(shape, np.dtype(dtype), stacked_reader(shape[:split], read_page))


def data_end(page: Any) -> int:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))


def is_thumbnail(page: Any, frame: Any) -> bool:
    is_small = 2 * page.imagelength <= frame.imagelength and 2 * page.imagewidth <= frame.imagewidth
    return bool(is_small or (page.is_reduced and not frame.is_reduced))


def mend_tags(page: Any) -> list[str]:
    """Overrule the tags that the page's own bytes contradict, and say which."""
    mended: dict[str, Any] = {}
    notes = []
    plane = math.prod(page.shaped) // max(page.imagedepth, 1)
    size = sum(page.databytecounts) if page.compression == _UNCOMPRESSED and not page.is_tiled else 0
    if page.imagedepth > 1 and (
        size < page.nbytes / 2 + 1 if size else len(page.dataoffsets) < math.prod(page.chunked)
    ):
        kept = [place for place, axis in enumerate(page.axes) if axis != "Z"]
        mended |= {"imagedepth": 1, "shaped": (page.shaped[0], 1, *page.shaped[2:]), "axes": page.axes.replace("Z", "")}
        mended["shape"] = tuple(page.shape[place] for place in kept)
        notes.append(f"The tag ImageDepth is {page.imagedepth}, but each page holds one frame, so it was ignored.")
    if page.bitspersample in range(9, 16) and size == 2 * plane:
        mended["bitspersample"] = 16
        notes.append(f"The tag BitsPerSample is {page.bitspersample}, but each pixel takes 16 bits, and was read so.")
    if size and page.predictor != 1:
        mended["predictor"] = 1
        notes.append("The tag Predictor was ignored, as the pages are not compressed.")
    is_plain = page.compression == _UNCOMPRESSED and not page.is_tiled and page.bitspersample in (8, 16, 32, 64)
    if is_plain and len(page.dataoffsets) == 1 and page.imagedepth == 1 and not page.is_subsampled:
        needed = plane * page.bitspersample // 8
        if not size or size > page.parent.filehandle.size - page.dataoffsets[0] >= needed:
            mended["databytecounts"] = (needed,)
            notes.append("The tag StripByteCounts does not fit the frames, and was ignored.")
    for name, value in mended.items():
        setattr(page, name, value)
    for name, attribute in vars(type(page)).items() if mended else ():
        if isinstance(attribute, cached_property):  # worked out from the tags as they were
            vars(page).pop(name, None)
    return notes


def orientation(page: Any) -> int:
    """0 if the page has none."""
    value = page.tags.valueof(_ORIENTATION)
    return int(value) if isinstance(value, int) else 0


def upright(stored: Stored, axes: str, turn: int) -> Stored:
    """The frames as a viewer shows them. `axes` are in tifffile's letters."""
    if turn not in _TURNS or not {"Y", "X"} <= set(axes):
        return stored
    is_transposed, backwards = _TURNS[turn]
    if is_transposed:
        stored = swapped(stored, axes.index("Y"), axes.index("X"))
    for axis in backwards:
        stored = flipped(stored, axes.index(axis))
    return noted(stored, f"The frames were turned upright, as the tag Orientation ({turn}) says.")


def in_greys(stored: Stored, page: Any, file: Any) -> Stored:
    """The grey that each stored value stands for. ImageJ's palettes, and coloured ones, are only for display."""
    if page.photometric != _PALETTE or file.is_imagej or page.dtype != np.uint8 or (colours := page.colormap) is None:
        return stored
    if colours.shape != (3, 256) or (colours != colours[0]).any():
        return stored
    greys = (colours[0] >> 8 if colours.max() > 255 else colours[0]).astype(np.uint8)
    return converted(stored, greys.dtype, greys.__getitem__)
