"""Edit distances between every word of a batch and every entry of a dictionary."""

import torch
from torch import Tensor

from torch_hmm.core.tensors import take


def distances(words: Tensor, entries: Tensor, entries_left: list[int], alphabet: int) -> Tensor:
    """[entries, words] int32, by Myers's bit-vector method: a word's whole column of the table is one integer.

    Args:
        words: [letters, words], up to 31 letters: ids below `alphabet` from 1 up, then zeros.
        entries: [letters, entries], likewise, with the longest entry first.
        entries_left: for each place, how many entries have a letter there.
    """
    width, count = words.shape
    bits = (1 << torch.arange(width, dtype=torch.int32, device=words.device))[:, None].expand(-1, count)
    matches = bits.new_zeros(alphabet, count).scatter_add_(0, words.long(), bits)  # where each letter stands
    length = words.bool().sum(0, dtype=torch.int32)
    last = (length - 1).clamp_(min=0)

    distance = length.repeat(entries.shape[1], 1)
    rises, falls = torch.full_like(distance, -1), torch.zeros_like(distance)  # down the column
    for place, left in enumerate(entries_left):
        rises, falls = rises[:left], falls[:left]
        equal = take(matches, entries[place, :left]).bitwise_or_(falls)
        level = (equal & rises).add_(rises).bitwise_xor_(rises).bitwise_or_(equal)  # along the diagonal
        up, down = (level | rises).bitwise_not_().bitwise_or_(falls), level & rises  # along the row
        distance[:left].add_((up >> last).bitwise_and_(1)).sub_((down >> last).bitwise_and_(1))
        up = up.add_(up).add_(1)
        falls = level & up
        rises = level.bitwise_or_(up).bitwise_not_().bitwise_or_(down.add_(down))
    return distance
