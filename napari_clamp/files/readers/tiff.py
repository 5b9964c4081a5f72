"""TIFF: multi-page, ImageJ, OME and Big, compressed or not."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.layout.axes import is_grey
from napari_clamp.files.lazy_array import Stored, describe, mapped, noted
from napari_clamp.files.read_errors import explaining, truncated
from napari_clamp.files.readers.named import choose_array
from napari_clamp.files.readers.series import stack_of
from napari_clamp.files.readers.tiff_pages import (
    THUMBNAIL_NOTE,
    by_page,
    data_end,
    every_page,
    in_greys,
    is_thumbnail,
    mend_tags,
    orientation,
    upright,
)

# tifffile logs these and carries on with the pages that it could find.
_SIGNS_OF_DAMAGE = ("invalid page offset", "corrupted", "invalid offset", "missing", "failed to read")
_HARMLESS = ("TiffTag", "missing ByteCounts")
_MOST_SAMPLED = 256  # pages, whose tags are compared


@contextmanager
def open_tiff(path: Path, settings: Settings) -> Iterator[Stored]:
    import tifffile

    with _damage() as broken_chain:
        file = tifffile.TiffFile(path)
    with file:
        with _damage() as broken_later:
            count = len(file.pages)
        _refuse([*broken_chain, *broken_later], path)
        if not count:
            raise truncated(path, "it has no pages")
        images, notes = _trusted_series(file, count, path)
        if images:
            yield noted(_from_series(images, file, path, settings), *notes)
            return
    # Opened afresh, since tifffile now takes every page to be like the first of its series.
    with _damage():
        file = tifffile.TiffFile(path)
    with file:
        with _damage() as complaints:
            stored = every_page(file, path)
        _refuse(complaints, path)
        with explaining(notes):
            yield noted(stored, *notes)


@contextmanager
def _damage() -> Iterator[list[str]]:
    """Keeps what tifffile logs off the screen, and collects the signs of damage in it."""
    thread = threading.get_ident()
    signs = []

    def keep(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_sign = any(sign in message for sign in _SIGNS_OF_DAMAGE) and not any(word in message for word in _HARMLESS)
        if record.thread == thread and is_sign:
            signs.append(message.rpartition("> ")[2])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield signs
    finally:
        logger.removeFilter(keep)


def _refuse(signs: list[str], path: Path) -> None:
    if signs:
        raise truncated(path, f"pages are missing: {signs[0]}")


def _trusted_series(file: Any, count: int, path: Path) -> tuple[list[Any], list[str]]:
    """The images that the metadata describes, or none if the pages do not bear it out. And a note on which."""
    with _damage():
        if not _tags_hold(file, count):
            return [], []
    is_in_a_set = file.is_ome and len(set(re.findall(r'FileName="([^"]*)"', file.ome_metadata or ""))) > 1
    series = []
    with _damage() as signs, suppress(*[] if is_in_a_set else [Exception]):  # metadata may be wrong in any way
        series = file.series
    if is_in_a_set or any(image.is_multifile for image in series):
        _refuse(signs, path)
        return [image for image in series if not image.keyframe.is_reduced] or series, []
    with _damage():
        agree = bool(series) and not signs and _pages_agree(series, file, count)
    if not agree:
        if count == 1:
            _check_nothing_follows(file, path)
        return [], [
            "Its metadata does not agree with its pages, which were read as they are: check that none is missing."
        ]
    main = max(series, key=lambda image: image.nbytes).keyframe
    images = [image for image in series if not image.keyframe.is_reduced or main.is_reduced]
    unmarked = [image for image in images if image.size == image.keyframe.size and is_thumbnail(image.keyframe, main)]
    if unmarked and not file.is_ome:
        return [image for image in images if not any(image is small for small in unmarked)], [THUMBNAIL_NOTE]
    if len(images) > 1 and images[0].kind == "generic" and len({image.keyframe.shape for image in images}) == 1:
        return [], []  # encoded in different ways, and so sorted into groups and out of order
    return images, []


def _tags_hold(file: Any, count: int) -> bool:
    """Whether the first page's tags are true, and stand for the rest."""
    places = np.unique(np.linspace(0, count - 1, min(count, _MOST_SAMPLED)).round())
    pages = [page.aspage() for place in places if not (page := file.pages[int(place)]).is_virtual]
    turns = {orientation(page) or orientation(pages[0]) or 1 for page in pages if not page.is_reduced}
    return len(turns) <= 1 and not any(map(mend_tags, pages))


def _check_nothing_follows(file: Any, path: Path) -> None:
    """A large stack may follow the tags of its first page, and then a cut leaves no broken link to tell of it."""
    page = file.pages.first
    end = max(data_end(page), *(tag.valueoffset + tag.valuebytecount for tag in page.tags.values()))
    if page.offset < page.dataoffsets[0] and file.filehandle.size > end + 16:
        raise truncated(path, "it ends before the frames that its metadata lists")


def _pages_agree(series: list[Any], file: Any, count: int) -> bool:
    listed = sum(image.size // image.keyframe.size for image in series)
    if listed == count or series[0].kind not in ("imagej", "ome", "shaped"):
        return True
    pages = [page.aspage() for page in file.pages]
    shapes = {image.keyframe.shape for image in series}
    if listed < count:  # thumbnails and labels need not be listed
        return sum(page.shape in shapes and not page.is_reduced for page in pages) <= listed

    def lies_unbroken(image: Any) -> bool:
        """A large stack may follow a single page's tags."""
        start = image.dataoffset
        if start is None or start + image.nbytes > file.filehandle.size:
            return False
        return not any(start <= page.offset < start + image.nbytes for page in pages)

    return all(map(lies_unbroken, series))


def _from_series(images: list[Any], file: Any, path: Path, settings: Settings) -> Stored:
    with _damage() as signs:
        members = [_as_stored(series, file, path) for series in images]
    _refuse(signs, path)
    names = [f"image {number}" for number in range(1, len(members) + 1)]
    if len(members) == 1:
        return members[0]
    if file.is_ome and (settings.dataset or len({member.shape for member in members}) > 1):
        return choose_array(dict(zip(names, members, strict=True)), path, settings)
    return stack_of(path, names, members, lambda index, box: members[index].read(box), settings)


def _as_stored(series: Any, file: Any, path: Path) -> Stored:
    spans_files = series.is_multifile
    if series.dataoffset is not None and not spans_files:
        stored = mapped(path, series.shape, np.dtype(file.byteorder + series.dtype.char), series.dataoffset)
    else:
        stored = by_page(list(series.pages), series.shape, series.dtype, path)
    stored = in_greys(stored, series.keyframe, file)
    stored = replace(stored, axes=_named_axes(series, stored, path), spans_files=spans_files)
    return upright(stored, series.axes, orientation(series.keyframe) or orientation(file.pages.first))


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
