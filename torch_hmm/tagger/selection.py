"""Which fields a record has, and in what order."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from torch_hmm.columns.arrays import sparse_string_column
from torch_hmm.columns.fields import Field
from torch_hmm.columns.hints import Hint, hinted
from torch_hmm.core.errors import InputError
from torch_hmm.core.lazy import cached_property
from torch_hmm.recipes import fields as recipes
from torch_hmm.tagger import fields as general
from torch_hmm.tagger.labelling import Labelling

MAX_PATHS = 100
_GENERAL = {field.name: field for field in (general.TEXT, general.SPANS, general.ITEM, general.LANGUAGE)}
_OF_CHAINS = {field.name: field for field in (general.CONFIDENCE, general.SPAN_CONFIDENCES)}
_NOT_IN_NBEST = ("text", "item", "language", "confidence", "span_confidences", "nbest")

# The last columns of every table. In JSON and in dicts, a key is there only if it has a value.
TRAILING = pa.schema(
    [
        hinted("error", pa.string(), Hint.OPTIONAL),
        hinted("file", pa.string(), Hint.OPTIONAL),
        hinted("row", pa.int64(), Hint.OPTIONAL),
    ]
)


@dataclass(frozen=True)
class Selection:
    fields: tuple[Field[Labelling], ...]
    default: tuple[str, ...]  # the names of the model's default record
    paths: int = 0  # how many labellings `nbest` lists

    @cached_property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([field.declared for field in self.fields])

    def columns(self, labelling: Labelling) -> pa.RecordBatch:
        """The fields of a chunk. Cast to `schema`, they hold no dictionary."""
        columns = [field.make(labelling) for field in self.fields]
        return batch_of([field.declared for field in self.fields], columns)


def batch_of(fields: Iterable[pa.Field], columns: Sequence[pa.Array]) -> pa.RecordBatch:
    """Columns under the names and hints of `fields`, but with their own types."""
    typed = [field.with_type(column.type) for field, column in zip(fields, columns, strict=True)]
    return pa.RecordBatch.from_arrays(columns, schema=pa.schema(typed))


def with_trailing(
    records: pa.RecordBatch,
    errors: Mapping[int, str],
    files: pa.Array | None = None,
    rows: pa.Array | None = None,
) -> pa.RecordBatch:
    """The records with the columns `error`, `file` and `row`."""
    size = len(records)
    trailing = [
        sparse_string_column(errors, size),
        pa.nulls(size, pa.string()) if files is None else files,
        pa.nulls(size, pa.int64()) if rows is None else rows,
    ]
    return batch_of([*records.schema, *TRAILING], [*records.columns, *trailing])


def field_names(fields: str | Iterable[str] | None) -> tuple[str, ...]:
    """The names in a user's `fields`, which may also be one string with commas."""
    if fields is None:
        return ("default",)
    if isinstance(fields, str):
        fields = [name.strip() for name in fields.split(",") if name.strip()]
    names = tuple(fields) if isinstance(fields, Iterable) else (fields,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"fields must be one or more names, such as ['name', 'unit'], not {fields!r}")
    return names


def _unknown(name: str, known: Sequence[str]) -> InputError:
    if name in recipes.FIELDS:
        return InputError(f"the field {name!r} needs a model for recipes; this one has {', '.join(known)}")
    if name == "language":
        return InputError("the field 'language' needs a model that tells languages apart: -m auto")
    if name == "nbest":
        return InputError("the field 'nbest' needs the number of labellings: give --nbest N, or nbest=N")
    if name in TRAILING.names:
        return InputError(f"{name!r} is not chosen as a field: it comes with a refused line, or with --positions")
    near = difflib.get_close_matches(name.lower(), known, 1)
    hint = f"did you mean {near[0]!r}? " if near else ""
    return InputError(f"unknown field {name!r}: {hint}The fields are {', '.join(known)}")


def select(
    names: Sequence[str], confidence: bool, nbest: int, *, for_recipes: bool, is_chain: bool, tells_languages: bool
) -> Selection:
    """The fields that `names` ask for, then those that `confidence` and `nbest` add."""
    if type(nbest) is not int or not 0 <= nbest <= MAX_PATHS:
        raise InputError(f"nbest must be a whole number from 0 to {MAX_PATHS}, not {nbest!r}")
    default: tuple[str, ...] = ("text", *recipes.DEFAULT, "spans") if for_recipes else ("text", "spans")
    if tells_languages:
        default += ("language",)
    every = list(dict.fromkeys([*default, "item", *(recipes.FIELDS if for_recipes else ())]))
    groups = {"default": default, "all": every}

    wanted = [member for name in names for member in groups.get(name, [name])]
    if confidence:
        wanted += _OF_CHAINS
    if nbest:
        wanted.append("nbest")
    if not is_chain and (nbest or not _OF_CHAINS.keys().isdisjoint(wanted)):
        raise InputError("confidence and nbest need a model whose last layer is hmm, transfer, baum_welch or crf")

    def field(name: str) -> Field[Labelling]:
        if name == "nbest" and nbest:
            members = [field(member) for member in dict.fromkeys(wanted) if member not in _NOT_IN_NBEST]
            return general.nbest_field([*members, general.CONFIDENCE], nbest)
        if name not in every and name not in _OF_CHAINS:
            raise _unknown(name, [*every, *_OF_CHAINS, *groups])
        return _GENERAL.get(name) or _OF_CHAINS.get(name) or general.recipe_field(recipes.FIELDS[name])

    return Selection(tuple(map(field, dict.fromkeys(wanted))), default, nbest)
