"""Files that other people's programs wrote."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError
from napari_clamp.files import load


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("horse.bmp", (1024, 1280)),
        ("plus3cm.tif", (1024, 1224)),
        ("rbc.jpg", (1023, 1023)),
        ("fly_nontelecentric.png", (1024, 1024)),
    ],
)
def test_a_real_hologram_is_one_frame(shared_data, name, size):
    recording = load(shared_data / "holograms" / name)
    assert (recording.frames.shape, recording.frames.dtype, recording.notes) == ((1, 1, *size), np.uint8, ())


def test_a_hologram_beside_its_background_is_asked_about(shared_data):
    path = shared_data / "holograms" / "hologram_cell.npz"
    with pytest.raises(AmbiguousInputError) as caught:
        load(path)
    assert caught.value.choices == ("data", "bg_data")
    with np.load(path) as archive:
        assert_array_equal(load(path, Settings(dataset="data")).frames[0, 0], archive["data"])


def test_matlab_counts_down_its_columns(shared_data):
    frames = load(shared_data / "files" / "test3dmatrix_7.4_GLNX86.mat").frames
    assert_array_equal(frames[0], np.arange(1, 25).reshape(4, 3, 2).transpose(0, 2, 1))


@pytest.mark.parametrize("name", ["matjl_v7_array.mat", "matjl_v73_array.mat"])
def test_both_matlab_versions_give_the_same_axes(shared_data, name):
    def read(dataset):
        return load(shared_data / "files" / name, Settings(dataset=dataset)).frames

    assert_array_equal(read("a1x2"), [[[[1, 2]]]])
    assert_array_equal(read("a2x2x2"), [[[[1, 3], [4, 2]], [[1, 2], [3, 4]]]])


def test_matlab_complex_values(shared_data):
    frames = load(shared_data / "files" / "testcomplex_7.4_GLNX86.mat").frames
    np.testing.assert_allclose(frames[0, 0, 0], np.exp(1j * np.pi / 4 * np.arange(9)), atol=1e-12)
    frames = load(shared_data / "files" / "matjl_v73_complex.mat").frames
    assert_array_equal(frames[0, 0], [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]])


@pytest.mark.parametrize("name", ["imagej_test_still_stack.tif", "pims_stuck.tif"])
def test_every_page_of_a_real_tiff_is_a_frame(shared_data, name):
    path = shared_data / "files" / name
    assert_array_equal(load(path).frames, tifffile.imread(path)[None])
