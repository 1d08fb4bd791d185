"""Built-in recipe lines. Fine-tuning uses them in place of a model's training lines, which a model file lacks."""

from functools import cache
from pathlib import Path

from torch_hmm import recipes
from torch_hmm.recipes.languages import language_codes
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.characters import CASED, UNCASED
from torch_hmm.training.labelled import Wanted, read_examples

_MIN_SHARE_KNOWN = 0.5  # of the words of a language's lines, for a model to count as one for that language


@cache
def _lines(code: str) -> list[str]:
    file = Path(recipes.__file__).with_name("languages") / code / "lines.toml"
    return list(dict.fromkeys(example.text for example in read_examples([file], Wanted(()))))


def _knows_language(tagger: Tagger, code: str) -> bool:
    """Whether the tagger's training saw most of the words of the language's lines."""
    tokens = tagger.encode(_lines(code)).tokens
    is_word = tokens.spread(tokens.words.group & (CASED | UNCASED)).bool()
    is_known = tokens.spread(tagger.vocabulary(tokens.words.word)).bool()
    return is_known[is_word].float().mean().item() >= _MIN_SHARE_KNOWN


def sample_lines(tagger: Tagger) -> list[str]:
    """Lines in each language that a tagger for recipes was trained on. There are none for another task."""
    if not tagger.is_for_recipes:
        return []
    return [line for code in language_codes() if _knows_language(tagger, code) for line in _lines(code)]
