"""Spellings of units that the model has never seen, such as a user's own."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torch_hmm.core.errors import InputError
from torch_hmm.models.labels import Labels
from torch_hmm.text.characters import DIGIT
from torch_hmm.text.tokens import Tokenizer, Tokens

_BONUS = 100.0  # more than any model's doubt


class CustomUnits(nn.Module):
    """Makes each spelling a UNIT wherever it follows a number."""

    def __init__(self, spellings: Sequence[str], tokenizer: Tokenizer, labels: Labels) -> None:
        super().__init__()
        if "UNIT" not in labels.names or labels.scheme != "bio":
            raise InputError("this model has no UNIT spans, so it cannot take spellings of units")
        self.inner_state = labels.inner_state(labels.names.index("UNIT"))
        self.opening_state = self.inner_state - 1
        tokens = tokenizer(spellings)
        keys = tokens.spread(tokens.words.word).split(tokens.rows.lengths.tolist())
        self.spellings = [spelling.tolist() for spelling in keys if len(spelling)]

    def forward(self, tokens: Tokens, emissions: Tensor) -> Tensor:
        """Raise the UNIT states' scores in `emissions` [tokens, K], in place, and return it."""
        rows = tokens.rows
        # All of these are [tokens].
        word = tokens.spread(tokens.words.word)
        is_number = tokens.spread(tokens.words.group == DIGIT)
        after_number = rows.previous(is_number.long(), 0).bool()
        is_start = torch.zeros_like(after_number)
        continues = torch.zeros_like(after_number)
        for spelling in self.spellings:
            found = after_number & (rows.time_left >= len(spelling) - 1)
            for index, key in enumerate(spelling):
                found &= word.roll(-index) == key
            is_start |= found
            for index in range(1, len(spelling)):
                continues |= found.roll(index)
        emissions[:, self.opening_state] += torch.where(is_start, _BONUS, 0.0)
        emissions[:, self.inner_state] += torch.where(continues, _BONUS, 0.0)
        return emissions
