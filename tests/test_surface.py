"""What a release made public keeps working. Each file in surfaces/ was listed from that release's own code."""

import json
from pathlib import Path

import pytest

from tests.surface import REQUIRED, surface

RELEASES = sorted((Path(__file__).parent / "surfaces").glob("*.json"))


def keeps(name, released, today):
    if not (isinstance(released, list) and isinstance(today, list)):
        return today == released
    if name.endswith(" requires"):
        return set(today) <= set(released)
    if name.endswith(" order"):
        return [field for field in today if field in released] == released
    kept = [parameter for parameter in today if parameter in released]
    added = [parameter for parameter in today if parameter not in released]
    by_place = [parameter for parameter in released if "positional" in parameter]
    return kept == released and today[: len(by_place)] == by_place and not any(p.endswith(REQUIRED) for p in added)


def test_the_released_surface_is_whole():
    today = surface()
    assert RELEASES
    broken = {
        f"{release.stem}: {name}": {"was": released, "is": today.get(name, "gone")}
        for release in RELEASES
        for name, released in json.loads(release.read_text(encoding="utf-8")).items()
        if not keeps(name, released, today.get(name))
    }
    assert not broken, json.dumps(broken, indent=1)


A, B = "a, positional or keyword, required", "b, positional or keyword, 1"


@pytest.mark.parametrize(
    ("today", "kept"),
    [
        ([A, B, "c, positional or keyword, None"], True),
        ([A, "c, positional or keyword, None", B], False),
        ([A, B, "c, keyword-only, required"], False),
        ([A, "b, positional or keyword, 2"], False),
        ([A], False),
        (None, False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters_at_its_end(today, kept):
    assert keeps("function", [A, B], today) == kept
