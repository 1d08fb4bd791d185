"""Tables from TOML or JSON to dataclasses. An unknown, missing or ill-typed key is an error that names it."""

import dataclasses
import difflib
import math
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from torch_hmm.core.errors import InputError

T = TypeVar("T")
_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "a string", dict: "a table"}


def bounded(default: float, least: float, *, strict: bool = False) -> Any:
    """A number field that must be at least `least`, or above it if `strict`."""
    return dataclasses.field(default=default, metadata={"least": least, "strict": strict})


def read(kind: type[T], table: Any, where: str = "", also: tuple[str, ...] = ()) -> T:
    """`where` is the path of the table, such as `layers[1].`. `also` are keys that the caller has taken."""
    _convert(dict, table, where.rstrip("."))
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    for key in table:
        if key not in fields:
            known = [*also, *fields]
            near = difflib.get_close_matches(key, known, 1)
            hint = f"did you mean '{near[0]}'?" if near else f"the keys are {', '.join(known)}"
            raise InputError(f"unknown key '{where}{key}': {hint}")
    values = {}
    for name, field in fields.items():
        if name in table:
            values[name] = value = _convert(field.type, table[name], where + name)
            least, strict = field.metadata.get("least"), field.metadata.get("strict")
            if least is not None and (value <= least if strict else value < least):
                raise InputError(f"'{where}{name}' must be {'above' if strict else 'at least'} {least}, not {value}")
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"the key '{where}{name}' is missing")
    return kind(**values)


def word_lists(table: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    return {name: _convert(tuple[str, ...], words, name) for name, words in table.items()}


def _convert(kind: Any, value: Any, key: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # only ever `X | None`
        return None if value is None else _convert(arguments[0], value, key)
    if origin is Literal:
        if value not in arguments:
            raise InputError(f"'{key}' must be one of {', '.join(map(repr, arguments))}, not {value!r}")
        return value
    if origin is tuple:  # one value stands for a list of one
        if not isinstance(value, list | tuple):
            return (_convert(arguments[0], value, key),)
        return tuple(_convert(arguments[0], item, f"{key}[{place}]") for place, item in enumerate(value))
    if origin is dict:
        items = _convert(dict, value, key).items()
        return {name: _convert(arguments[1], item, f"{key}.{name}") for name, item in items}
    if dataclasses.is_dataclass(kind):
        return read(kind, value, f"{key}.")  # type: ignore[arg-type]
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):
        raise InputError(f"'{key}' must be {_NOUNS[kind]}, not {value!r}")
    return value
