"""What a typed field says of itself. Flags, forms and files are all made from this."""

import inspect
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

Model = TypeVar("Model", bound=BaseModel)
_LIMITS = ("gt", "ge", "lt", "le")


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
