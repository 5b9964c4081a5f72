"""TIFF: multi-page, ImageJ, OME and Big, compressed or not."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.files.layout.axes import is_grey
from napari_clamp.files.lazy_array import Box, Stored, describe, mapped, stacked_reader
from napari_clamp.files.read_errors import check_length, truncated
from napari_clamp.files.readers.named import choose_array
from napari_clamp.files.readers.series import stack_of
from napari_clamp.settings import Settings

# tifffile logs these and carries on with the pages that it could find.
_SIGNS_OF_DAMAGE = ("invalid page offset", "corrupted", "invalid offset", "missing", "failed to read")
_PALETTE = 3  # the photometric interpretation of indexed colour


@contextmanager
def open_tiff(path: Path, settings: Settings) -> Iterator[Stored]:
    import tifffile

    with _refusing_damage(path):
        file = tifffile.TiffFile(path)
    with file:
        with _refusing_damage(path):
            images = [series for series in file.series if not series.keyframe.is_reduced] or file.series
            if not images:
                raise truncated(path, "it has no pages")
            members = [_as_stored(series, file, path) for series in images]
        names = [f"image {number}" for number in range(1, len(members) + 1)]
        if len(members) == 1:
            yield members[0]
        elif file.is_ome and (settings.dataset or len({member.shape for member in members}) > 1):
            yield choose_array(dict(zip(names, members, strict=True)), path, settings)
        elif images[0].kind == "generic" and len({series.keyframe.shape for series in images}) == 1:
            yield _every_page(file, path)
        else:
            yield stack_of(path, names, members, lambda index, box: members[index].read(box), settings)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    thread = threading.get_ident()
    complaints = []

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            complaints.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    for complaint in complaints:
        if "TiffTag" not in complaint and any(sign in complaint for sign in _SIGNS_OF_DAMAGE):
            raise truncated(path, f"pages are missing: {complaint.rpartition('> ')[2]}")


def _as_stored(series: Any, file: Any, path: Path) -> Stored:
    spans_files = series.is_multifile
    if series.dataoffset is not None and not spans_files:
        stored = mapped(path, series.shape, np.dtype(file.byteorder + series.dtype.char), series.dataoffset)
    else:
        stored = _by_page(list(series.pages), series.shape, series.dtype, path)
    if (greys := _grey_palette(series.keyframe, file)) is not None:
        indices = stored.read
        stored = replace(stored, dtype=greys.dtype, read=lambda box: greys[indices(box)], mapped=False)
    return replace(stored, axes=_named_axes(series, stored, path), spans_files=spans_files)


def _grey_palette(page: Any, file: Any) -> np.ndarray | None:
    """The grey that each stored value stands for. ImageJ's palettes, and coloured ones, are only for display."""
    if page.photometric != _PALETTE or file.is_imagej or page.dtype != np.uint8 or (colours := page.colormap) is None:
        return None
    if colours.shape != (3, 256) or (colours != colours[0]).any():
        return None
    return (colours[0] >> 8 if colours.max() > 255 else colours[0]).astype(np.uint8)


def _every_page(file: Any, path: Path) -> Stored:
    """Pages of one size that are encoded in different ways, which tifffile sorts into groups and so out of order."""
    pages = [page for page in (page.aspage() for page in file.pages) if not page.is_reduced]
    if len({page.dtype for page in pages}) > 1:
        raise InputError(f"{path}: holds frames of mixed types. Save them all with the same number of bits.")
    stored = _by_page(pages, (len(pages), *pages[0].shape), pages[0].dtype, path)
    return replace(stored, axes="n" + pages[0].axes.lower().replace("s", "c"))


def _by_page(pages: list[Any], shape: tuple[int, ...], dtype: np.dtype, path: Path) -> Stored:
    if any(page is None for page in pages):
        raise truncated(path, "pages that its metadata lists are missing")
    last = pages[-1]
    check_length(
        Path(last.parent.filehandle.path), max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)))
    )
    split = next((axis for axis in range(len(shape) + 1) if math.prod(shape[:axis]) == len(pages)), None)
    if split is None:
        raise truncated(path, f"it has {len(pages)} pages, which do not make {describe(shape)}")
    lock = threading.Lock()  # the viewer and the solver may read at once, through one file position

    def read_page(index: int, box: Box) -> np.ndarray:
        with lock, pages[index].parent.filehandle.lock:
            handle = pages[index].parent.filehandle
            was_closed = handle.closed  # another file of an OME set
            handle.open()
            try:
                return pages[index].asarray().reshape(shape[split:])[box]
            finally:
                if was_closed:
                    handle.close()

    return Stored(shape, np.dtype(dtype), stacked_reader(shape[:split], read_page))


def _named_axes(series: Any, stored: Stored, path: Path) -> str | None:
    """Of two stacking axes the outer is the look and the inner the frame, whatever they are called."""
    names, shape = series.axes, stored.shape
    # Q marks an array saved with no word on its axes. Of those, only colour after a frame-like y and x is trusted.
    in_colour = names.endswith("S") and not (len(shape) == 4 and shape[2] < min(shape[:2]))
    if series.kind == "shaped" and "Q" in names and not in_colour:
        return None
    letters = [
        name.lower() if name in "YX" else "-" if length == 1 else "n" for name, length in zip(names, shape, strict=True)
    ]
    sample = replace(stored, axes="".join(letters))
    if "S" in names and (names.endswith("S") or series.kind != "shaped" or is_grey(sample, names.index("S"))):
        letters[names.index("S")] = "c"
    elif "C" in names and shape[names.index("C")] == 3 and is_grey(sample, names.index("C")):
        letters[names.index("C")] = "c"
    stacks = [axis for axis, letter in enumerate(letters) if letter == "n"]
    if len(stacks) > 2:
        raise InputError(
            f"{path}: has {len(stacks)} stacking dimensions ({names}, {describe(shape)}), and a recording has at most "
            "two: look and frame. Save one channel alone."
        )
    if len(stacks) == 2:
        look_last = series.kind == "shaped" and ("TL" in names or (names.startswith("YX") and "LT" not in names))
        letters[stacks[0]], letters[stacks[1]] = "tl" if look_last else "lt"
    return "".join(letters)
