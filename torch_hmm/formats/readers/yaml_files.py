"""YAML, by PyYAML's safe loader. Every scalar but a null stays text, so `010`, `no` and `1:30` are as written."""

from functools import partial
from typing import Any

import yaml

from torch_hmm.formats.readers import documents


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    # By a scalar's first character: only nulls and the merge key `<<` are still recognised.
    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith(("null", "merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def _check_limits(source: str) -> None:
    """Measures the depth, and the size with aliases expanded, from the parser's events. Nothing is built yet."""
    sizes: dict[str | None, int] = {}  # by anchor
    starts = []
    size = 0
    for event in yaml.parse(source, _Loader):
        if isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent):
            starts.append((event.anchor, size))
        size += sizes.get(event.anchor, 0) if isinstance(event, yaml.AliasEvent) else len(getattr(event, "value", " "))
        if isinstance(event, yaml.ScalarEvent | yaml.CollectionEndEvent):
            anchor, start = starts.pop()
            sizes[anchor] = size - start + 1
        if len(starts) > documents.MAX_DEPTH:
            raise ValueError(f"it is nested more than {documents.MAX_DEPTH} levels deep")
        if size > 1_000_000 + 10 * len(source):
            raise ValueError("its aliases expand it to more than 10 times its size")


def load(source: str) -> list[Any]:
    try:
        _check_limits(source)
        return [value for value in yaml.load_all(source, _Loader) if value is not None]
    except yaml.YAMLError as error:
        raise ValueError(str(error).replace('in "<unicode string>",', "at")) from None


cut = partial(documents.cut, "YAML", load)
