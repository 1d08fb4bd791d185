"""How a line's closest call moves when the training data changes a little."""

from collections import Counter, defaultdict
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
    """The line's reference, by layer."""
    stack = tagger.stack
    states = {stack.names[-1]: line.reference}
    for source in stack.sources[stack.names[-1]].values() if line.first_tags else ():
        states[source] = [stack.labels[source].states.index(tag) for tag in line.first_tags or ()]
    return states


def _labelled_like(tagger: Tagger, line: Explanation, text: str) -> Example:
    tokens, layers = tagger.encode([text]).tokens, {}
    if len(tokens) != len(line.words):
        raise InputError(f"the similar line must have {len(line.words)} tokens, not {len(tokens)}")
    for name, states in _states(tagger, line).items():
        labels = tagger.stack.labels[name]
        spans = zip(*(column.tolist() for column in labels.spans(tokens, torch.tensor(states))[1:4]), strict=True)
        layers[name] = [(start, end, labels.names[label]) for start, end, label in spans]
    return Example(text, layers)


def _similar_text(tagger: Tagger, line: Explanation, examples: list[Example]) -> str:
    """Each word gives way to the commonest other word that has its tag and state."""
    states, tokens = _states(tagger, line), tagger.encode([example.text for example in examples]).tokens
    columns = [
        tagger.stack.labels[name].encode(tokens, [each.layers.get(name, []) for each in examples]) for name in states
    ]
    found: defaultdict[tuple[int, ...], Counter[str]] = defaultdict(Counter)
    for row, start, end, *kind in torch.stack([tokens.rows.owner, tokens.starts, tokens.ends, *columns], 1).tolist():
        found[tuple(kind)][examples[row].text[start:end]] += 1
    kinds = zip(line.words, zip(*states.values(), strict=True), strict=True)
    return " ".join(
        next((other for other, _ in found[kind].most_common(2) if other != word), word) for word, kind in kinds
    )


def _without_word(tagger: Tagger, word: str, examples: list[Example]) -> list[Example]:
    tokens, key = (
        tagger.encode([example.text for example in examples]).tokens,
        tagger.encode([word]).tokens.words.word[0],
    )
    uses = tokens.rows.sum((tokens.spread(tokens.words.word) == key).long())
    return [example for example, count in zip(examples, uses.tolist(), strict=True) if not count]


def conditions(
    config: Config, corpus: Corpus, tagger: Tagger, line: Explanation, similar: str | None
) -> list[Condition]:
    """The tags, the reference and the token in focus stay those of `line` throughout."""
    examples, word = corpus.train + corpus.extra, line.words[line.focus]
    similar = similar or _similar_text(tagger, line, examples)
    changes = [
        ("a similar line added", similar, [*examples, _labelled_like(tagger, line, similar)]),
        ("the same line added", line.text, [*examples, _labelled_like(tagger, line, line.text)]),
        ("the word made unknown", word, _without_word(tagger, word, examples)),
    ]
    found, labels = ([Condition("the corpus as it is", "", line)], [line.states[state] for state in line.reference])
    for name, change, train in changes:
        changed = fit(config, only_system(config), replace(corpus, train=train, extra=[]), like=tagger)
        found.append(Condition(name, change, explain(changed, line.text, line.first_tags, labels, line.focus)))
    return found
