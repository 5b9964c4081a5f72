import csv
import re
from pathlib import Path

import pytest
import trimesh

from napari_clamp import reconstruct
from napari_clamp.analysis import align, psnr
from napari_clamp.simulation import sample


def test_quality_prints_the_gain_on_a_sample_and_on_a_mesh_and_their_mean(cli):
    trimesh.creation.box().export("[my]_box.stl")
    ended = cli("study", "quality", "--size", 32, "--scenes", "nut", "[my]_box.stl")
    assert ended.status == 0, ended.err
    rows = list(csv.DictReader(Path("quality-study/quality.csv").read_text("utf-8-sig").splitlines()))
    assert [row["Scene"] for row in rows] == ["nut (simulated)", "[my]_box (simulated)", "Mean"]
    nut, box, mean = (float(row["Gain (dB)"]) for row in rows)

    recording = sample("nut", size=32)
    volumes = (reconstruct(recording, **changes).volume for changes in ({}, {"method": "speckle-average"}))
    default, baseline = (psnr(align(volume, recording.truth), recording.truth) for volume in volumes)
    assert nut == pytest.approx(default - baseline, abs=0.01)
    assert mean == pytest.approx((nut + box) / 2, abs=0.01)
    assert float(re.search(r"\| Mean .* (\S+) \|\n", ended.out)[1]) == pytest.approx(mean, abs=0.01)
    assert r"| \[my]\_box (simulated) |" in ended.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["quality", "--scenes", "train", "missing.stl", "--size", 32], "missing.stl: there is no such file"),
        (["quality", "--size", 4], "size"),
        (["trust", "--scenes", "train"], "--scenes is for the quality study"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_solved_or_written(cli, words, cause):
    assert cli("study", *words).refused(cause)
    assert not list(Path().iterdir())


def test_the_readme_quotes_the_mean_of_the_quality_table_and_its_command():
    root = Path(__file__).parents[2]
    readme, page = ((root / name).read_text("utf-8") for name in ("README.md", "docs/networks.md"))
    mean = float(re.search(r"\| Mean \|.* (\S+) \|\n", page)[1])
    headline = re.search(r"- \*\*\+([\d.]+) dB\*\*(.*?)\n- ", readme, re.DOTALL)
    assert float(headline[1]) == pytest.approx(mean, abs=0.051)
    assert "`napari-clamp study quality`" in headline[2]
