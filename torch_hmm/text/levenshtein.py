"""Levenshtein distances between every word of a batch and every entry of a dictionary.

D[i, j] is the distance between the first i letters of a word and the first j letters of an entry:

    D[i, 0] = i,   D[0, j] = j
    D[i, j] = min(D[i-1, j] + 1,  D[i, j-1] + 1,  D[i-1, j-1] + (word[i] ≠ entry[j]))

Myers's bit-vector algorithm stores a column of D as its differences, one bit for each i. In the usual notation, `rises`
and `falls` are VP and VN, `up` and `down` are HP and HN, and `level` is D0.
"""

import torch
from torch import Tensor

from torch_hmm.core.tensors import take


def distances(words: Tensor, entries: Tensor, entries_left: list[int], alphabet: int) -> Tensor:
    """Compute the edit distance between each word and each entry, one letter of the entries at a time.

    Args:
        words: [letters, words], up to 31 letters: ids below `alphabet` from 1 up, then zeros.
        entries: [letters, entries], likewise, with the longest entry first.
        entries_left: for each index, how many entries have a letter there.
        alphabet: one more than the largest id.

    Returns:
        The distances [entries, words], as int32.
    """
    width, count = words.shape
    bit_of_index = 1 << torch.arange(width, dtype=torch.int32, device=words.device)
    bits = bit_of_index[:, None].expand(-1, count)  # [letters, words]
    matches = bits.new_zeros(alphabet, count).scatter_add_(0, words.long(), bits)  # where each letter stands
    length = words.bool().sum(0, dtype=torch.int32)
    last = (length - 1).clamp_(min=0)

    # Neighbouring cells of the table differ by at most 1, so two sets of bits hold a column.
    # All that follows is [entries, words], and works in place where it can, since these are large.
    distance = length.repeat(entries.shape[1], 1)
    rises = torch.full_like(distance, -1)  # where a cell is one more than the cell above
    falls = torch.zeros_like(distance)  # where it is one less
    for index, left in enumerate(entries_left):
        rises = rises[:left]
        falls = falls[:left]
        equal = take(matches, entries[index, :left]).bitwise_or_(falls)
        # Where a cell equals its diagonal neighbour: (((equal & rises) + rises) ^ rises) | equal.
        level = (equal & rises).add_(rises).bitwise_xor_(rises).bitwise_or_(equal)
        # Where it is one more, or one less, than the cell to its left.
        up = (level | rises).bitwise_not_().bitwise_or_(falls)
        down = level & rises
        # The distance is the cell at the word's last letter.
        distance[:left].add_((up >> last).bitwise_and_(1)).sub_((down >> last).bitwise_and_(1))
        # Shift both by a letter, which doubles them. The table's top row always goes up.
        up.add_(up).add_(1)
        down.add_(down)
        falls = level & up
        rises = level.bitwise_or_(up).bitwise_not_().bitwise_or_(down)
    return distance
