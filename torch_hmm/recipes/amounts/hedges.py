"""Whether a line says that its amount is approximate, or that its ingredient is optional."""

import numpy as np

from torch_hmm.columns.arrays import starts_group
from torch_hmm.recipes.amounts.phrases import Amounts
from torch_hmm.recipes.amounts.roles import AmountTokens
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.words import cues as cue
from torch_hmm.recipes.words.cues import cues_within

_REACH = 3  # tokens before an amount, as in `approx. a cup`


def is_approximate(batch: TaggedBatch, amounts: Amounts, tokens: AmountTokens, cues: np.ndarray) -> np.ndarray:
    """[lines] bool, of the main amount. `roughly chopped` and `about the size of an egg` say nothing of that."""
    is_main = starts_group(amounts.line)
    line_first, first, next_first = (member[is_main] for member in tokens)
    before = cues_within(cues, np.maximum(line_first, first - _REACH), first + 1)

    # After the amount, such a word counts only if it ends its clause: `2 cups flour (approx.)`.
    (about,) = (cues & cue.ABOUT).nonzero()
    line_stop = batch.token_offsets[batch.tokens.line[about] + 1]
    following = cues_within(cues, about + 1, np.minimum(about + _REACH, line_stop))
    closing = cues.copy()
    closing[about[following & cue.WORD == 0]] |= cue.ROUGHLY
    after = cues_within(closing, first, next_first)
    return batch.line_mask(amounts.line[is_main][(before & cue.ABOUT > 0) | (after & cue.ROUGHLY > 0)])


def is_optional(batch: TaggedBatch, cues: np.ndarray) -> np.ndarray:
    """[lines] bool. `not optional` is not."""
    (token,) = (cues & cue.OPTIONAL).nonzero()
    line = batch.tokens.line[token]
    is_denied = (cues[token - 1] & cue.NEGATION > 0) & (token > batch.token_offsets[line])
    return batch.line_mask(line[~is_denied])
