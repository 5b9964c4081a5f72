import numpy as np
import pytest

from napari_clamp.analysis import confidence_map, line_profile, maps, return_level
from napari_clamp.model import Geometry


def slab(value=1.0):
    volume = np.zeros((8, 32, 32), np.float32)
    volume[3, 8:24, 8:24] = value
    return volume


def test_depth_is_found_between_voxels_and_blank_elsewhere():
    volume = slab(0.75) + np.roll(slab(0.25), 1, axis=0)
    volume[5, 0, 0] = 0.05
    depth, reflectivity = maps(volume, Geometry((0.1, 1, 1), "m"), 0.1)
    np.testing.assert_allclose(depth[8:24, 8:24], 0.325)
    assert np.isfinite(depth).sum() == 16 * 16
    assert reflectivity[10, 10] == 0.75


@pytest.mark.parametrize("depth_voxels", [1, 2, 8])
def test_thin_and_empty_volumes_have_maps(depth_voxels):
    volume = np.zeros((depth_voxels, 4, 4), np.float32)
    assert return_level(volume, 0.1) == 0
    assert np.isnan(maps(volume, Geometry(), 0)[0]).all()
    volume[0, 1, 1] = 1
    assert maps(volume, Geometry(), 0.1)[0][1, 1] == 0


def test_neither_glints_nor_empty_space_set_the_return_level():
    glinting, lone = slab(), np.zeros((8, 128, 128))
    glinting[3, 10:13, 10:13] = 100
    lone[2, 5, 5] = 1
    assert return_level(glinting, 0.1) == return_level(lone, 0.1) == pytest.approx(0.1)
    assert return_level(glinting, 0.1, floor=0.4) == 0.4


def test_a_profile_is_in_the_geometrys_unit():
    y, x = np.indices((10, 10))
    distance, values = line_profile(2.0 * y + x, (1, 1), (4, 5), Geometry((9, 2, 2), "m"))
    np.testing.assert_allclose(distance, np.linspace(0, 10, 6))
    np.testing.assert_allclose(values, np.linspace(3, 13, 6))


def test_a_profile_is_blank_only_where_the_map_is():
    _, values = line_profile(np.array([[1, np.nan, 3.0]]), (0, -1), (0, 3), Geometry())
    np.testing.assert_array_equal(values, [np.nan, 1, np.nan, 3, np.nan])


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_confidence_is_low_where_the_halves_disagree(scale):
    first, second = slab(scale), slab(scale)
    second[:, :, 16:] = np.roll(second[:, :, 16:], 2, axis=0)
    confidence = confidence_map(first, first, second, 0.1 * scale)
    assert confidence[16, 8] == pytest.approx(1, abs=0.01)
    assert confidence[16, 20] == pytest.approx(1 / 3, abs=0.03)
    assert np.isnan(confidence[0, 0])
