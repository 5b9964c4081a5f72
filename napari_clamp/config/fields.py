"""What a typed field says of itself. Flags, forms and files are all made from this."""

from types import UnionType
from typing import Any, Union, get_args, get_origin

from pydantic.fields import FieldInfo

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
