"""Lists the public surface of whichever napari_clamp is imported, through public names alone.

At a release: python -P tests/surface.py > tests/surfaces/VERSION.json
"""

import argparse
import dataclasses
import inspect
import json
import re
from importlib.resources import files
from unittest import mock

import npe2
import pydantic

import napari_clamp as clamp
from napari_clamp.cli import main

REQUIRED = "required"


def surface():
    """Each public thing by name, with what a caller may rely on."""
    return dict(sorted((_library() | _command_line() | _manifest()).items()))


def _library():
    listing = {}
    for name in clamp.__all__:
        thing = getattr(clamp, name)
        if not inspect.isclass(thing):
            listing[name] = _parameters(thing)
        elif issubclass(thing, Exception):
            listing |= {f"{name} is a {base.__name__}": True for base in thing.__mro__[1:]}
        else:
            listing |= _constructor(name, thing)
    runs = []
    recording = clamp.sample("train", size=32, frames=4, looks=2)
    result = clamp.reconstruct(recording, prior="none", q=1, iterations=1, on_progress=runs.append)
    values = {
        "Settings": clamp.Settings(),
        "Instrument": clamp.Instrument(),
        "MajorizedMACE": clamp.MajorizedMACE([min], 0.0),
        "Recording": recording,
        "Result": result,
        "Result.settings": result.settings,
        "Result.geometry": result.geometry,
        "Result.pupil": result.pupil,
        "Result.history[0]": result.history[0],
        "run": runs[0],
        "run.settings": runs[0].settings,
        "run.measurement": runs[0].measurement,
    }
    for name, value in values.items():
        listing |= _members(name, value)
    return listing


def _constructor(name, kind):
    if not issubclass(kind, pydantic.BaseModel):
        return {name: _parameters(kind)}
    # These take only keywords, so a new field may go anywhere.
    fields = kind.model_fields
    return {f"{name} order": list(fields)} | {f"{name}({key}=)": repr(field.default) for key, field in fields.items()}


def _members(name, value):
    listing = {f"{name} as a tuple": " ".join(value._fields)} if isinstance(value, tuple) else {}
    for member in sorted(set(dir(value)) - {*dir(tuple), *dir(pydantic.BaseModel)}):
        if not member.startswith("_"):
            found = getattr(value, member)
            listing[f"{name}.{member}"] = _parameters(found) if inspect.ismethod(found) else "attribute"
    return listing


def _parameters(function):
    return [
        f"{parameter.name}, {parameter.kind.description}, {_default(function, parameter)}"
        for parameter in inspect.signature(function).parameters.values()
    ]


def _default(function, parameter):
    if parameter.default is parameter.empty:
        return "any" if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL) else REQUIRED
    if dataclasses.is_dataclass(function):
        factory = function.__dataclass_fields__[parameter.name].default_factory
        if factory is not dataclasses.MISSING:
            return f"{type(factory()).__name__}()"
    return "a function" if callable(parameter.default) else repr(parameter.default)


def _command_line():
    listing = {}
    commands = re.findall(r"^  (\w+)  ", _parser().epilog, re.MULTILINE)
    for words in [[], *([command] for command in commands)]:
        prefix = " ".join(["napari-clamp", *words])
        arguments = _arguments(_parser(*words))
        listing[f"{prefix} requires"] = [
            (action.option_strings or ["argument"])[-1] for action in arguments if action.required
        ]
        for place, action in enumerate(arguments):
            default = None if action.default == argparse.SUPPRESS else action.default
            for flag in action.option_strings or [f"argument {place + 1}"]:
                listing[f"{prefix} {flag}"] = f"nargs {action.nargs}, default {default}"
                listing |= {f"{prefix} {flag} {choice}": True for choice in _choices(action)}
    return listing


def _choices(action):
    """A setting's flag shows its choices in its placeholder, as in tv|l21."""
    return action.choices or [word for word in str(action.metavar).split("|") if word.islower()]


def _arguments(parser):
    return sorted(parser._actions, key=lambda action: bool(action.option_strings))


def _parser(*words):
    """The parser that answers `napari-clamp WORDS --help`."""
    with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help:
        assert main([*words, "--help"]) == 0
    return print_help.call_args.args[0]


def _manifest():
    manifest = npe2.PluginManifest.from_file(files("napari_clamp") / "napari.yaml")
    offered = manifest.contributions
    names = [
        f"plugin {manifest.name}",
        *(f"widget {widget.display_name}" for widget in offered.widgets),
        *(f"sample {sample.key}" for sample in offered.sample_data),
        *(f"reader {pattern}" for reader in offered.readers for pattern in reader.filename_patterns),
    ]
    return dict.fromkeys(names, True)


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
