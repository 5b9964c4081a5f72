import pytest
import torch

from napari_clamp.networks import tiles
from napari_clamp.networks.architectures import guided_network
from napari_clamp.networks.unet import from_blocks, to_blocks
from napari_clamp.solver.priors.guided import local_level

SHIFT = (5, 2, 7)


@pytest.mark.parametrize("shape", [(8, 16, 24), (3, 27, 10)])
def test_every_tile_together_gives_what_the_whole_volume_does(monkeypatch, shape):
    monkeypatch.setattr(tiles, "TILES_A_THREAD", 2)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network, volumes, conditions = guided_network().requires_grad_(False), torch.rand(6, *shape), torch.rand(1, 10)
    every = tiles.Tiles(torch.ones(shape), 0, SHIFT)
    whole = torch.cat([to_blocks(volume.roll(SHIFT, (0, 1, 2))) for volume in volumes], -1)
    stacked = torch.cat([every.gather(volume, 0.0) for volume in volumes], -1)

    def unshifted(blocks):
        return from_blocks(blocks, volumes[0].shape).roll([-by for by in SHIFT], (0, 1, 2))

    found = every.scatter(network(stacked, conditions, every.convolve)[..., :8])
    torch.testing.assert_close(found, unshifted(network(whole, conditions)[..., :8]), rtol=0, atol=2e-5)
    level = every.scatter(every.local_maximum(stacked.mean(-1, keepdim=True)).expand(-1, -1, -1, -1, 8))
    torch.testing.assert_close(level, unshifted(local_level(whole).expand(-1, -1, -1, -1, 8)))


@pytest.mark.parametrize("place", [(0, 0, 0), (3, 13, 17), (26, 31, 19), (9, 7, 26)])
def test_the_tiles_hold_the_margin_round_a_voxel_and_little_more(place):
    wanted = torch.zeros(27, 32, 36)
    wanted[place] = 1
    some = tiles.Tiles(wanted, 2, SHIFT)
    held = some.scatter(some.gather(torch.ones_like(wanted), 7.0))
    assert held.roll([2 - at for at in place], (0, 1, 2))[:5, :5, :5].eq(1).all()
    assert held.sum() <= 8 * 8**3
