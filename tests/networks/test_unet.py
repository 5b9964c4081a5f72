import subprocess
import sys
from pathlib import Path

import pytest
import torch
from safetensors.torch import save_file
from torch.nn import functional

from napari_clamp.errors import InputError
from napari_clamp.networks import unet, weight_files


def test_fast_circular_padding_matches_torchs_in_value_and_gradient():
    x = torch.randn(2, 3, 1, 4, 5, generator=torch.Generator().manual_seed(0), requires_grad=True)
    plain = functional.pad(x.movedim(-1, 1), (1,) * 6, "circular").movedim(1, -1)
    fast = unet._Wrap.apply(x)
    weights = torch.arange(plain.numel()).view(plain.shape).float()
    assert torch.equal(fast, plain)
    assert torch.equal(*(torch.autograd.grad(padded, x, weights)[0] for padded in (fast, plain)))


@pytest.mark.parametrize("shape", [(8, 16, 8), (1, 10, 6), (2, 27, 9, 12)])
def test_a_volume_of_any_shape_survives_folding(shape):
    volume = torch.arange(torch.Size(shape).numel()).view(shape).float()
    blocks = unet.to_blocks(volume)
    assert all(side % 4 == 0 for side in blocks.shape[1:4])
    assert torch.equal(unet.from_blocks(blocks, volume.shape), volume)


@pytest.mark.parametrize("name", weight_files.NETWORKS)
def test_shipped_weights_say_how_they_were_made(name):
    _, notes = weight_files.read_tensors(weight_files.SHIPPED / f"{name}.safetensors")
    assert notes[name].startswith(f"napari-clamp train --network {name} --seed ")
    assert notes[name] in (Path(__file__).parents[2] / "docs" / "networks.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["guided", "denoiser"])
def test_the_3d_networks_agree_in_both_precisions(name):
    net = weight_files.load_network(name)
    features = torch.rand(1, 4, 4, 4, net.bypass.kernel.shape[1], generator=torch.Generator().manual_seed(0))
    conditions = torch.zeros(1, net.context[0].in_features)
    plain, fast = net(features, conditions), net(features.bfloat16(), conditions).float()
    assert torch.dist(plain, fast) < 0.05 * plain.norm()


def test_bfloat16_is_not_used_where_it_would_be_emulated(monkeypatch):
    monkeypatch.setenv("ONEDNN_MAX_CPU_ISA", "AVX2")
    code = "from napari_clamp.networks.precision import *; print(network_dtype(torch.device('cpu')))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "torch.float32"


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "no such weights file"),
        (lambda path: torch.save({}, path), "not a safetensors file"),
        (lambda path: save_file({"a": torch.ones(1)}, path), "another program"),
        (lambda path: weight_files.write_tensors(path, {"denoiser.a": torch.ones(1)}, {}), "no guided network"),
        (lambda path: weight_files.write_tensors(path, {"guided.a": torch.ones(1)}, {}), "another shape"),
        (lambda path: weight_files.write_tensors(path, {"guided.a": torch.ones(1) / 0}, {}), "NaNs"),
    ],
)
def test_unusable_weights_are_refused_with_the_cause(tmp_path, write, cause):
    write(tmp_path / "mine.safetensors")
    with pytest.raises(InputError, match=cause):
        weight_files.load_network("guided", tmp_path / "mine.safetensors")
