import dataclasses
from pathlib import Path

import h5py
import numpy as np
import pytest

from napari_clamp import files
from napari_clamp.errors import InputError
from napari_clamp.model import Finding

KEPT = Path(__file__).parent / "versions"


def test_a_result_keeps_all_of_it_and_its_own_file_the_fixed_part(tmp_path, result, calibration, assert_same):
    whole = dataclasses.replace(result, calibration=calibration)
    for name in ("a.clamp", "a.calibration"):
        files.save_result(whole, tmp_path / name)
        assert_same(files.load_calibration(tmp_path / name), files.load_calibration(KEPT / "bench-1.calibration"))
    assert_same(files.load_result(tmp_path / "a.clamp"), whole)


def test_a_bend_alone_is_saved(tmp_path, calibration):
    files.save_calibration(dataclasses.replace(calibration, aberration=None), path := tmp_path / "a.calibration")
    loaded = files.load_calibration(path)
    assert (loaded.findings, loaded.aberration) == ((("bend", "given"),), None)
    np.testing.assert_array_equal(loaded.bend, calibration.bend)


@pytest.mark.parametrize(("status", "cause"), [("absent", "neither was corrected"), ("off", "switched off")])
def test_one_with_no_fixed_part_is_neither_saved_nor_loaded(tmp_path, result, calibration, status, cause):
    findings = (Finding("pistons", "applied"), Finding("bend", status), Finding("aberration", status))
    passing = dataclasses.replace(calibration, findings=findings, bend=None, aberration=None)
    with pytest.raises(InputError, match=f"no bend or aberration to save.*{cause}"):
        files.save_calibration(passing, tmp_path / "a.calibration")
    assert list(tmp_path.iterdir()) == []
    files.save_result(dataclasses.replace(result, calibration=passing), tmp_path / "a.clamp")
    with pytest.raises(InputError, match=f"a.clamp: has no bend or aberration.*{cause}"):
        files.load_calibration(tmp_path / "a.clamp")


@pytest.mark.parametrize(
    ("load", "name", "cause"),
    [
        (files.load_calibration, "result-1.clamp", "before there was self-calibration"),
        (files.load_calibration, "recording-1.h5", "neither a saved calibration nor a result"),
        (files.load_calibration, "settings-1.toml", "neither a saved calibration nor a result"),
        (files.load_calibration, "absent.calibration", "no such file"),
        (files.load, "bench-1.calibration", "not a recording.*fixed_calibration"),
    ],
)
def test_one_kind_of_file_is_not_taken_for_another(load, name, cause):
    with pytest.raises(InputError, match=cause):
        load(KEPT / name)


@pytest.mark.parametrize("bend", [np.zeros(4), np.zeros((5, 1)), np.full(5, np.nan)])
def test_arrays_that_do_not_fit_together_are_damage(tmp_path, calibration, bend):
    files.save_calibration(calibration, path := tmp_path / "a.calibration")
    with h5py.File(path, "r+") as file:
        del file["calibration/bend"]
        file["calibration/bend"] = bend
    with pytest.raises(InputError, match=r"damaged.*its bend"):
        files.load_calibration(path)
