"""Measures how the scores of a line's least certain token change when the training data changes a little."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import torch

from torch_hmm.core.errors import InputError
from torch_hmm.evaluation.explanation import Explanation, explain
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.config import Config
from torch_hmm.training.data import Corpus
from torch_hmm.training.fit import fit, only_system
from torch_hmm.training.labelled.example import Example


class Condition(NamedTuple):
    name: str
    change: str  # the line that was added, or the word that was taken out
    line: Explanation


def _states(tagger: Tagger, line: Explanation) -> dict[str, list[int]]:
    """Each token's right state, by layer."""
    stack = tagger.stack
    last = stack.names[-1]
    states = {last: line.reference}
    if line.first_tags:
        for source in stack.sources[last].values():
            states[source] = [stack.labels[source].states.index(tag) for tag in line.first_tags]
    return states


def _labelled_like(tagger: Tagger, line: Explanation, text: str) -> Example:
    """`text` as an example, whose tokens have the states of those of `line`."""
    tokens = tagger.encode([text]).tokens
    if len(tokens) != len(line.words):
        raise InputError(f"the similar line must have {len(line.words)} tokens, not {len(tokens)}")
    layers = {}
    for name, states in _states(tagger, line).items():
        labels = tagger.stack.labels[name]
        spans = labels.spans(tokens, torch.tensor(states))
        names = [labels.names[label] for label in spans.label.tolist()]
        layers[name] = list(zip(spans.start.tolist(), spans.end.tolist(), names, strict=True))
    return Example(text, layers)


def _words_by_states(
    tagger: Tagger, layers: Iterable[str], examples: list[Example]
) -> defaultdict[tuple[int, ...], Counter[str]]:
    """How often each word of `examples` has each combination of states, one in each of `layers`."""
    tokens = tagger.encode([example.text for example in examples]).tokens
    columns = [tokens.rows.owner, tokens.starts, tokens.ends]  # each [tokens]
    for name in layers:
        spans = [example.layers.get(name, []) for example in examples]
        columns.append(tagger.stack.labels[name].encode(tokens, spans))
    counts: defaultdict[tuple[int, ...], Counter[str]] = defaultdict(Counter)
    for row, start, end, *states in torch.stack(columns, dim=1).tolist():
        word = examples[row].text[start:end]
        counts[tuple(states)][word] += 1
    return counts


def _similar_text(tagger: Tagger, line: Explanation, examples: list[Example]) -> str:
    """The line with each word replaced by the commonest other word that has the same tag and state."""
    by_layer = _states(tagger, line)
    counts = _words_by_states(tagger, by_layer.keys(), examples)
    similar = []
    for token, word in enumerate(line.words):
        token_states = tuple(states[token] for states in by_layer.values())
        others = [other for other, _ in counts[token_states].most_common(2) if other != word]
        similar.append(others[0] if others else word)
    return " ".join(similar)


def _without_word(tagger: Tagger, word: str, examples: list[Example]) -> list[Example]:
    tokens = tagger.encode([example.text for example in examples]).tokens
    key = tagger.encode([word]).tokens.words.word[0]
    is_word = tokens.spread(tokens.words.word) == key  # [tokens]
    uses = tokens.rows.sum(is_word.long())  # [examples]
    return [example for example, count in zip(examples, uses.tolist(), strict=True) if not count]


def conditions(
    config: Config, corpus: Corpus, tagger: Tagger, line: Explanation, similar: str | None
) -> list[Condition]:
    """Train again after each change to the corpus, and explain the line again.

    The tags, the reference and the token in focus stay those of `line` throughout.
    """
    examples = corpus.train + corpus.extra
    word = line.words[line.focus]
    similar = similar or _similar_text(tagger, line, examples)
    changes = [
        ("a similar line added", similar, [*examples, _labelled_like(tagger, line, similar)]),
        ("the same line added", line.text, [*examples, _labelled_like(tagger, line, line.text)]),
        ("the word made unknown", word, _without_word(tagger, word, examples)),
    ]
    labels = [line.states[state] for state in line.reference]
    found = [Condition("the corpus as it is", "", line)]
    for name, change, train in changes:
        retrained = fit(config, only_system(config), replace(corpus, train=train, extra=[]), labels_from=tagger)
        explanation = explain(retrained, line.text, line.first_tags, labels, line.focus)
        found.append(Condition(name, change, explanation))
    return found
