"""What a typed field says of itself. Flags, forms and files are all made from this.

Beside its type, limits, `title` and `description`, a field may hold these in `json_schema_extra`:

    unit         in which its value is held
    stage        what a change of a setting costs
    group        the part of the dock that holds a setting, if not that of its stage
    blank        what an empty field stands for
    file         that it names a file, with the dialog's filter
    step         of a slider over its limits
    logarithmic  True for such a slider, in place of a step
    period       of an angle, whose slider covers one turn
    tracking     False for a slider that applies only when it is let go
"""

import inspect
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, Field
from pydantic.fields import FieldInfo

Model = TypeVar("Model", bound=BaseModel)
_LIMITS = ("gt", "ge", "lt", "le")
_HINTS = ("stage", "group", "blank", "file", "step", "logarithmic", "period", "tracking")


def described(default: Any, description: str, unit: str = "", **facts: Any) -> Any:
    """A field with its help, any of the hints above, and whatever else pydantic takes, such as `title` and `ge`."""
    hints = {key: facts.pop(key) for key in _HINTS if key in facts}
    return Field(default, description=description, json_schema_extra={"unit": unit, **hints}, **facts)


def extra_of(field: FieldInfo, key: str, default: Any = None) -> Any:
    """One of the facts that were given beside the field's default."""
    extra: Any = field.json_schema_extra or {}
    return extra.get(key, default)


def unit_of(field: FieldInfo) -> str:
    """The unit in which its value is held, or an empty text."""
    return extra_of(field, "unit", "")


def kind_of(field: FieldInfo) -> Any:
    """Its type, leaving aside None and "auto"."""
    return get_args(field.annotation)[0] if get_origin(field.annotation) in (Union, UnionType) else field.annotation


def label_of(name: str, field: FieldInfo) -> str:
    """What a form calls it."""
    return field.title or name.replace("_", " ").capitalize()


def choices_of(field: FieldInfo) -> tuple[Any, ...]:
    """The values that it takes, if they are a fixed few."""
    return get_args(kind_of(field)) if get_origin(kind_of(field)) is Literal else ()


def limits_of(field: FieldInfo) -> dict[str, float]:
    """Those of gt, ge, lt and le that it has."""
    return {key: getattr(limit, key) for limit in field.metadata for key in _LIMITS if hasattr(limit, key)}


def documented(model: type[Model]) -> type[Model]:
    """Adds its fields to a model's docstring, so that each is described once."""
    lines = [inspect.cleandoc(model.__doc__ or ""), "", "Attributes:"]
    for name, field in model.model_fields.items():
        unit = f" In {unit_of(field)}." if unit_of(field) else ""
        lines.append(f"    {name}: {field.description}{unit} Default: `{field.default!r}`.")
    model.__doc__ = "\n".join(lines)
    return model
