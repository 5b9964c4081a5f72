"""MATLAB v7.3, which is HDF5 with the axes reversed. Its arrays get the names that they have in earlier versions."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_clamp.config.settings import Settings
from napari_clamp.files.lazy_array import Stored
from napari_clamp.files.readers import hdf5
from napari_clamp.files.readers.attributes import text
from napari_clamp.files.readers.matlab import NUMERIC_CLASSES, OBJECTS
from napari_clamp.files.readers.named import choose_array


@contextmanager
def open_v73(path: Path, settings: Settings) -> Iterator[Stored]:
    import h5py

    with h5py.File(path, "r") as file:
        cells: dict[str, tuple[int, ...]] = {}
        found: dict[str, Any] = {}
        for name, item in _children(file).items():
            if not name.startswith("#"):  # the contents of cells and objects, which are reached by reference
                found.update(_nested(name, item, cells, ()))
        unread = {}
        if "#subsystem#" in file and "#refs#" in file:
            reached = {dataset.id for dataset in found.values()}
            hidden = hdf5.datasets(file["#refs#"]).values()
            unread[OBJECTS] = sum(dataset.nbytes for dataset in hidden if dataset.id not in reached)
        arrays = {name: _reversed(hdf5.as_stored(dataset, path)) for name, dataset in found.items()}
        yield choose_array(arrays, path, settings, cells, unread)


def _nested(name: str, item: Any, cells: dict[str, tuple[int, ...]], parents: tuple) -> Iterator[tuple[str, Any]]:
    """The numeric datasets in a variable."""
    import h5py

    kind = text(item.attrs.get("MATLAB_class", ""))
    if item.id in parents or "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.attrs or kind == "function_handle":
        return
    parents = (*parents, item.id)

    def elements(references: Any, field: str = "") -> Iterator[tuple[str, Any]]:
        cells[name] = references.shape[::-1]
        for number, reference in enumerate(references[...].ravel(), 1):
            if reference:
                yield from _nested(f"{name}/{number}{field}", references.file[reference], cells, parents)

    if isinstance(item, h5py.Group):
        for field, member in _children(item).items():
            # A struct array keeps each field as references with no class, one for each element.
            if kind and _holds_references(member) and "MATLAB_class" not in member.attrs:
                yield from elements(member, f"/{field}")
            else:
                yield from _nested(f"{name}/{field}", member, cells, parents)
    elif _holds_references(item):
        yield from elements(item)
    elif isinstance(item, h5py.Dataset) and (not kind or kind in NUMERIC_CLASSES):
        yield name, item


def _children(group: Any) -> dict[str, Any]:
    import h5py

    return {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}


def _holds_references(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _reversed(on_disk: Stored) -> Stored:
    return Stored(
        on_disk.shape[::-1], on_disk.dtype, lambda box: on_disk.read(box[::-1]).T, from_matlab=True, notes=on_disk.notes
    )
