"""The word lists, tables and cache that a tagger's rules share from batch to batch. Each is made on first use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from torch_hmm.core.lazy import cached_property
from torch_hmm.recipes.cache import Cache
from torch_hmm.recipes.custom_foods import CustomFood
from torch_hmm.recipes.languages import with_separate_words
from torch_hmm.recipes.words.cues import cue_table
from torch_hmm.recipes.words.flags import FlagTable
from torch_hmm.recipes.words.phrase_table import PhraseTable
from torch_hmm.recipes.words.vocabulary import Vocabulary, vocabulary
from torch_hmm.text.tokens import Tokenizer

if TYPE_CHECKING:
    from torch_hmm.recipes.foods.resources import FoodResources


@dataclass(frozen=True)
class Customisation:
    """What a user has told a tagger about their corpus."""

    units: Mapping[str, Sequence[str]] = field(default_factory=dict)  # more spellings of each unit
    foods: Mapping[str, CustomFood] = field(default_factory=dict)
    country: str | None = None  # whose cups and spoons are meant. None follows each line's language


class Resources:
    def __init__(self, tokenizer: Tokenizer, languages: Sequence[str], custom: Customisation) -> None:
        self.tokenizer = tokenizer
        self.languages = languages  # the codes that the model tells apart, if it does
        self.custom = custom
        self._cache = Cache()

    def cache(self) -> Cache:
        """The cache for the next batch."""
        if self._cache.is_full:
            self._cache = Cache()
        return self._cache

    @cached_property
    def words(self) -> Vocabulary:
        """The English and Arabic word lists, which every model reads by. They also name the units and their sizes."""
        return vocabulary(self.custom.units)

    @cached_property
    def vocabularies(self) -> list[Vocabulary]:
        """The word lists for each of `languages`, or just `words` if there are none."""
        separate = {code: vocabulary(self.custom.units, code) for code in with_separate_words(self.languages)}
        return [separate.get(code, self.words) for code in self.languages] or [self.words]

    @cached_property
    def flags(self) -> FlagTable:
        return FlagTable(self.vocabularies, self.tokenizer)

    @cached_property
    def cues(self) -> PhraseTable:
        return cue_table(self.vocabularies, self.tokenizer)

    @cached_property
    def foods(self) -> "FoodResources":
        from torch_hmm.recipes.foods.resources import FoodResources  # a job that asks for no food loads none of it

        return FoodResources(self)
