"""Public docstrings are whole. ruff takes any one-line docstring for a private one, so this holds the rest."""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import griffe
import pytest

import napari_clamp

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(napari_clamp, name) for name in napari_clamp.__all__}
CLASSES = {name: kind for name, kind in PUBLIC.items() if inspect.isclass(kind)}
FUNCTIONS = {name: function for name, function in PUBLIC.items() if name not in CLASSES} | {
    f"{name}.{method}": function
    for name, kind in CLASSES.items()
    for method, function in vars(kind).items()
    if inspect.isfunction(function)
    and (not method.startswith("_") or (method == "__init__" and not dataclasses.is_dataclass(kind)))
}


def section(thing, kind):
    assert thing.__doc__
    sections = griffe.Docstring(thing.__doc__).parse("google", warnings=False)
    return [entry for found in sections if found.kind.value == kind for entry in found.value if entry.description]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_its_arguments_and_what_it_returns(name):
    signature = inspect.signature(function := FUNCTIONS[name])
    described = [entry.name.lstrip("*") for entry in section(function, "parameters")]
    assert described == [parameter for parameter in signature.parameters if parameter != "self"]
    assert bool(section(function, "returns")) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", CLASSES)
def test_a_public_class_describes_its_fields(name):
    kind = CLASSES[name]
    described = [entry.name for entry in section(kind, "attributes")]
    if fields := getattr(kind, "model_fields", None) or getattr(kind, "__dataclass_fields__", None):
        assert described == [field for field in fields if not field.startswith("_")]


@pytest.mark.parametrize("module", sorted({thing.__module__ for thing in PUBLIC.values()}))
def test_ruff_checks_the_docstrings_wherever_a_public_name_is_defined(module):
    source = 'def bare():\n    pass\n\n\ndef partial(a, b):\n    """Add.\n\n    Args:\n        a: One.\n    """\n'
    path = f"{module.replace('.', '/')}.py"
    command = [sys.executable, "-m", "ruff", "check", "--output-format", "json", "--stdin-filename", path]
    ended = subprocess.run(command, input=source + "    return a + b\n", capture_output=True, text=True, cwd=ROOT)
    assert [rule for rule in ("D103", "D417", "DOC201") if f'"{rule}"' not in ended.stdout] == []
