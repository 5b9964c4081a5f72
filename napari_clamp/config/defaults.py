"""The methods and priors, and the tuning that each runs with unless the user chooses another."""

from typing import Literal, NamedTuple

Method = Literal["clamp", "clamp-paper", "speckle-average"]
Prior = Literal["guided", "denoiser", "tv", "l21", "none", "custom"]
LEARNED = ("guided", "denoiser")
NETWORK_NAMES = (*LEARNED, "guided-2d")  # the last is what `guided` runs on a single frame


class Tuning(NamedTuple):
    """The defaults of one method with one prior."""

    sigma2: float
    strength: float
    iterations: int
    tolerance: float
    probes: int


# A method's first prior is its default. Where iterating on loses quality, the ceiling is where it peaks.
TUNINGS: dict[Method, dict[Prior, Tuning]] = {
    "clamp": {
        # Its sigma2 sets how much detail is restored. The iteration always takes the one given here.
        "guided": Tuning(0.003, 1.0, 100, 0.003, 1),
        "denoiser": Tuning(0.1, 0.8, 7, 0.005, 18),
        "tv": Tuning(0.05, 0.03, 30, 0.005, 9),
        "l21": Tuning(0.03, 0.012, 12, 0.001, 9),
        "none": Tuning(0.03, 1.0, 9, 0.0, 9),
    },
    "clamp-paper": {
        "denoiser": Tuning(0.001, 1.3, 55, 0.001, 0),
        "tv": Tuning(0.001, 0.0002, 60, 0.001, 0),
        "l21": Tuning(0.001, 0.0001, 60, 0.001, 0),
        "none": Tuning(0.001, 1.0, 60, 0.001, 0),
    },
    "speckle-average": {"none": Tuning(0.01, 1.0, 0, 0.0, 0)},
}
# With no aperture model, the denoiser has done what it can almost at once.
APERTURE_FREE_DENOISER: dict[Method, Tuning] = {
    "clamp": Tuning(0.003, 1.3, 2, 0.005, 0),
    "clamp-paper": Tuning(0.001, 1.3, 2, 0.001, 0),
}

# What has no effect with a prior. The iteration takes its default, and the dock has no slider for it.
UNUSED: dict[Prior, tuple[str, ...]] = {"guided": ("rho", "strength"), "none": ("strength",), "custom": ("strength",)}
SLIDERS = ("sigma2", "rho", "strength")


def unused(method: Method, prior: Prior) -> tuple[str, ...]:
    """Those of SLIDERS that do nothing to this method with this prior."""
    return SLIDERS if method == "speckle-average" else UNUSED.get(prior, ())


def default_tuning(method: Method, prior: Prior, aperture: bool) -> Tuning:
    if prior == "denoiser" and not aperture:
        return APERTURE_FREE_DENOISER[method]
    return TUNINGS[method]["tv" if prior == "custom" else prior]
