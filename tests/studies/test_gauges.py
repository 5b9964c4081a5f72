import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from napari_clamp.simulation.challenges import BAR_WIDTHS, SHEET_GAPS, challenge
from napari_clamp.studies import gauges


def truth_of(name):
    return challenge(name, 64, looks=1).truth


@pytest.mark.parametrize("power", [1, 2])
def test_patch_ratios_show_a_nonlinear_response(power):
    truth = truth_of("patches")
    volume = truth * truth.sum(axis=0) ** (power - 1)
    assert gauges.patch_ratios(7 * volume, truth) == pytest.approx([1, 0.5**power, 0.1**power], rel=1e-3)


def test_blur_takes_the_contrast_of_the_finest_bars_first():
    truth = truth_of("bars")
    assert gauges.bar_contrasts(3 * truth, truth) == pytest.approx([1] * len(BAR_WIDTHS))
    blurred = gauges.bar_contrasts(gaussian_filter1d(truth, 1.0, axis=2), truth)
    assert blurred == sorted(blurred)
    # A Gaussian of unit width passes exp(-2 pi^2 / period^2) of a wave, here of period 4.
    assert blurred[2] == pytest.approx(np.exp(-2 * np.pi**2 / 16), abs=0.01)


def test_blurred_sheets_merge_below_twice_the_blur():
    truth = truth_of("sheets")
    assert min(gauges.sheet_dips(truth)) == 1
    dips = gauges.sheet_dips(gaussian_filter1d(truth, 1.5, axis=0))
    assert dips[:3] == [0, 0, 0]
    assert gauges.least_resolved(SHEET_GAPS, dips, gauges.RAYLEIGH_DIP) == 4


def test_one_sheet_or_none_is_never_told_apart():
    truth = truth_of("sheets")
    truth[33:] = 0
    assert max(gauges.sheet_dips(truth)) == max(gauges.sheet_dips(0 * truth)) == 0
    assert np.isnan(gauges.least_resolved([1, 2], [1, 0], 0.5))


def test_stray_share_counts_only_what_is_far_from_a_surface():
    truth = np.zeros((16, 4, 4))
    truth[2] = 1
    assert gauges.stray_share(2 * truth + np.roll(truth, 2, 0) + np.roll(truth, 9, 0), truth) == 0.25
