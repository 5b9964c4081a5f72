import struct
import zlib
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io.matlab
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files import load
from napari_clamp.files.readers import open_file

WRITTEN_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def cell(items, shape=None):
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells.reshape(shape or (1, -1))


def structs(**fields):
    records = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, values in fields.items():
        records[name] = cell(values)
    return records


def save_v73(path, variables):
    numbers = count()

    def references(values):
        members = [put(file.require_group("#refs#"), f"r{next(numbers)}", value).ref for value in values.T.ravel()]
        return np.array(members, h5py.ref_dtype).reshape(values.T.shape)

    def put(group, name, value):
        if isinstance(value, dict) or getattr(value, "dtype", np.dtype(float)).names:
            item, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value.dtype.names:
                if isinstance(value, dict):
                    put(item, field, value[field])
                else:
                    item[field] = references(value[field])
        elif (value := np.atleast_2d(value)).dtype == object:
            item, kind = group.create_dataset(name, data=references(value)), "cell"
        elif not value.size:
            item, kind = group.create_dataset(name, data=np.array(value.shape, "u8")), "double"
            item.attrs["MATLAB_empty"] = 1
        else:
            item = group.create_dataset(name, data=value.T)
            kind = {"float64": "double", "float32": "single"}.get(value.dtype.name, value.dtype.name)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(128))


@pytest.fixture(params=["v7", "v7.3"])
def save(request, tmp_path):
    def write(**variables):
        (savemat if request.param == "v7" else save_v73)(tmp_path / "scan.mat", variables)
        return tmp_path / "scan.mat"

    return write


def looks_of(frames):
    return list(frames.transpose(0, 2, 3, 1))


def frames_of(frames):
    return list(frames.reshape(-1, *frames.shape[2:]))


NESTS = {
    "cell": (lambda f: cell(looks_of(f)), "run/*"),
    "look by frame": (lambda f: cell(frames_of(f), (3, 8)), "run/*"),
    "frame by look": (lambda f: cell(frames_of(f), (3, 8)).T, "run/*"),
    "cell of cells": (lambda f: cell([cell(list(look)) for look in f]), "run/*/*"),
    "cells of looks in frames": (lambda f: cell([cell(list(frame)) for frame in f.swapaxes(0, 1)]), "run/*/*"),
    "cell of structs": (lambda f: cell([{"holo": look, "time": 1.0} for look in looks_of(f)]), "run/*/holo"),
    "struct array": (lambda f: structs(holo=looks_of(f), time=[1.0, 2.0, 3.0]), "run/*/holo"),
    "struct grid": (lambda f: structs(holo=frames_of(f)).reshape(3, 8), "run/*/holo"),
    "deep": (lambda f: {"a": cell([{"b": structs(c=[{"d": look} for look in looks_of(f)])}])}, "run/a/*/b/*/c/d"),
}


@pytest.mark.parametrize("name", NESTS)
def test_nested_frames_are_read_and_not_their_preview_and_can_be_named_plainly(save, holograms, name):
    nest, pattern = NESTS[name]
    path = save(preview=holograms[0, 0], run=nest(holograms))
    recording = load(path)
    assert_array_equal(recording.frames, holograms)
    assert f"{pattern!r} was read, and not 'preview'" in " ".join(recording.notes)
    for settings in (Settings(dataset=pattern), Settings(dataset="run"), Settings(dataset="run", looks=3)):
        assert_array_equal(load(path, settings).frames, holograms)


@pytest.mark.parametrize("dataset", ["run.holo", "run(:).holo", "run/holo/*", "run/*/holo"])
def test_a_field_of_a_struct_array_however_it_is_written(save, holograms, dataset):
    path = save(run=structs(holo=looks_of(holograms), dark=looks_of(holograms // 9)))
    assert_array_equal(load(path, Settings(dataset=dataset)).frames, holograms)
    assert_array_equal(load(path, Settings(dataset="run(2).holo")).frames, holograms[1:2])
    with pytest.raises(AmbiguousInputError, match="several arrays in 'run'"):
        load(path, Settings(dataset="run"))


def test_a_cell_that_may_not_be_the_recording_is_asked_about(save, holograms):
    for variables, choices in (
        ({"holo": holograms[0, 0], "darks": cell(list(holograms[1]))}, ("darks/*", "holo")),
        ({"both": cell(list(holograms[0, :2]))}, ("both/*", "both/1")),
        ({"a": holograms[0], "b": cell(looks_of(holograms))}, ("b/*", "a")),
    ):
        with pytest.raises(AmbiguousInputError) as caught:
            load(save(**variables))
        assert caught.value.choices[:2] == choices


def test_a_square_grid_can_be_turned_with_axes(save, holograms):
    path = save(holo=cell(frames_of(holograms[:, :3]), (3, 3)))
    assert_array_equal(load(path, Settings(dataset="holo", axes="tlyx")).frames, holograms[:, :3])


def test_empty_elements_of_a_cell_are_pointed_out(save, holograms):
    frames = frames_of(holograms)
    frames[2] = np.empty((0, 0))
    with pytest.raises(InputError, match="only 23 of the 24"):
        load(save(holo=cell(frames, (3, 8))), Settings(dataset="holo"))
    with open_file(save(holo=cell(frames)), Settings(dataset="holo")) as stored:
        assert "hold no frames" in stored.notes[0]


def test_parts_in_a_struct(save, pupils):
    path = save(Y={"re": pupils.real.T.swapaxes(0, 1), "im": pupils.imag.T.swapaxes(0, 1)})
    assert_array_equal(load(path).frames, pupils)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data.ljust(-(-len(data) // 8) * 8, b"\0")


def matrix(kind, name, shape, *rest):
    sizes = element(5, struct.pack("<2i", *shape)) if shape else b""
    return element(14, element(6, struct.pack("<Q", kind)) + sizes + element(1, name) + b"".join(rest))


def matlab_object(name, kind):
    return matrix(17, name, None, element(1, b"MCOS"), element(1, kind), matrix(13, b"", (6, 1), element(6, bytes(24))))


@pytest.mark.parametrize("compressed", [False, True])
def test_objects_before_after_and_inside_the_data(tmp_path, holograms, compressed):
    savemat(path := tmp_path / "a.mat", {"holo": holograms})
    whole = path.read_bytes()
    others = [matlab_object(b"when", b"datetime"), matrix(1, b"notes", (1, 1), matlab_object(b"", b"string"))]
    if compressed:
        others = [struct.pack("<II", 15, len(data)) + data for data in map(zlib.compress, others)]
    path.write_bytes(whole[:128] + others[0] + whole[128:] + others[1] + others[0])
    assert_array_equal(load(path).frames, holograms)


def test_a_frame_beside_a_larger_object_may_be_a_preview(tmp_path, holograms):
    savemat(path := tmp_path / "a.mat", {"first": holograms[0, 0]})
    contents = matrix(9, b"", (1, holograms.size), element(2, holograms.tobytes()))
    path.write_bytes(path.read_bytes() + matlab_object(b"scan", b"table") + contents)
    save_v73(newer := tmp_path / "b.mat", {"first": holograms[0, 0]})
    with h5py.File(newer, "r+") as file:
        file.create_group("#subsystem#")
        file["#refs#/a"] = holograms
        file.create_dataset("scan", data=np.ones((1, 6), "u4")).attrs["MATLAB_class"] = np.bytes_("table")
    for saved in (path, newer):
        assert "only a preview. Not read: the contents of MATLAB objects" in load(saved).notes[0]


def test_version_4(tmp_path, holograms, pupils):
    savemat(path := tmp_path / "a.mat", {"who": "me", "Y": pupils[0, 0]}, format="4")
    assert_array_equal(load(path).frames, pupils[:1, :1])
    savemat(path, {f"f{number}": frame for number, frame in enumerate(holograms[0], 7)}, format="4")
    assert_array_equal(load(path, Settings(dataset="f*")).frames, holograms[:1])
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        load(path)


@pytest.mark.skipif(not WRITTEN_BY_MATLAB.is_dir(), reason="SciPy was installed without its test files")
@pytest.mark.parametrize(
    ("name", "dataset", "pick"),
    [
        ("testcomplex_4.2c_SOL2", None, lambda path: loadmat(path)["testcomplex"]),
        ("testmatrix_6.1_SOL2", None, lambda path: loadmat(path)["testmatrix"]),
        ("testhdf5_7.4_GLNX86", None, lambda path: [np.pi / 4 * np.arange(9)]),
        ("some_functions", "b", lambda path: loadmat(path)["b"]),
        ("testcellnest_7.4_GLNX86", "testcellnest{2}{3}{2}", lambda path: [[5]]),
        ("teststructarr_7.4_GLNX86", "teststructarr(1).two", lambda path: [[2]]),
    ],
)
def test_files_that_matlab_wrote(name, dataset, pick):
    with open_file(path := WRITTEN_BY_MATLAB / f"{name}.mat", Settings(dataset=dataset)) as stored:
        assert_array_equal(stored.read(stored.whole), pick(path))


@given(levels=st.lists(st.sampled_from(["cell", "struct", "structs"]), max_size=4), newer=st.booleans())
def test_frames_are_found_at_any_depth(tmp_path_factory, holograms, levels, newer):
    value = holograms
    for level in levels:
        value = {"cell": cell([1.0, value]), "struct": {"x": value}, "structs": structs(x=[2.0, value])}[level]
    (save_v73 if newer else savemat)(path := tmp_path_factory.mktemp("deep") / "a.mat", {"run": value})
    with open_file(path, Settings()) as stored:
        assert_array_equal(stored.read(stored.whole), holograms)
