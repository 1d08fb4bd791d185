"""What a field of a record is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import pyarrow as pa

from torch_hmm.columns.hints import Hint, hinted
from torch_hmm.core.lazy import cached_property

Source = TypeVar("Source")

# The field that lists each token with its B-, I- or O label, for the formats that need it. Users cannot ask for it,
# and its name is one that no kept column will have.
TOKENS_FIELD = "(tokens)"


@dataclass(frozen=True)
class Field(Generic[Source]):
    """One key of a record. It knows no file format."""

    name: str
    type: pa.DataType
    # From a batch to one value for each line. Strings with few distinct values may come as a dictionary.
    make: Callable[[Source], pa.Array]
    hint: Hint = Hint.NONE

    @cached_property
    def declared(self) -> pa.Field:
        return hinted(self.name, self.type, self.hint)
