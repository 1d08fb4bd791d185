"""`approximate` and `optional`."""

import numpy as np
import pyarrow as pa

from torch_hmm.columns.arrays import flag_column, owners, starts_group
from torch_hmm.recipes.amounts.roles import amount_indices
from torch_hmm.recipes.reading import Field, Reading
from torch_hmm.recipes.words import cues

_REACH = 3  # tokens before an amount, as in `approx. a cup`


def _approximate(reading: Reading) -> pa.Array:
    """Whether the main amount is. `roughly chopped` and `about the size of an egg` say nothing of that."""
    found = reading.shared(cues.find_cues)
    indices = reading.shared(amount_indices)
    line, line_first, first, next_first = (member[starts_group(indices.line)] for member in indices)
    before = found.within(np.maximum(line_first, first - _REACH), first + 1)

    # After the amount, such a word must close its clause: `2 cups flour (approx.)`.
    about = found.indices(cues.ABOUT)
    line_stop = found.line_offsets[owners(about, found.line_offsets) + 1]
    following = found.within(about + 1, np.minimum(about + _REACH, line_stop))
    closing = found.of_token.copy()
    closing[about[following & cues.WORD == 0]] |= cues.ROUGHLY
    after = found._replace(of_token=closing).within(first, next_first)

    is_approximate = np.zeros(reading.size, bool)
    is_approximate[line] = (before & cues.ABOUT > 0) | (after & cues.ROUGHLY > 0)
    return flag_column(is_approximate)


def _optional(reading: Reading) -> pa.Array:
    found = reading.shared(cues.find_cues)
    token = found.indices(cues.OPTIONAL)
    line = owners(token, found.line_offsets)
    is_denied = (found.of_token[token - 1] & cues.NEGATION > 0) & (token > found.line_offsets[line])
    is_optional = np.zeros(reading.size, bool)
    is_optional[line[~is_denied]] = True
    return flag_column(is_optional)


APPROXIMATE = Field("approximate", pa.bool_(), _approximate)
OPTIONAL = Field("optional", pa.bool_(), _optional)
