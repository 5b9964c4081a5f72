"""The size of each network that a weight file may hold."""

from collections.abc import Callable

from napari_clamp.networks.unet import UNet

PASSES = 5  # of the guided network, after its first. It is told which one it is on.


def guided_network() -> UNet:
    return UNet(inputs=6, outputs=3, conditions=5 + PASSES, widths=(32, 64, 80))


def denoiser_network() -> UNet:
    return UNet(inputs=2, outputs=2, conditions=1, widths=(32, 48, 48))


NETWORKS: dict[str, Callable[[], UNet]] = {"guided": guided_network, "denoiser": denoiser_network}
