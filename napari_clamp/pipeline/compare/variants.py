"""The named methods that can be compared, and the settings that each one runs with."""

from typing import NamedTuple

from napari_clamp.config.defaults import Method, Prior
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError


class Variant(NamedTuple):
    label: str
    method: Method
    prior: Prior
    aperture: bool = True

    @property
    def summary(self) -> str:
        if self.method == "speckle-average":
            return "The mean of the looks' intensities. It takes no iterations."
        return _PRIORS[self.prior] + ("" if self.aperture else " The aperture's blur is left in.")


_PRIORS = {
    "guided": "The default: a network that also sees the data.",
    "denoiser": "The paper's kind of prior: a denoising network.",
    "tv": "Total variation, which needs no training.",
    "l21": "Favours a scene that fills few depths. It needs no training.",
    "none": "The data alone, speckle and all.",
}

VARIANTS = {
    "speckle-average": Variant("Speckle average", "speckle-average", "none"),
    "guided": Variant("CLAMP guided", "clamp", "guided"),
    "denoiser": Variant("CLAMP denoiser", "clamp", "denoiser"),
    # Not the guided prior, which has learnt the aperture and so cannot be parted from it.
    "no-aperture": Variant("CLAMP denoiser, no aperture", "clamp", "denoiser", aperture=False),
    "tv": Variant("CLAMP TV", "clamp", "tv"),
    "l21": Variant("CLAMP l21", "clamp", "l21"),
    "none": Variant("CLAMP no prior", "clamp", "none"),
    "clamp-paper": Variant("As printed, denoiser", "clamp-paper", "denoiser"),
    "clamp-paper-no-aperture": Variant("As printed, denoiser, no aperture", "clamp-paper", "denoiser", aperture=False),
    "clamp-paper-tv": Variant("As printed, TV", "clamp-paper", "tv"),
    "clamp-paper-l21": Variant("As printed, l21", "clamp-paper", "l21"),
    "clamp-paper-none": Variant("As printed, no prior", "clamp-paper", "none"),
}
DEFAULT_VARIANTS = ("speckle-average", "tv", "guided")


def variant_settings(name: str, q: float, base: Settings | None = None) -> Settings:
    """`base`, changed to this variant and q.

    It is a change of prior like any other. But a rival must run at its own best, so it also sheds the sigma2 and the
    probes that were chosen for the base.
    """
    if name not in VARIANTS:
        raise InputError(f"There is no method named {name!r}. Choose from {', '.join(VARIANTS)}.")
    variant, own = VARIANTS[name], (base or Settings()).resolved()
    changed = own.replace(method=variant.method, prior=variant.prior, aperture=variant.aperture, q=q, confidence=False)
    is_rival = (changed.method, changed.prior) != (own.method, own.prior)
    return (changed.replace(sigma2=None, probes=None) if is_rival else changed).chosen()


def label_of(settings: Settings) -> str:
    """What to call a run with these settings."""
    used = settings.resolved()
    labels = {(variant.method, variant.prior): variant.label for variant in VARIANTS.values() if variant.aperture}
    label = labels.get((used.method, used.prior or "none"), f"{used.method} {used.prior}")
    if not used.aperture and used.method != "speckle-average":
        label += ", no aperture"
    return f"{label}, q = {used.q:g}"
