import numpy as np
import pytest

from napari_clamp.simulation import SAMPLES, SimulationOptions, Surface, sample
from napari_clamp.simulation.challenges import challenge
from napari_clamp.simulation.faults import ARM_MISMATCH, draw_errors
from napari_clamp.simulation.holography import record
from napari_clamp.simulation.options import FAULTS
from napari_clamp.simulation.samples import CLEAN_SAMPLES, PAPER_CAMERA

N, FRAMES, RADIUS = 32, 16, 8
BINS = np.arange(-RADIUS, RADIUS + 1)
DISK = np.hypot(BINS[:, None], BINS) < RADIUS


def errors(frames=FRAMES, **options):
    return draw_errors(SimulationOptions(**options), frames, BINS, RADIUS)


def pupils(recording):
    return np.fft.fft2(recording.frames.astype(float))[..., BINS[:, None] + N // 4, BINS + N // 4] * DISK


def likeness(one, other):
    return np.vdot(one, other).real / (np.linalg.norm(one) * np.linalg.norm(other))


def point(depth, **options):
    """One scatterer, at a share of the depth range."""
    reflectivity = np.zeros((2 * N, 2 * N))
    reflectivity[30, 34] = 1
    scene = [Surface(np.full(reflectivity.shape, depth), reflectivity)]
    return pupils(record(scene, PAPER_CAMERA.resized(N, FRAMES), SimulationOptions(snr=40, **options), "point"))


@pytest.mark.parametrize("apart", [2, 4, 6])
def test_turbulence_has_kolmogorovs_structure_function(apart):
    """By second differences, which do not see the tilt of eddies wider than the screen: they give 4 D(r) - D(2r)."""
    screens, r0 = errors(turbulence=5, looks=256).screens, 2 * RADIUS / 5
    expected = 6.88 * (4 - 2 ** (5 / 3)) * (apart / r0) ** (5 / 3)
    for lines in (screens, screens.swapaxes(1, 2)):
        second = lines[..., 2 * apart :] - 2 * lines[..., apart:-apart] + lines[..., : -2 * apart]
        assert np.mean(second**2) == pytest.approx(expected, rel=0.12)


def test_turbulence_has_nolls_variance_and_is_new_in_each_look():
    screens = errors(turbulence=8, looks=256).screens[:, DISK]
    planes = np.stack([np.ones(DISK.sum()), *np.nonzero(DISK)], axis=1)
    rest = screens - screens @ np.linalg.pinv(planes).T @ planes.T
    assert np.mean(rest**2) == pytest.approx(0.134 * 8 ** (5 / 3), rel=0.12)
    assert abs(likeness(rest[1:], rest[:-1])) < 0.08


def test_each_fault_has_the_size_asked_for():
    shake = errors(64, vibration=0.7).pistons
    assert shake.std() == pytest.approx(0.7) and np.diff(shake).std() < 0.7 * shake.std()
    assert abs(np.exp(1j * np.diff(errors(64, hops=True).pistons)).mean()) < 0.1
    lens = errors(aberration=1.3).screens
    assert lens[0, DISK].std() == pytest.approx(1.3) and (lens == lens[0]).all()
    bend = errors(bend=0.6).bend
    assert abs(bend).max() == pytest.approx(0.6) and np.polyfit(range(FRAMES), bend, 1) == pytest.approx([0, 0])


def test_faults_turn_the_phase_and_leave_the_speckle_as_it_was():
    faults = {"vibration": 1, "hops": True, "aberration": 1, "turbulence": 3, "drift": 2}
    clean, faulty = (challenge("dome", N, looks=3, light="bright", **given) for given in ({}, faults))
    drawn = errors(looks=3, **faults)
    turned = pupils(clean) * np.exp(1j * (drawn.pistons[..., None, None] + drawn.screens[:, None]))
    assert likeness(turned, pupils(faulty)) > 0.99 and abs(likeness(pupils(clean), pupils(faulty))) < 0.2
    np.testing.assert_array_equal(faulty.truth, clean.truth)


def test_no_fault_changes_anothers_draw():
    both = errors(vibration=1, turbulence=3)
    np.testing.assert_array_equal(both.pistons, errors(vibration=1).pistons)
    np.testing.assert_array_equal(both.screens, errors(turbulence=3).screens)


@pytest.mark.parametrize("depth", [0.1, 0.8])
def test_a_bend_turns_a_point_by_its_whole_path(depth):
    turn = np.exp(-2j * np.pi * errors(bend=0.4).bend * (ARM_MISMATCH + depth))
    assert likeness(point(depth, looks=1) * turn[:, None, None], point(depth, looks=1, bend=0.4)) > 0.99


def test_drift_moves_a_point_by_so_many_voxels():
    field = point(0.5, looks=12, drift=2)
    lines = [field.swapaxes(1, axis) for axis in (1, 2, 3)]
    slopes = np.angle([np.sum(line[:, 1:] * line[:, :-1].conj(), axis=(1, 2, 3)) for line in lines])
    places = np.unwrap(slopes) * N / (2 * np.pi)
    assert np.sqrt(places.var(axis=1).mean()) == pytest.approx(2, rel=0.03)


def test_the_shaky_sample_is_the_train_with_faults_that_options_overrule():
    small, own = {"size": N, "looks": 2}, SAMPLES["shaky"].faults
    shaky, still = sample("shaky", **small), sample("shaky", **small, **dict.fromkeys(FAULTS, 0))
    np.testing.assert_array_equal(shaky.frames, sample("train", **small, **own).frames)
    np.testing.assert_array_equal(still.frames, sample("train", **small).frames)
    assert not np.array_equal(shaky.frames, still.frames)
    np.testing.assert_array_equal(sample(still.sample.scene, **still.sample.options).frames, still.frames)
    assert CLEAN_SAMPLES == ("train", "nut", "car", "chart")


def test_with_no_faults_no_bit_of_the_field_is_changed():
    """Each error multiplies the field, by exactly 1. The shipped recording holds the rest of the simulator still."""
    assert not any(error.any() for error in errors())
