"""Lets the API reference show a docstring that is put together at import, as that of Settings is from its fields."""

import inspect

import griffe


class GeneratedDocstrings(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if cls.docstring and any(decorator.callable_path.endswith(".documented") for decorator in cls.decorators):
            cls.docstring.value = inspect.getdoc(griffe.dynamic_import(cls.path))
