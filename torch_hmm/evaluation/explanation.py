"""How a tagger decodes one line, and which token is its closest call."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_hmm.core.errors import InputError
from torch_hmm.evaluation.trellis import Candidate, Trellis, ViterbiTable
from torch_hmm.models.base import Knowledge
from torch_hmm.models.double_agent import DoubleAgent
from torch_hmm.models.transfer import Transfer
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.lines import MAX_LINE_LENGTH, TOO_LONG
from torch_hmm.text.tokens import Tokens

# The decoders, by the names that reports give them.
WITH = "with transfer"
WITHOUT = "without transfer"
PLAIN = "first order"


@dataclass(frozen=True)
class Explanation:
    text: str
    words: list[str]
    first_tags: list[str] | None  # as the first layer has them
    tags: list[str | None]  # on the second layer's tag axis, where a common word may be its own tag
    states: list[str]
    reference: list[int]  # each token's gold state, as an index into `states`
    focus: int  # the token whose candidates are shown
    trellises: dict[str, Trellis]  # by decoder

    def candidates(self, decoder: str) -> list[Candidate]:
        """The two best candidates for the token in focus, or one if no other is possible."""
        trellis = self.trellises[decoder]
        best_two = trellis.ranked(self.focus)[:2]
        return [trellis.candidate(self.focus, state, self.tags, self.reference) for state in best_two]


def _ids(given: Sequence[str], known: Sequence[str], words: list[str], what: str) -> list[int]:
    """The index in `known` of the name that the user gave for each word."""
    if len(given) != len(words):
        raise InputError(f"there are {len(given)} {what} for {len(words)} tokens: {' | '.join(words)}")
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"{unknown[0]!r} is none of the model's {what}: {' '.join(known)}")
    return list(map(known.index, given))


def _knowledge(tagger: Tagger, tokens: Tokens, words: list[str], first_tags: Sequence[str] | None) -> Knowledge:
    """What the last layer reads: the user's tags if there are any, and else the predicted ones."""
    stack = tagger.stack
    name = stack.names[-1]
    source = next(iter(stack.sources[name].values()), None)
    if first_tags is not None and source is None:
        raise InputError("this model has no first layer, so it takes no tags")
    given = {}
    if source and first_tags:
        given[source] = torch.tensor(_ids(first_tags, stack.labels[source].states, words, "tags"))
    return stack.input_of(name, stack.knowledge(tokens, given, "torch"))


def _tag_names(context: Tensor, names: list[str], words: list[str]) -> list[str | None]:
    """The name of each tag in `context` [tokens]. A tag past `names` is a common word, and is shown in quotes."""
    spelling = dict(zip(context.tolist(), words, strict=True))
    return [names[tag] if tag < len(names) else f"'{spelling[tag].lower()}'" for tag in context.tolist()]


def _both_decoders(
    layer: Transfer | DoubleAgent, tokens: Tokens, context: Tensor, tags: list[str | None]
) -> dict[str, Trellis]:
    """Decode with transfer, where one chain follows the tags, and without it, where each tag has a separate chain."""
    tag_ids = dict(zip(tags, context.tolist(), strict=True))
    table_of = {}
    for tag, tag_id in tag_ids.items():
        chain = layer.tables.chain(tokens, layer.labels, torch.full_like(context, tag_id))
        table_of[tag] = ViterbiTable(chain, [tag] * len(tags))
    gathered = ViterbiTable(layer.tables.chain(tokens, layer.labels, context), tags)
    return {WITH: Trellis([gathered] * len(tags)), WITHOUT: Trellis([table_of[tag] for tag in tags])}


@torch.no_grad()
def explain(
    tagger: Tagger,
    text: str,
    first_tags: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    focus: int | None = None,
) -> Explanation:
    """Decode one line, and keep the tables.

    Args:
        first_tags: the first layer's tag for each token, in place of the predicted ones.
        labels: each token's gold state. By default the decoded ones are taken to be right.
        focus: the token whose candidates to show, from 0. By default it is the closest call.
    """
    tokens = tagger.encode([text]).tokens
    words = [text[start:end] for start, end in zip(tokens.starts.tolist(), tokens.ends.tolist(), strict=True)]
    if not words:
        raise InputError(TOO_LONG if len(text) > MAX_LINE_LENGTH else "the line has no token to explain")
    if focus is not None and focus >= len(words):
        raise InputError(f"there is no token {focus + 1}: the line has {len(words)}")

    layer = tagger.stack.last
    knowledge = _knowledge(tagger, tokens, words, first_tags)
    if isinstance(layer, Transfer | DoubleAgent):
        names = layer.knowledge[layer.source].states
        first_ids = knowledge[layer.source]  # [tokens]
        first_names = [names[tag] for tag in first_ids.tolist()]
        context = layer.context(tokens, knowledge) if isinstance(layer, Transfer) else first_ids
        tags = _tag_names(context, names, words)
        trellises = _both_decoders(layer, tokens, context, tags)
        actual = trellises[WITH if isinstance(layer, Transfer) else WITHOUT]
    elif (chain := layer.chain(tokens, knowledge)) is not None:
        first_names = None
        tags = [None] * len(words)
        actual = Trellis([ViterbiTable(chain, tags)] * len(words))
        trellises = {PLAIN: actual}
    else:
        raise InputError("explain needs a model whose last layer is hmm, transfer, double_agent, baum_welch or crf")

    reference = actual.path if labels is None else _ids(labels, layer.labels.states, words, "states")
    if focus is None:
        # The first token has nothing before it, so it has no parasites to show.
        focus = min(range(1, len(words)), key=actual.margin, default=0)
    return Explanation(text, words, first_names, tags, layer.labels.states, reference, focus, trellises)
