import numpy as np
import pytest
from scipy import ndimage

import napari_clamp as clamp
from napari_clamp.optics import geometry, region, volume_shape

CAMERA = clamp.Instrument(wavelength=633e-9, pixel_pitch=5e-6)


def likeness(lab, found, made):
    """The correlation of the measurement's smoothed image with the object, in the same box."""
    top, bottom, left, right = found.setup.object_box
    height, width = made.reflectivity.shape
    rows, columns = (
        np.arange(round(top * height), round(bottom * height)),
        np.arange(round(left * width), round(right * width)),
    )
    truth = made.reflectivity[np.ix_(rows % height, columns % width)]
    image = lab.image(found, (found.samples.shape[1], *truth.shape)).sum(axis=0)
    return np.corrcoef(*(ndimage.gaussian_filter(each, 2).ravel() for each in (image, truth)))[0, 1]


@pytest.mark.parametrize(
    ("distance", "centre", "size", "strength"),
    [(0.1, (0.24, -0.2), 0.2, 0.3), (0.06, (-0.3, -0.25), 0.25, 0.05), (0.25, (0.0, 0.33), 0.15, 0.8)],
)
def test_a_fresnel_hologram_needs_only_its_wavelength_and_pitch(lab, distance, centre, size, strength):
    made = lab.lensless(distance, centre, size, strength=strength)
    found = lab.measure(made.holograms, CAMERA)
    assert found.setup.plane == "pupil"
    assert found.setup.distance == pytest.approx(distance, rel=0.03)
    top, bottom, left, right = found.setup.object_box
    assert (top, bottom, left, right) == pytest.approx(
        np.repeat(centre, 2) + np.tile([-0.65, 0.65], 2) * size, abs=0.2 * size
    )
    assert likeness(lab, found, made) > 0.9
    assert found.noise_variance == pytest.approx(4, rel=0.6)
    (_, dy, dx), unit = geometry(found, volume_shape(found, 2))
    assert unit == "m"
    assert (dy, dx) == pytest.approx([633e-9 * distance / (256 * 5e-6) / 2] * 2, rel=0.04)


def test_with_no_instrument_it_is_focused_all_the_same(lab):
    made = lab.lensless()
    found = lab.measure(made.holograms)
    assert likeness(lab, found, made) > 0.9
    assert geometry(found, volume_shape(found, 2)).unit == "voxel"
    assert any("the wavelength and the pixel pitch" in note for note in found.notes)
    with pytest.raises(clamp.InputError, match="needs the wavelength and the pixel pitch"):
        lab.measure(made.holograms, distance=0.1)


def test_a_fourier_hologram_has_no_size_until_it_is_given_the_range(lab):
    made = lab.lensless(distance=None)
    found = lab.measure(made.holograms, CAMERA)
    assert found.setup.distance is None and likeness(lab, found, made) > 0.9
    assert geometry(found, volume_shape(found, 2)).unit == "voxel"
    assert any("the range" in note for note in found.notes)
    ranged = lab.measure(made.holograms, CAMERA.model_copy(update={"range": 0.5}))
    assert geometry(ranged, volume_shape(ranged, 1)).voxel_size[2] == pytest.approx(633e-9 * 0.5 / (256 * 5e-6))
    assert any("give `instrument.range`" in note for note in lab.measure(made.holograms, CAMERA, distance=0.1).notes)


def test_the_distance_and_the_box_can_be_overruled(lab):
    made = lab.lensless()
    blurred = lab.measure(made.holograms, CAMERA, distance=0.05)
    assert (
        blurred.setup.distance == 0.05
        and likeness(lab, blurred, made) < likeness(lab, lab.measure(made.holograms), made) - 0.05
    )
    assert any("but is sharpest at" in note for note in blurred.notes)
    assert lab.measure(made.holograms, CAMERA, distance=0.05, refocus=0.05).setup.distance == pytest.approx(0.1)
    assert lab.measure(made.holograms, CAMERA, distance=0.05, refocus="auto").setup.distance == pytest.approx(
        0.1, rel=0.03
    )
    half = lab.measure(made.holograms, CAMERA, object_box=(0.1, 0.25, -0.35, -0.05))
    assert half.setup.object_box == pytest.approx((0.1, 0.25, -0.35, -0.05), abs=0.01)
    assert likeness(lab, half, made) > 0.9
    twin = lab.measure(made.holograms, CAMERA, object_box=(-0.37, -0.11, 0.07, 0.33))
    assert twin.setup.distance == pytest.approx(-0.1, rel=0.03)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"object_box": (0.3, 0.1, 0, 0.2)}, "does not fit the spectrum"),
        ({"object_box": (10, 90, 10, 90)}, "in cycles per pixel"),
        ({"distance": 0.0}, "cannot be 0"),
        ({"distance": 0.1, "plane": "image"}, "are for lensless holograms"),
        ({"plane": "pupil", "pupil": (0.25, 0.25, 0.1)}, "takes `object_box`"),
        ({"subapertures": 16}, "no room for 16 x 16"),
    ],
)
def test_settings_that_cannot_hold_are_refused(lab, settings, cause):
    with pytest.raises(clamp.InputError, match=cause):
        lab.measure(lab.lensless().holograms, CAMERA, **settings)


def test_a_chirp_gives_depth(lab):
    made = lab.lensless(shape=(128, 128), distance=0.05, size=0.25, looks=2, frames=16)
    pattern = np.random.default_rng(0).normal(0, 12, (128, 128))
    found = lab.measure(made.holograms + pattern, CAMERA, center_depth=False)
    assert found.setup.distance == pytest.approx(0.05, rel=0.03) and likeness(lab, found, made) > 0.9
    profile = lab.image(found).sum(axis=(1, 2))
    assert profile[3:9].sum() > 0.9 * profile.sum()  # the letter lies from 0.2 to 0.5 of the way


def test_a_complex_field_on_the_sensor_is_focused_too(lab):
    made = lab.lensless()
    found = lab.measure(made.field, CAMERA, distance=0.1)
    assert found.setup.object_box == (-0.5, 0.5, -0.5, 0.5) and likeness(lab, found, made) > 0.9


def test_subapertures_trade_detail_for_speckle_over_the_same_field(lab):
    made = lab.lensless(shape=(256, 256), size=0.3, centre=(0.27, 0.27))
    whole, tiles = (lab.measure(made.holograms, CAMERA, subapertures=count) for count in (1, 3))
    assert len(tiles.samples) == 9 and likeness(lab, tiles, made) > 0.9
    assert tiles.field_of_view == whole.field_of_view
    errors = [np.abs(np.diff(lab.image(each)[0], axis=0)).mean() / lab.image(each).mean() for each in (whole, tiles)]
    assert errors[1] < 0.6 * errors[0]


def test_a_region_keeps_its_scale(lab):
    found = lab.measure(lab.lensless().holograms, CAMERA)
    part = region(found, (0, 0.5, 0.5, 1))
    assert part.aperture.sum() == pytest.approx(found.aperture.sum() / 4, rel=0.1)
    assert part.field_of_view == pytest.approx(np.divide(found.field_of_view, 2), rel=0.02)
    inside = lab.image(found, (1, 100, 100))[0, :50, 50:]
    assert np.corrcoef(lab.image(part, (1, 50, 50)).ravel(), inside.ravel())[0, 1] > 0.9


def test_the_default_despeckles_one_hologram(lab):
    made = lab.lensless(shape=(256, 256), size=0.3, centre=(0.27, 0.27))
    results = [clamp.reconstruct(made.holograms[0, 0], **changes) for changes in ({"method": "speckle-average"}, {})]
    stems = [each.volume[0, 50:130, 30:50] for each in results]
    assert stems[0].std() > 0.9 * stems[0].mean()
    assert stems[1].std() < 0.4 * stems[1].mean()


@pytest.mark.parametrize("kind", ["filling", "slope", "glints"])
@pytest.mark.parametrize("frames", [1, 8])
def test_an_image_is_not_taken_for_a_lensless_hologram(lab, kind, frames):
    found = lab.measure(lab.record(kind, (128, 128), looks=1, frames=frames, pupil=(0.25, 0.25, 0.15)).holograms)
    assert found.setup.plane == "image"
    assert any("plane='pupil'" in note for note in found.notes) == (kind == "filling" and frames == 1)


def test_a_measured_horse(shared_data):
    result = clamp.reconstruct(shared_data / "holograms" / "horse.bmp", instrument=CAMERA, method="speckle-average")
    # A plain Fresnel transform resolves the hairs of its mane from 0.58 to 0.63 m.
    assert 0.58 < result.setup.distance < 0.63
    # Its shoulder reaches the edge of the spectrum.
    assert result.setup.object_box == pytest.approx((-0.45, -0.06, -0.52, -0.05), abs=0.05)
    assert result.setup.subapertures == 2 and result.geometry.unit == "m"
