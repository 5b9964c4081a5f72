"""The size of each network that a weight file may hold."""

from collections.abc import Callable

from torch import nn

from napari_clamp.networks.unet import UNet
from napari_clamp.networks.unet_2d import UNet2D

PASSES = 5  # of the guided network, after its first. It is told which one it is on.
PASSES_2D = 2
BLURS = (0.7, 1.4, 2.8, 5.6, 11.2)  # the deviations, in pixels, of the blurs that the 2D network reads and blends


def guided_network() -> UNet:
    return UNet(inputs=6, outputs=3, conditions=5 + PASSES, widths=(32, 64, 80))


def denoiser_network() -> UNet:
    return UNet(inputs=2, outputs=2, conditions=1, widths=(32, 48, 48))


def guided_2d_network() -> UNet2D:
    return UNet2D(inputs=6 + len(BLURS), outputs=2 + len(BLURS), conditions=4 + PASSES_2D, widths=(32, 48, 64))


NETWORKS: dict[str, Callable[[], nn.Module]] = {
    "guided": guided_network,
    "denoiser": denoiser_network,
    "guided-2d": guided_2d_network,
}
