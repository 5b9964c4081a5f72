"""Parts of complex values, compound types, and attributes that change what a value means."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file, savemat

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError
from napari_clamp.files import load


def write_hdf5(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array).attrs.update(attributes)
    return path


@pytest.mark.parametrize(
    ("suffix", "real", "imaginary"),
    [
        (".mat", "Yr", "Yi"),
        (".mat", "realPart", "imagPart"),
        (".npz", "I", "Q"),
        (".npz", "Re_field", "Im_field"),
        (".npz", "frames_real", "frames_imaginary"),
        (".h5", "pupil/real", "pupil/imag"),
        (".h5", "re/data", "im/data"),
        (".h5", "in_phase", "quadrature"),
    ],
)
def test_parts_under_their_usual_names(tmp_path, pupils, suffix, real, imaginary):
    write = {".mat": savemat, ".npz": lambda path, arrays: np.savez(path, **arrays), ".h5": write_hdf5}[suffix]
    write(path := tmp_path / f"a{suffix}", {imaginary: pupils.imag, real: pupils.real})
    recording = load(path)
    assert_array_equal(recording.frames, pupils, strict=True)
    assert "real and imaginary parts" in recording.notes[0]
    alone = load(path, Settings(dataset=real))
    assert_array_equal(alone.frames, pupils.real)
    assert "one part" in alone.notes[0]


def test_parts_for_each_look(tmp_path, pupils):
    arrays = {f"look{n}_{part}": getattr(pupils[n], part) for n in range(3) for part in ("real", "imag")}
    assert_array_equal(load(write_hdf5(tmp_path / "a.h5", arrays), Settings(dataset="look*")).frames, pupils)


def test_parts_in_two_files(tmp_path, pupils):
    np.save(tmp_path / "scan_re.npy", pupils.real)
    np.save(tmp_path / "scan_im.npy", pupils.imag)
    assert_array_equal(load(tmp_path).frames, pupils)


@pytest.mark.parametrize("axis", [0, 4])
def test_parts_on_a_fifth_axis(tmp_path, pupils, axis):
    np.save(path := tmp_path / "a.npy", np.stack([pupils.real, pupils.imag], axis))
    assert_array_equal(load(path).frames, pupils)


def test_a_reference_and_an_intensity_are_not_parts(tmp_path, holograms):
    savemat(path := tmp_path / "a.mat", {"R": holograms[0, 0] * 1.0, "I": holograms[0, 1] * 1.0})
    with pytest.raises(AmbiguousInputError, match="several arrays"):
        load(path)


@pytest.mark.parametrize(("real", "imaginary"), [("I", "Q"), ("r", "i"), ("Real", "Imaginary"), ("re", "im")])
@pytest.mark.parametrize("suffix", [".h5", ".npy"])
def test_a_compound_of_integer_parts_in_either_order(tmp_path, pupils, suffix, real, imaginary):
    values = (pupils * 20).round()
    records = np.rec.fromarrays([values.imag, values.real], [(imaginary, ">i2"), (real, ">i2")])
    (np.save if suffix == ".npy" else lambda *saved: write_hdf5(saved[0], {"a": records}))(
        tmp_path / f"a{suffix}", records
    )
    assert_array_equal(load(tmp_path / f"a{suffix}").frames, values)


def test_records_of_a_time_stamp_and_a_frame(tmp_path, holograms):
    records = np.zeros(24, [("time", "f8"), ("image", "u1", (40, 48))])
    records["image"] = holograms.reshape(24, 40, 48)
    np.save(tmp_path / "a.npy", records)
    path = write_hdf5(tmp_path / "a.h5", {"log": records})
    for source, dataset in ((path, None), (path, "log"), (path, "log/image"), (tmp_path / "a.npy", None)):
        assert_array_equal(load(source, Settings(looks=3, dataset=dataset)).frames, holograms)


@pytest.mark.parametrize("flag", ["true", np.bytes_("TRUE"), np.array([b"true"]), True])
@pytest.mark.parametrize("signed", ["<i2", ">i2"])
def test_unsigned_values_in_a_signed_type(tmp_path, holograms, flag, signed):
    values = holograms.astype("u2") * 257
    path = write_hdf5(tmp_path / "a.h5", {"a": values.astype(signed)}, _Unsigned=flag)
    assert_array_equal(load(path).frames, values, strict=True)


def test_classic_netcdf_with_a_scale_and_named_axes(tmp_path, holograms):
    with netcdf_file(path := tmp_path / "a.nc", "w") as file:
        for name, length in zip(("look", "frame", "x", "y"), (3, 8, 48, 40), strict=True):
            file.createDimension(name, length)
        variable = file.createVariable("holo", "b", ("look", "frame", "x", "y"))
        variable[:] = holograms.swapaxes(2, 3).astype("i1")
        variable._Unsigned, variable.scale_factor, variable.add_offset = "true", 0.5, 3.0
    assert_allclose(load(path).frames, holograms * 0.5 + 3)


def test_a_preview_beside_frames_that_are_not_read_is_pointed_out(tmp_path, holograms):
    np.savez(pickled := tmp_path / "a.npz", first=holograms[0, 0], scan=np.array({"frames": holograms}, object))
    with h5py.File(linked := write_hdf5(tmp_path / "a.h5", {"first": holograms[0, 0]}), "r+") as file:
        file["scan"] = h5py.ExternalLink("data.h5", "scan")
    for path in (pickled, linked):
        assert "only a preview" in (note := load(path).notes[0])
        assert "'scan'" in note
