"""NumPy's .npy and .npz, read from their headers so that nothing is ever unpickled."""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.lazy_array import Stored, all_at_once, mapped
from napari_clamp.files.read_errors import pickled
from napari_clamp.files.readers.named import choose_array
from napari_clamp.resources import memory

_ZIP_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field that follow it


@contextmanager
def open_npy(path: Path, settings: Settings) -> Iterator[Stored]:
    with path.open("rb") as file:
        shape, fortran_order, dtype = _header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise pickled(path)
    stored = mapped(path, shape, dtype, offset, fortran_order)
    yield choose_array({"": stored}, path, settings) if dtype.names else stored


@contextmanager
def open_npz(path: Path, settings: Settings) -> Iterator[Stored]:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if archive.infolist() and not entries:
            raise InputError(f"{path}: is a ZIP archive with no NumPy array in it. Unpack it, and open what it holds.")
        arrays = {entry.filename.removesuffix(".npy"): _member(path, archive, entry) for entry in entries}
        if arrays and all(array.dtype.hasobject for array in arrays.values()):
            raise pickled(path)
        unread = {
            f"the pickled objects in {name!r}": entry.file_size
            for entry in entries
            if arrays[name := entry.filename.removesuffix(".npy")].dtype.hasobject
        }
        chosen = choose_array(arrays, path, settings, unread=unread)
        if chosen.dtype.hasobject:
            raise pickled(path)
        yield chosen


def _member(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Stored:
    def load() -> np.ndarray:
        with archive.open(entry) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with archive.open(entry) as file:
        shape, fortran_order, dtype = _header(file)
        header_length = file.tell()
    # Mapping skips the archive's checksum, so it is kept for arrays that need it.
    if entry.compress_type != zipfile.ZIP_STORED or dtype.hasobject or memory.can_hold(entry.file_size):
        return all_at_once(path, shape, dtype, load)
    with path.open("rb") as file:
        file.seek(entry.header_offset)
        start = entry.header_offset + _ZIP_HEADER.size + sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))
    return mapped(path, shape, dtype, start + header_length, fortran_order)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)
