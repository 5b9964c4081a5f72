"""Self-calibration in the commands and in batches."""

import csv
import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest

import napari_clamp as clamp
from napari_clamp import files
from napari_clamp.cli import calibrating
from napari_clamp.pipeline import calibration, reconstruction
from napari_clamp.pipeline.batch import jobs
from napari_clamp.pipeline.compare import comparison
from napari_clamp.pipeline.measurement import measure

AVERAGE = ("--method", "speckle-average", "--q", 1)
CHIRP = 4 * np.arange(8.0) + [0.4, 0, -0.4, 0, 0, -0.4, 0, 0.4]  # it bends by a tenth of a step


@pytest.fixture(scope="module")
def hopping():
    return clamp.sample("train", size=32, frames=8, looks=3, light="bright", hops=True)


@pytest.fixture
def shaky(hopping):
    np.save("shaky.npy", hopping.frames)
    return "shaky.npy"


@pytest.fixture
def calibrations(monkeypatch):
    """The name of each measurement, as it is calibrated."""
    names = []

    def counted(measurement, *arguments, **options):
        names.extend([measurement.name] * (measurement.calibration is None))
        return calibration.calibrated(measurement, *arguments, **options)

    for module in (calibrating, comparison, jobs, reconstruction):
        monkeypatch.setattr(module, "calibrated", counted)
    return names


def column(name):
    with Path("out/summary.csv").open(encoding="utf-8-sig") as table:
        return [row[name] for row in csv.DictReader(table)]


def as_before_calibration(path):
    with h5py.File(path, "r+") as file:
        settings = json.loads(file.attrs["settings"])
        for name in ("calibrate", "frequencies", "fixed_calibration"):
            del settings[name]
        file.attrs["settings"] = json.dumps(settings)
        del file["calibration"]


def test_inspect_and_reconstruct_report_the_same_and_the_result_keeps_it(cli, shaky, calibrations):
    found = cli("inspect", shaky, "--json", "--q", 1).json
    assert found["calibration"]["pistons"]["status"] == "applied"
    assert found["calibration"]["drift"] == {"status": "absent", "size": None, "unit": "voxels rms"}
    ended = cli("reconstruct", shaky, "-o", "a.clamp", "--json", *AVERAGE)
    assert ended.json["calibration"] == found["calibration"]
    assert ended.err.index("Calibrating [") < ended.err.index("Reconstructing [")
    assert [ended.err.count(note) for note in found["notes"]] == [1] * len(found["notes"])
    assert cli("inspect", "a.clamp", "--json").json["calibration"] == found["calibration"]
    row = f"Pistons {found['calibration']['pistons']['size']:.1f} rad rms, corrected"
    assert row in " ".join(cli("inspect", "a.clamp").out.split())
    assert calibrations == ["shaky"] * 2


def test_inspect_needs_no_torch_with_calibration_off(process, scan):
    ended = process("inspect", scan, "--calibrate", "off", before="import sys; sys.modules['torch'] = None")
    assert "Calibration off" in " ".join(ended.out.split()), ended.err


def test_a_comparison_calibrates_once(cli, shaky, hopping, calibrations):
    words = ["--methods", "speckle-average", "--q", 1, 1.5, "--calibrate", "pistons"]
    ended = cli("compare", shaky, "-o", "out", "--json", *words)
    assert [run["calibration"]["pistons"]["status"] for run in ended.json["runs"]] == ["applied"] * 2
    assert "Calibrating [" in ended.err
    settings = clamp.Settings(calibrate="off")
    list(comparison.compare(measure(hopping, settings), ["speckle-average"], [1, 1.5], settings))
    assert calibrations == ["shaky", hopping.name]


def test_a_saved_calibration_does_what_the_frequencies_did(cli, scan):
    np.savetxt("chirp.txt", CHIRP)
    words = ["reconstruct", scan, "--calibrate", "off", *AVERAGE]
    assert cli(*words, "--frequencies", "chirp.txt", "-o", "a.npy", "-o", "a.calibration").status == 0
    bend = cli("inspect", "a.calibration", "--json").json["calibration"]["bend"]
    assert bend == {"status": "given", "size": pytest.approx(0.1), "unit": "steps"}
    assert cli(*words, "--fixed-calibration", "a.calibration", "-o", "b.npy").status == 0
    assert cli(*words, "-o", "plain.npy").status == 0
    bent, tolerance = np.load("a.npy"), 1e-4 * np.load("a.npy").max()
    np.testing.assert_allclose(np.load("b.npy"), bent, atol=tolerance)
    assert not np.allclose(np.load("plain.npy"), bent, atol=tolerance)
    assert cli(*words, "--fixed-calibration", "a.calibration", "-o", "a.calibration").refused("is the input")


def test_having_no_calibration_to_save_costs_no_other_output(cli, scan):
    words = ["reconstruct", scan, "-o", "a.calibration", "-o", "a.npy", *AVERAGE]
    assert cli(*words, "--calibrate", "off").refused("nothing to save", "--calibrate auto")
    assert not Path("a.npy").exists()
    assert cli(*words).refused("no bend or aberration", "Wrote a.npy")
    assert [Path(name).exists() for name in ("a.npy", "a.calibration")] == [True, False]


def test_a_result_from_before_calibration_runs_again_as_it_was_made(cli, shaky):
    cli("reconstruct", shaky, "-o", "old.clamp", "--calibrate", "off", *AVERAGE)
    as_before_calibration("old.clamp")
    old = clamp.load_result("old.clamp")
    assert cli("inspect", "old.clamp", "--json").json["calibration"] is None
    cli("reconstruct", "old.clamp", "-o", "again.npy")
    np.testing.assert_array_equal(np.load("again.npy"), old.volume)
    cli("reconstruct", "old.clamp", "-o", "sharp.npy", "--calibrate", "auto")
    assert np.load("sharp.npy").max() > 1.2 * old.volume.max()


@pytest.mark.parametrize("name", ["result-1.clamp", "batch-1/results/sound.clamp"])
def test_the_first_releases_results_have_calibration_off(name):
    assert clamp.load_settings(Path(__file__).parents[1] / "files" / "versions" / name).calibrate == "off"


def test_a_batch_from_before_calibration_redoes_only_what_is_now_corrected(cli, scan, shaky, calibrations):
    words = ["batch", scan, shaky, "-o", "out", *AVERAGE]
    cli(*words, "--calibrate", "off")
    for name in ("scan", "shaky"):
        as_before_calibration(f"out/{name}.clamp")
    cli(*words, "--calibrate", "off")
    assert (column("status"), column("calibration")) == (["skipped"] * 2, ["off"] * 2)
    calibrations.clear()
    cli(*words)
    assert (column("status"), calibrations) == (["skipped", "done"], ["scan", "shaky"])
    sound, corrected = column("calibration")
    assert sound == "none found" and corrected.startswith("pistons ")
    calibrations.clear()
    cli("batch", shaky, "-o", "out", *AVERAGE)
    assert (column("status"), column("calibration"), calibrations) == (["skipped"], [corrected], [])
    assert Path("out/summary.csv").read_text("utf-8-sig").splitlines()[0].count(",notes,error,calibration")


@pytest.mark.parametrize("flag", ["--frequencies", "--fixed-calibration"])
def test_a_job_is_redone_when_an_older_file_takes_the_place_of_its_own(cli, scan, flag):
    words = ["--calibrate", "off", *AVERAGE]
    for name, chirp in (("other", 2 * CHIRP - 4 * np.arange(8)), ("first", CHIRP)):
        np.savetxt(name, chirp)
        if flag == "--fixed-calibration":
            files.save_calibration(
                clamp.reconstruct(scan, calibrate="off", frequencies=name, method=AVERAGE[1]).calibration, name
            )
    os.utime("other", (1e9, 1e9))
    for status, size in (("done", 0.1), ("skipped", 0.1), ("done", 0.2)):
        if size == 0.2:
            Path("other").replace("first")
        cli("batch", scan, "-o", "out", flag, "first", *words)
        assert (column("status"), column("calibration")) == ([status], [f"bend {size:.2f} steps, given"])


def test_a_batch_exports_a_calibration_only_where_there_is_one(cli, scan):
    np.save("chirp.npy", CHIRP)
    words = [
        "batch",
        "*.npy",
        "-o",
        "out",
        "--format",
        "calibration",
        "--format",
        "csv",
        "--calibrate",
        "off",
        *AVERAGE,
    ]
    assert cli(*words, "--frequencies", "chirp.npy").status == 0
    assert column("output") == ["scan.clamp"]
    Path("chirp.npy").unlink()
    assert cli(*words, "--fixed-calibration", "out/scan.calibration").refused("would write over")
    Path("out/scan.csv").unlink()
    assert cli(*words).status == 0
    assert "no bend or aberration" in column("notes")[0]
    assert [Path(f"out/scan{suffix}").exists() for suffix in (".csv", ".calibration")] == [True, False]
    assert cli("batch", scan, "-o", "more", "--fixed-calibration", "out/scan.clamp").refused("no bend or aberration")
