"""Language identification: tells each line's language by naive Bayes.

    score(language) = prior + Σ_words (log P(word | language) + log P(accent | language)) + log P(style | language)
    P(word | language) = (1 - novelty) · the word's relative frequency + novelty · P(its letters | language)

P(letters) comes from interpolated character trigrams, so an unseen word is evidence too. A word's accent is its highest
letter beyond ASCII, and a line's style is its use of capitals.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from torch_hmm.core.errors import InputError
from torch_hmm.core.fitted import Fitted
from torch_hmm.core.settings import bounded
from torch_hmm.core.tensors import count, positions, running_total, take
from torch_hmm.models.base import Decoded, Knowledge, Layer, LayerSettings, TrainingData
from torch_hmm.models.labels import Labels
from torch_hmm.text.characters import CAPITAL, CASED, UNCASED
from torch_hmm.text.hashing import BASE, KeyTable, pair
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import MAX_AFFIX_LENGTH, WIDTH, Words

OTHER = "other"  # the label of every language that has none of its own
_FIRST_IDEOGRAPH = 0x3040  # from here on, one character is a token
_ORDER_WEIGHTS = (0.15, 0.3, 0.55)  # of character unigrams, bigrams and trigrams
_UNSEEN_LETTER = 1e-6  # the probability of an unseen letter, in a language with a label
_UNSEEN_LETTER_IN_OTHER = 1e-3
_UNSEEN_ACCENT = 2e-5  # the probability of a word with an unseen accent
_UNSEEN_ACCENT_IN_OTHER = 2e-3
_LAST_ASCII = 127
_STYLES = 3
_MIN_STYLE_SHARE = 0.03  # any site may capitalize all its words, or none


@dataclass(frozen=True)
class LanguageSettings(LayerSettings):
    novelty: float = bounded(0.1, 0, strict=True)  # the share of a language's words that its training text lacks
    other_novelty: float = bounded(0.8, 0, strict=True)  # the same for `other`, most of whose languages were never seen
    trust_in_letters: float = bounded(0.6, 0)  # below 1, a new word's letters count for less than they seem to
    priors: dict[str, float] = field(default_factory=dict)  # logs, added to a language's score


def _is_word(words: Words) -> Tensor:
    """[words] bool: made of letters. Numbers and punctuation say more about a site than about a language."""
    return (words.group & (CASED | UNCASED)).bool() | (words.letters[0] >= _FIRST_IDEOGRAPH)


def _accents(words: Words) -> Tensor:
    """[words]: a key for each word's highest letter beyond ASCII. All words with none share one."""
    if words.highest is None:
        return torch.zeros_like(words.length)
    return torch.where(words.highest > _LAST_ASCII, words.highest, 0).long().mul_(BASE)


def _styles(tokens: Tokens) -> Tensor:
    """[lines]: 0 for a line of one token, 2 if a later one starts with a capital, as German nouns do, and else 1."""
    is_capital = tokens.spread((tokens.words.forms[MAX_AFFIX_LENGTH] & CAPITAL).bool())
    total = running_total(is_capital)  # [tokens + 1]
    rows = tokens.rows
    has_later = rows.lengths > 1
    later_capitals = take(total, rows.first + rows.lengths) - take(total, rows.first + rows.lengths.clamp(max=1))
    return has_later.long() + (later_capitals > 0)


def _grams(words: Words, chosen: Tensor) -> tuple[list[Tensor], list[Tensor], Tensor]:
    """Return the character n-grams of the `chosen` words, in which the end of a word counts as a letter.

    The results are the keys of each letter's history for each order, the keys of the n-grams for each order, and a mask
    of the letters that exist. Each tensor is [WIDTH, chosen].
    """
    letters = words.letters.index_select(1, chosen).long()
    padded = torch.cat([letters.new_zeros(2, len(chosen)), letters])  # torch 2.6 cannot pad an empty tensor
    histories = [torch.zeros_like(letters), padded[1:-1], pair(padded[:-2], padded[1:-1])]
    index = torch.arange(WIDTH, device=letters.device)[:, None]
    return histories, [pair(history, letters) for history in histories], index <= take(words.length, chosen)


class _LetterTable(Fitted):
    """The probability of a letter after its history, in each language."""

    shares: Tensor  # [1 + grams, languages]

    def __init__(self) -> None:
        super().__init__()
        self.grams = KeyTable()
        self.declare("shares")

    def fit(self, histories: Tensor, grams: Tensor, weights: Tensor) -> None:
        """Count each of `grams` [n] as often as its `weights` [n, languages] say."""
        ids = self.grams.fit(grams)
        _, history = histories.unique(return_inverse=True)
        of_gram = weights.new_zeros(len(self.grams), weights.shape[1]).index_add_(0, ids, weights)
        of_history = torch.zeros_like(weights).index_add_(0, history, weights)
        total = torch.ones_like(of_gram).index_copy_(0, ids, take(of_history, history))
        self.shares = (of_gram / total.clamp(min=1)).half().float()

    def forward(self, grams: Tensor) -> Tensor:
        return take(self.shares, self.grams(grams))


class LanguageGuesser(Layer[LanguageSettings]):
    """Every token gets the language of its line, which a later layer can gather its tables by."""

    Settings = LanguageSettings

    by_word: Tensor  # [1 + words, languages]: log P(word | language)
    by_accent: Tensor  # [1 + accents, languages]: log P(a word has it | language)
    by_style: Tensor  # [styles, languages]: log P(a line has it | language)
    novelty: Tensor  # [languages], as logs
    unseen_letter: Tensor  # [languages]
    priors: Tensor  # [languages]

    def __init__(self, settings: LanguageSettings, labels: Labels, knowledge: Mapping[str, Labels]) -> None:
        super().__init__(settings, labels, knowledge)
        if labels.scheme != "token" or labels.outside:
            raise InputError("a language must label the whole of each line, with the scheme 'token'")
        if unknown := settings.priors.keys() - set(labels.names):
            raise InputError(f"'priors' names {min(unknown)!r}, which is none of {', '.join(labels.names)}")
        if max(settings.novelty, settings.other_novelty) >= 1:
            raise InputError("a novelty must be below 1")
        self.words = KeyTable()
        self.letters = nn.ModuleList(_LetterTable() for _ in _ORDER_WEIGHTS)
        self.accents = KeyTable()
        self.declare("by_word", "by_accent", "by_style", "novelty", "unseen_letter", "priors")

    def _unseen_word_scores(self, words: Words, chosen: Tensor) -> Tensor:
        """[chosen, languages]: log P(word | language), for words that the language's text lacks."""
        _, grams, counts = _grams(words, chosen)
        chances = self.unseen_letter
        for table, keys, weight in zip(self.letters, grams, _ORDER_WEIGHTS, strict=True):
            chances = chances.add(table(keys), alpha=weight)  # [WIDTH, chosen, languages]
        scores = chances.log_().mul_(counts[:, :, None]).sum(0)
        return scores.amax(1, keepdim=True).lerp(scores, self.settings.trust_in_letters) + self.novelty

    def fit(self, data: TrainingData) -> None:
        """Count each language's words, character n-grams, accents and styles."""
        settings = self.settings
        names = self.labels.names
        words = data.tokens.words
        is_other = torch.tensor([name == OTHER for name in names])
        novelty = torch.where(is_other, settings.other_novelty, settings.novelty)
        self.novelty = novelty.log()
        self.unseen_letter = torch.where(is_other, _UNSEEN_LETTER_IN_OTHER, _UNSEEN_LETTER)
        self.priors = torch.tensor([settings.priors.get(name, 0.0) for name in names])

        counted = positions(data.tokens.spread(_is_word(words)))
        word = take(data.tokens.word, counted)
        ids = self.words.fit(take(words.word, word))
        counts = count((len(self.words), len(names)), ids, take(data.tags, counted))
        example = torch.zeros(len(self.words), dtype=torch.int64).index_copy_(0, ids, word)[1:]  # of each, in `words`

        # New words are like the rare ones, so each word's letters count once, however common it is.
        histories, grams, is_letter = _grams(words, example)
        weights = counts[1:].clamp(max=1).expand(WIDTH, -1, -1)[is_letter]
        for table, history, gram in zip(self.letters, histories, grams, strict=True):
            table.fit(history[is_letter], gram[is_letter], weights)  # type: ignore[operator]

        accent = self.accents.fit(take(_accents(words), word))
        with_accent = count((len(self.accents), len(names)), accent, take(data.tags, counted))
        floor = torch.where(is_other, _UNSEEN_ACCENT_IN_OTHER, _UNSEEN_ACCENT)
        self.by_accent = (with_accent / with_accent.sum(0).clamp(min=1) + floor).log().half().float()

        has_later = positions(data.tokens.rows.lengths > 1)
        of_line = take(data.tags, take(data.tokens.rows.first, has_later))
        styled = count((_STYLES, len(names)), take(_styles(data.tokens), has_later), of_line)
        self.by_style = (styled / styled.sum(0).clamp(min=1) + _MIN_STYLE_SHARE).log().half().float()

        as_seen = (counts[1:] / counts.sum(0).clamp(min=1) * (1 - novelty)).log()
        by_word = torch.logaddexp(as_seen, self._unseen_word_scores(words, example))
        self.by_word = torch.constant_pad_nd(by_word, (0, 0, 1, 0)).half().float()

    def forward(self, tokens: Tokens, knowledge: Knowledge, backend: str = "auto") -> Decoded:
        """Score each line in each language, and give all its tokens the best one."""
        words = tokens.words
        ids = self.words(words.word)
        scores = take(self.by_word, ids)  # [words, languages]
        is_word = _is_word(words)
        new = positions((ids == 0) & is_word)
        scores.index_copy_(
            0, new, self._unseen_word_scores(words, new).half().float()
        )  # so that sums are alike on any device
        scores += take(self.by_accent, self.accents(_accents(words))) * is_word[:, None]
        by_line = embedding_bag(tokens.word, scores, tokens.rows.first, mode="sum")
        by_line += take(self.by_style, _styles(tokens))
        best, language = (by_line + self.priors).max(1)
        return Decoded(take(language, tokens.rows.owner), best)
