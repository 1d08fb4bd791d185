"""What is chosen when a model is opened. It holds for the whole life of a tagger, and is never saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError
from torch_hmm.models.language_id import OTHER
from torch_hmm.recipes.countries import COUNTRY_VOLUMES
from torch_hmm.recipes.custom_foods import Foods, custom_foods
from torch_hmm.recipes.resources import Customisation
from torch_hmm.tagger.foreign import ForeignCheck


@dataclass(frozen=True)
class Options:
    backend: str = "auto"
    language: int | None = None  # that of every line, as an index into the model's, if a user has fixed it
    custom: Customisation = field(default_factory=Customisation)
    forced_units: tuple[str, ...] = ()  # spellings that are a unit after any number, though training never saw them
    foreign_check: ForeignCheck | None = None


def language_index(code: str, languages: Sequence[str]) -> int:
    """The index of a user's language code among those of a model."""
    codes = [known for known in languages if known != OTHER]
    if not codes:
        raise InputError("this model does not tell languages apart: a language goes with the model auto")
    if code not in codes:
        raise InputError(f"this model does not read the language {code!r}: choose from {', '.join(codes)}")
    return languages.index(code)


def customisation(units: Mapping[str, Sequence[str]] | None, foods: Foods | None, country: str | None) -> Customisation:
    """Check a user's units, foods and country, so that a mistake is refused before any tagging."""
    if country is not None and not (isinstance(country, str) and country in COUNTRY_VOLUMES):
        raise InputError(f"measures must be one of {', '.join(COUNTRY_VOLUMES)}, not {country!r}")
    custom = Customisation(settings.word_lists(units or {}), {} if foods is None else custom_foods(foods), country)
    if custom.foods:
        from torch_hmm.recipes.foods.table import FoodTable

        FoodTable(custom.foods, learned={})  # which refuses a wrong id or measure
    return custom
