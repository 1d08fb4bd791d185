"""One line's Viterbi tables, and the factors behind its closest call."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_hmm.core.errors import InputError
from torch_hmm.evaluation.trellis import Candidate, Row, Trellis
from torch_hmm.models.double_agent import DoubleAgent
from torch_hmm.models.transfer import Transfer
from torch_hmm.tagger.batch import LONGEST_LINE, TOO_LONG
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.tokens import Tokens

WITH, WITHOUT, PLAIN = "with transfer", "without transfer", "first order"


@dataclass(frozen=True)
class Explanation:
    text: str
    words: list[str]
    first_tags: list[str] | None  # as the first layer has them
    tags: list[str | None]  # on the second layer's tag axis, where a common word may be its own tag
    states: list[str]
    reference: list[int]
    focus: int
    trellises: dict[str, Trellis]

    def candidates(self, way: str) -> list[Candidate]:
        """The two best at the focus."""
        trellis = self.trellises[way]
        return [
            trellis.candidate(self.focus, state, self.tags, self.reference) for state in trellis.ranked(self.focus)[:2]
        ]


def _ids(given: Sequence[str], known: Sequence[str], words: list[str], what: str) -> list[int]:
    if len(given) != len(words):
        raise InputError(f"there are {len(given)} {what} for {len(words)} tokens: {' | '.join(words)}")
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"{unknown[0]!r} is none of the model's {what}: {' '.join(known)}")
    return list(map(known.index, given))


def _both_ways(
    layer: Transfer | DoubleAgent, tokens: Tokens, context: Tensor, tags: list[str | None]
) -> dict[str, Trellis]:
    own = {
        tag: Row(layer.tables.chain(tokens, layer.labels, torch.full_like(context, place)), [tag] * len(tags))
        for tag, place in dict(zip(tags, context.tolist(), strict=True)).items()
    }
    gathered = Row(layer.tables.chain(tokens, layer.labels, context), tags)
    return {WITH: Trellis([gathered] * len(tags)), WITHOUT: Trellis([own[tag] for tag in tags])}


@torch.no_grad()
def explain(
    tagger: Tagger,
    text: str,
    first_tags: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    focus: int | None = None,
) -> Explanation:
    stack, tokens = tagger.stack, tagger.encode([text]).tokens
    layer, name = stack.last, stack.names[-1]
    words = [text[start:end] for start, end in zip(tokens.starts.tolist(), tokens.ends.tolist(), strict=True)]
    if not words:
        raise InputError(TOO_LONG if len(text) > LONGEST_LINE else "the line has no token to explain")
    if focus is not None and focus >= len(words):
        raise InputError(f"there is no token {focus + 1}: the line has {len(words)}")
    source = next(iter(stack.sources[name].values()), None)
    if first_tags is not None and source is None:
        raise InputError("this model has no first layer, so it takes no tags")
    given = (
        {source: torch.tensor(_ids(first_tags, stack.labels[source].states, words, "tags"))}
        if source and first_tags
        else {}
    )
    knowledge = stack.input_of(name, stack.knowledge(tokens, given, "torch"))

    first: list[str] | None = None
    tags: list[str | None] = [None] * len(words)
    if isinstance(layer, Transfer | DoubleAgent):
        names, context = layer.knowledge[layer.source].states, knowledge[layer.source]
        first = [names[tag] for tag in context.tolist()]
        context = layer.context(tokens, knowledge) if isinstance(layer, Transfer) else context
        spelling = dict(zip(context.tolist(), words, strict=True))
        tags = [names[tag] if tag < len(names) else f"'{spelling[tag].lower()}'" for tag in context.tolist()]
        trellises = _both_ways(layer, tokens, context, tags)
    elif (chain := layer.chain(tokens, knowledge)) is not None:
        trellises = {PLAIN: Trellis([Row(chain, tags)] * len(words))}
    else:
        raise InputError("explain needs a model whose last layer is hmm, transfer, double_agent, baum_welch or crf")

    own = trellises[WITHOUT] if isinstance(layer, DoubleAgent) else next(iter(trellises.values()))
    reference = own.path if labels is None else _ids(labels, layer.labels.states, words, "states")
    if focus is None:  # the first token has nothing before it, so it has no parasites to show
        focus = min(range(len(words) > 1, len(words)), key=own.margin)
    return Explanation(text, words, first, tags, layer.labels.states, reference, focus, trellises)
