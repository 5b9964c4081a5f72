"""Princeton Instruments' .spe files: version 2 from WinView, and version 3 from LightField."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.files.lazy_array import Stored, noted, spaced
from napari_clamp.files.read_errors import check_length, truncated, unpack_at
from napari_clamp.files.readers.named import choose_array

_HEADER_BYTES = 4100
_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}
_PIXEL_FORMATS = {"MonochromeUnsigned16": "<u2", "MonochromeUnsigned32": "<u4", "MonochromeFloating32": "<f4"}


@contextmanager
def open_spe(path: Path, settings: Settings) -> Iterator[Stored]:
    check_length(path, _HEADER_BYTES)
    (version,), (footer_at,) = unpack_at(path, 1992, "<f"), unpack_at(path, 678, "<Q")
    has_footer = version >= 3 and footer_at > 0
    regions = _described(path, footer_at) if has_footer else []
    regions = regions or [_plain(path, footer_at if has_footer else path.stat().st_size)]
    arrays = {f"region {number}": replace(region, axes="nyx") for number, region in enumerate(regions, 1)}
    yield choose_array(arrays, path, settings) if len(arrays) > 1 else arrays["region 1"]


def _plain(path: Path, end: int) -> Stored:
    """Frames that follow one another, as the binary header gives them."""
    places = ((42, "<H"), (108, "<h"), (656, "<H"), (1446, "<i"))
    width, kind, height, count = (unpack_at(path, place, layout)[0] for place, layout in places)
    if kind not in _TYPES or min(width, height, count) < 1:
        raise truncated(path, f"its header gives {count} frames of {height} x {width} pixels of type {kind}")
    dtype = np.dtype(_TYPES[kind])
    size = height * width * dtype.itemsize
    stored = spaced(path, count, (height, width), dtype, _HEADER_BYTES, size)
    present = (end - _HEADER_BYTES) // size
    note = f"The file has room for {present} frames. Its header counts {count}, and those were read."
    return noted(stored, *[note] * (present > count))


def _described(path: Path, footer_at: int) -> list[Stored]:
    """Each region of the sensor. Only the XML footer tells of these, and of the time stamps between frames."""
    check_length(path, footer_at + 1)
    with path.open("rb") as file:
        file.seek(footer_at)
        frame = ElementTree.fromstring(file.read().rstrip(b"\0")).find(".//{*}DataBlock[@type='Frame']")
    if frame is None:
        return []
    dtype = np.dtype(_PIXEL_FORMATS[frame.attrib["pixelFormat"]])
    count, stride = int(frame.attrib["count"]), int(frame.attrib["stride"])
    if count < 1 or _HEADER_BYTES + count * stride > footer_at:
        raise truncated(path, f"it has no room for the {count} frames that its footer lists")
    regions, offset = [], _HEADER_BYTES
    for region in frame.findall("{*}DataBlock[@type='Region']"):
        shape = (int(region.attrib["height"]), int(region.attrib["width"]))
        regions.append(spaced(path, count, shape, dtype, offset, stride))
        offset += int(region.attrib["stride"])
    return regions
