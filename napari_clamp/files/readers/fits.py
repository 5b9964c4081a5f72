"""FITS images and cubes, tile-compressed or not."""

import math
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.files.lazy_array import Box, Stored, flipped, noted, stacked_reader
from napari_clamp.files.read_errors import check_length, needing_extra, truncated
from napari_clamp.files.readers.named import choose_array

_BLOCK = 2880  # bytes; headers and data are padded to a multiple


@contextmanager
def open_fits(path: Path, settings: Settings) -> Iterator[Stored]:
    with needing_extra(path, "astropy"):
        from astropy.io import fits
        from astropy.utils.exceptions import AstropyWarning

    with ExitStack() as open_files:
        handle = open_files.enter_context(path.open("rb"))
        # Cameras bend the header's rules, which does no harm to the pixels. A cut file is looked for below.
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            _check_complete(list(fits.open(handle, memmap=False, disable_image_compression=True)), path)
            file = open_files.enter_context(fits.open(open_files.enter_context(path.open("rb")), memmap=False))
            images = {number: unit for number, unit in enumerate(file) if unit.is_image and len(unit.shape) > 1}
            images = {number: unit for number, unit in images.items() if math.prod(unit.shape)}
            uses, lock = Counter(unit.name for unit in images.values()), threading.Lock()
            arrays = {_name(unit, number, uses): _as_stored(unit, lock) for number, unit in images.items()}
            if set(uses) <= {"PRIMARY", ""}:
                arrays = dict(zip((f"hdu{number}" for number in images), arrays.values(), strict=True))
            tables = [(number, unit) for number, unit in enumerate(file) if not unit.is_image]
            unread = {f"the table in extension {number}": unit.size for number, unit in tables}
        yield choose_array(arrays, path, settings, unread=unread)


def _name(unit: Any, number: int, uses: Counter[str]) -> str:
    return unit.name if unit.name and uses[unit.name] == 1 else f"{unit.name or 'hdu'}{number}"


def _check_complete(units: list[Any], path: Path) -> None:
    """Astropy stops at a cut with only a warning."""
    end = units[-1].fileinfo()["datLoc"] + units[-1].size
    check_length(path, end)
    with path.open("rb") as file:
        file.seek(end + -end % _BLOCK)
        if (rest := file.read(8)) and b"XTENSION".startswith(rest):
            raise truncated(path, "the header of its last extension is incomplete")


def _as_stored(unit: Any, lock: threading.Lock) -> Stored:
    outer, frame = unit.shape[:-2], unit.shape[-2:]

    def read_frame(index: int, box: Box) -> np.ndarray:
        rows = slice(*box[0].indices(frame[0])[:2])
        with lock:  # the viewer and the solver may read at once, through one file position
            return unit.section[(*map(int, np.unravel_index(index, outer)), rows)][:, box[1]]

    stored = Stored(unit.shape, read_frame(0, (slice(1), slice(1))).dtype, stacked_reader(outer, read_frame))
    if str(unit.header.get("ROWORDER", "")).upper() == "BOTTOM-UP":
        return noted(flipped(stored, -2), "The rows are stored bottom first, as ROWORDER says, and were turned.")
    return stored
