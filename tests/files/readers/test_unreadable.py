import pytest

from napari_clamp.cli import main


@pytest.mark.parametrize(
    ("name", "contents", "cause"),
    [
        ("a.fits", b"SIMPLE  =                    T", "truncated"),
        ("a.fits.gz", b"\x1f\x8b\x08" + bytes(99), "gunzip"),
        ("a.cine", b"CI,\0" + bytes(20), "truncated"),
        ("a.seq", b"FFF\0" + bytes(9000), "not a NorPix sequence"),
        ("a.spe", b"$SPEC_ID:\nA gamma spectrum\n" * 9, "but text"),
        ("a.nc", b"CDF\x01" + b"\0\0\0\0\0\0\0\x0a\0", "truncated"),
        ("a.zarr/zarr.json", b'{"zarr_format": 3, "node_', "truncated"),
    ],
)
def test_the_command_names_the_cause_and_keeps_an_earlier_output(tmp_path, capsys, name, contents, cause):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(contents)
    (output := tmp_path / "volume.npy").write_bytes(b"earlier")
    assert main(["reconstruct", str(tmp_path / name.partition("/")[0]), "-o", str(output)]) == 2
    assert cause in capsys.readouterr().err
    assert output.read_bytes() == b"earlier"
