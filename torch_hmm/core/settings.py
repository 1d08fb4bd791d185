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
    """Build the dataclass `kind` from a table.

    Args:
        where: the path of the table for messages, such as `layers[1].`.
        also: keys that the caller has already taken out, which a message may still suggest.
    """
    _convert(dict, table, where.rstrip("."))
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    for key in table:
        if key not in fields:
            raise InputError(f"unknown key '{where}{key}': {_hint(key, [*also, *fields])}")
    values = {}
    for name, field in fields.items():
        if name in table:
            values[name] = _convert(field.type, table[name], where + name)
            _check_bound(field, values[name], where + name)
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise InputError(f"the key '{where}{name}' is missing")
    return kind(**values)


def word_lists(table: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """Read a table in which every key holds a list of strings."""
    return {name: _convert(tuple[str, ...], words, name) for name, words in table.items()}


def _hint(unknown: str, known: list[str]) -> str:
    near = difflib.get_close_matches(unknown, known, n=1)
    return f"did you mean '{near[0]}'?" if near else f"the keys are {', '.join(known)}"


def _check_bound(field: dataclasses.Field[Any], value: Any, key: str) -> None:
    least, strict = field.metadata.get("least"), field.metadata.get("strict")
    if least is not None and (value <= least if strict else value < least):
        raise InputError(f"'{key}' must be {'above' if strict else 'at least'} {least}, not {value}")


def _convert(kind: Any, value: Any, key: str) -> Any:
    """Check `value` against the annotation `kind`, and return it as that type."""
    origin = typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # only ever `X | None`
        return None if value is None else _convert(arguments[0], value, key)
    if origin is Literal:
        if value not in arguments:
            raise InputError(f"'{key}' must be one of {', '.join(map(repr, arguments))}, not {value!r}")
        return value
    if origin is tuple:  # one value stands for a list of one
        if not isinstance(value, list | tuple):
            return (_convert(arguments[0], value, key),)
        return tuple(_convert(arguments[0], item, f"{key}[{index}]") for index, item in enumerate(value))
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
