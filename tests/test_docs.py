import re
from pathlib import Path

import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config

import napari_clamp

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", text_of(ROOT / "docs/python.md"), re.DOTALL):
        exec(example, names)
    assert napari_clamp.load_result("train.clamp").volume.shape == names["smoothed"].volume.shape


def test_the_reference_has_every_public_name_and_setting(tmp_path):
    # Only this page, which is quicker. ./run test builds the whole site.
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(tmp_path), exclude_docs="*\n!/reference.md", nav=None))
    page = text_of(tmp_path / "reference/index.html")
    assert [name for name in napari_clamp.__all__ if f'id="napari_clamp.{name}"' not in page] == []
    assert [name for name in napari_clamp.Settings.model_fields if f">{name}<" not in page] == []
    assert napari_clamp.reconstruct.__doc__.splitlines()[0] in page


def test_the_contributors_guide_names_files_that_exist():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", text_of(ROOT / "CONTRIBUTING.md"))
    assert named
    assert [path for path in named if not ((ROOT / path).exists() or any((ROOT / "napari_clamp").rglob(path)))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text_of(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings], link
