"""Baklouti's two-layer HMM, from words to states.

The first layer is a plain HMM that tags the words v, in the paper with parts of speech. The second finds the states z,
with the tables that those tags y choose:

    y = argmax_y P(v, y)             `HMM`
    z = argmax_z P(v, z | y)         `TransferHMM`

An unknown word is read as the class of its first two letters. The paper's table C, of those prefixes, is the last
columns of the emissions. It is counted on the words that training saw once, since new words are most like those.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Self

import torch
from torch import Tensor, nn

from torch_hmm.core import model_files
from torch_hmm.core.errors import InputError
from torch_hmm.nn.estimation import normalised
from torch_hmm.nn.fitting import DEFAULT_SMOOTHING, Counts, Sequences, check_non_negative, count_tables, fit_counts
from torch_hmm.nn.hmm import HMM
from torch_hmm.nn.sentences import Sentences, as_sentences, ids_of, rows_of
from torch_hmm.nn.transfer_hmm import TransferHMM, check_emission_weight

_UNKNOWN = "<unknown>"  # the class of a word whose prefix is new too
_MAX_PADDED_TOKENS = 1 << 19  # in one batch of `predict`


def _prefix_class(word: str) -> str:
    return f"<unknown {word[:2]}>"


class TwoLayerHMM(nn.Module):
    """Two HMMs, of which the `first` gives tags, and the `second` gives states from the words and those tags.

    Train one with `from_sentences`, or open one with `load`. The constructor gives random tables.

    Args:
        vocabulary: the symbols in order. The attribute is a dict from each to its id, its column of the emissions.
        tag_names, state_names: the name of each id of the first layer, and of the second.
        emission_weight: the paper's λ, as for `TransferHMM.decode`.

    Example:
        >>> model = TwoLayerHMM.from_sentences(
        ...     words=[["2", "cups", "flour"], ["3", "ripe", "figs"]],
        ...     tags=[["NUM", "NOUN", "NOUN"], ["NUM", "ADJ", "NOUN"]],
        ...     states=[["QTY", "UNIT", "NAME"], ["QTY", "NAME", "NAME"]],
        ... )
        >>> model.predict([["3", "cups", "flakes"]])
        [['QTY', 'UNIT', 'NAME']]
    """

    def __init__(
        self,
        vocabulary: Iterable[str],
        tag_names: Iterable[str],
        state_names: Iterable[str],
        emission_weight: float = 1.0,
    ) -> None:
        super().__init__()
        check_emission_weight(emission_weight)
        self.vocabulary = {symbol: index for index, symbol in enumerate(dict.fromkeys([*vocabulary, _UNKNOWN]))}
        self.tag_names = list(tag_names)
        self.state_names = list(state_names)
        self.emission_weight = emission_weight
        self.first = HMM(len(self.tag_names), len(self.vocabulary))
        self.second = TransferHMM(len(self.state_names), len(self.vocabulary), len(self.tag_names))

    def forward(
        self, symbols: Tensor, mask: Tensor | None = None, *, tags: Tensor | None = None, backend: str = "auto"
    ) -> tuple[Tensor, Tensor]:
        """Decode both layers.

        Args:
            symbols, mask: [batch, time], from `encode`.
            tags: [batch, time] ids from another tagger, in place of the first layer's.

        Returns:
            tags and states, both [batch, time], with -1 under the mask and in rows that are impossible.
        """
        decode = partial(self.second.decode, symbols, mask, emission_weight=self.emission_weight, backend=backend)
        if tags is not None:
            return tags, decode(tags=tags)[0]
        tags, _ = self.first.decode(symbols, mask, backend=backend)
        states, _ = decode(tags=tags.clamp(min=0))
        return tags, states.masked_fill(tags < 0, -1)

    @classmethod
    def from_sentences(
        cls,
        words: Sentences,
        tags: Sentences,
        states: Sentences,
        *,
        smoothing: float = DEFAULT_SMOOTHING,
        backoff: float = 1000.0,
        emission_weight: float = 1.0,
    ) -> Self:
        """Count both layers' tables.

        Args:
            words, tags, states: for each sentence, a list with one string for each token.
            smoothing, backoff: as for `TransferHMM.fit`.
            emission_weight: as for `TransferHMM.decode`.
        """
        check_non_negative(smoothing=smoothing, backoff=backoff)
        words = as_sentences("words", words)
        tags = as_sentences("tags", tags, words)
        states = as_sentences("states", states, words)
        frequencies = Counter(word for sentence in words for word in sentence)
        if not frequencies:
            raise InputError(f"there is no word to count in the {len(words)} sentences")
        known = sorted(frequencies)
        model = cls([*known, *map(_prefix_class, known)], _names(tags), _names(states), emission_weight).cpu()

        rows = rows_of(words)
        symbols = ids_of(words, model.vocabulary.__getitem__)
        tag_ids = _ids("tags", tags, model.tag_names)
        state_ids = _ids("states", states, model.state_names)
        of_first = count_tables(model.first, Sequences(rows, symbols, torch.zeros_like(symbols)), tag_ids)
        of_second = count_tables(model.second, Sequences(rows, symbols, tag_ids), state_ids)
        rare = [word for word in known if frequencies[word] == 1]
        fit_counts(model.first, _with_unknown_words(of_first, model.vocabulary, len(known), rare), smoothing)
        fit_counts(model.second, _with_unknown_words(of_second, model.vocabulary, len(known), rare), smoothing, backoff)
        return model

    def encode(self, words: Sentences) -> tuple[Tensor, Tensor]:
        """The sentences' symbols and their bool mask, both [batch, time], on the model's device."""
        sentences = as_sentences("words", words)
        rows = rows_of(sentences)
        symbols = rows.pad(ids_of(sentences, self._symbol), 0).to(self.first.device)
        return symbols, torch.arange(symbols.shape[1], device=symbols.device) < rows.lengths.to(symbols.device)[:, None]

    def predict(self, words: Sentences, tags: Sentences | None = None) -> list[list[str | None]]:
        """The name of each word's state. Without smoothing a sentence can be impossible, and then each is None.

        Args:
            words: for each sentence, a list of strings.
            tags: the same of another tagger's `tag_names`, in place of the first layer's.
        """
        sentences = as_sentences("words", words)
        given = None if tags is None else as_sentences("tags", tags, sentences)
        names = [*self.state_names, None]  # the state -1 reads the last
        predicted: list[list[str | None]] = [[] for _ in sentences]
        for batch in _batches(list(map(len, sentences))):
            tag_ids = None
            if given is not None:
                of_batch = [given[index] for index in batch]
                tag_ids = rows_of(of_batch).pad(_ids("tags", of_batch, self.tag_names), 0).to(self.first.device)
            _, states = self(*self.encode([sentences[index] for index in batch]), tags=tag_ids)
            for index, row in zip(batch, states.tolist(), strict=True):
                predicted[index] = [names[state] for state in row[: len(sentences[index])]]
        return predicted

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one safetensors file, which `TwoLayerHMM.load` opens."""
        description = {
            "vocabulary": list(self.vocabulary),
            "tag_names": self.tag_names,
            "state_names": self.state_names,
            "emission_weight": self.emission_weight,
        }
        model_files.write(Path(path), description, self.state_dict(), model_files.TWO_LAYER_HMM)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a file that `save` wrote. The model is on the CPU."""
        description, state = model_files.read(Path(path), model_files.TWO_LAYER_HMM)
        with torch.device("meta"):  # so that no random tables are drawn
            model = cls(**description)
        model.load_state_dict(state, assign=True)
        return model

    def _symbol(self, word: str) -> int:
        if word in self.vocabulary:
            return self.vocabulary[word]
        return self.vocabulary.get(_prefix_class(word), self.vocabulary[_UNKNOWN])


def _names(labels: list[list[str]]) -> list[str]:
    return sorted({label for sentence in labels for label in sentence})


def _ids(argument: str, labels: list[list[str]], names: list[str]) -> Tensor:
    """[tokens]: each label's index in `names`."""
    index_of = {name: index for index, name in enumerate(names)}
    try:
        return ids_of(labels, index_of.__getitem__)
    except KeyError as error:
        raise InputError(
            f"{argument} holds {error}, which is none of the model's {len(names)}: {', '.join(names)}"
        ) from None


def _with_unknown_words(counts: Counts, vocabulary: dict[str, int], num_words: int, rare: list[str]) -> Counts:
    """Add each `rare` word's emission counts to those of its prefix class, in place, and return `counts`.

    The classes are the symbols from `num_words` on.
    """
    emissions = counts.emissions  # [P, K, V]
    of_rare = emissions[:, :, ids_of([rare], vocabulary.__getitem__)]
    emissions.index_add_(2, ids_of([rare], lambda word: vocabulary[_prefix_class(word)]), of_rare)
    # Each class gets one more count, spread as all the rare words are, so that one with few words is like them.
    emissions[:, :, num_words:] += normalised(of_rare.sum(2).flatten()).view(*emissions.shape[:2], 1)
    return counts


def _batches(lengths: list[int]) -> Iterator[list[int]]:
    """The indices of sentences of similar length, so that one long sentence does not pad all the others."""
    longest_first = sorted(range(len(lengths)), key=lengths.__getitem__, reverse=True)
    start = 0
    while start < len(lengths):
        size = max(1, _MAX_PADDED_TOKENS // max(1, lengths[longest_first[start]]))
        yield longest_first[start : start + size]
        start += size
