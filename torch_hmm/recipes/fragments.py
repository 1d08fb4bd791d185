"""What the file readers need to know about food words, and the `read_options` that pass it to them.

A fragment is the text between two commas of a recipe that was joined into one line. In `2 leeks, sliced, salt`, the
fragment `sliced` names no food, so it continues the line `2 leeks`, while `salt` starts a new line.
"""

import re
from functools import cache, lru_cache, partial

from torch_hmm.formats.readers.base import ReadOptions
from torch_hmm.formats.readers.splitting import BRACKETED, STARTS_WITH_A_NUMBER, FoodKnowledge
from torch_hmm.recipes.languages import column_words
from torch_hmm.recipes.words.vocabulary import Vocabulary, key, vocabulary

_WORD = re.compile(r"[^\W\d_¼-¾⅐-⅞]+")
_REMARK = re.compile(rf"{BRACKETED}|[ _](in|en|em)[ _]\w+$|[ _](g|kg|ml|grams)$")  # in a column's name


@cache
def _words() -> Vocabulary:
    return vocabulary({})


def _plain_words(fragment: str) -> list[str]:
    return _WORD.findall(key(re.sub(BRACKETED, "", fragment)))


def _describes(word: str) -> bool:
    words = _words()
    bare = words.detach(word)[1]
    return bare in words.not_foods or words.is_size(bare) or bare in words.modifiers or words.looks_like_no_food(bare)


def _is_part_of_amount(word: str) -> bool:
    return (word,) in _words().units or word in _words().ranges or _describes(word)


def _is_only_an_amount(fragment: str) -> bool:
    """Whether a fragment is an amount with no food, such as `2 cups`, `3 large` or `10 ounces boneless`."""
    return bool(STARTS_WITH_A_NUMBER.match(fragment)) and all(map(_is_part_of_amount, _plain_words(fragment)))


def _names_no_food(fragment: str) -> bool:
    """Whether a fragment names no food, such as `sliced`, `to taste`, `stems removed` or `about 2 cups`."""
    words = _words()
    found = _plain_words(fragment)
    if not found:
        return True
    if STARTS_WITH_A_NUMBER.match(fragment) and not fragment.startswith(("(", "[")):
        # `4 cloves` may be the spice.
        is_measure = words.units.get((found[-1],)) in words.standard_units
        return _is_only_an_amount(fragment) and (_describes(found[-1]) or is_measure)
    starts_remark = words.detach(found[0])[1] in words.remark_openings or found[0] in words.plus
    if starts_remark or found[-1] in words.remark_endings:
        return True
    # What follows a word such as `into` is no food of its own: `thinly sliced into rings`.
    before = next((found[:index] for index, word in enumerate(found) if word in words.remark_openings), found)
    return all(map(_describes, before))


def _awaits_its_food(fragment: str, following: str) -> bool:
    """Whether the food comes only in the next fragment, as in `2 boneless, skinless chicken thighs`."""
    found = _plain_words(fragment)
    is_unfinished = bool(found) and _describes(found[-1]) and all(map(_is_part_of_amount, found))
    return is_unfinished and bool(following) and not STARTS_WITH_A_NUMBER.match(following)


def _continues_line(previous: str, fragment: str, following: str) -> bool:
    if STARTS_WITH_A_NUMBER.match(fragment) and _awaits_its_food(fragment, following):
        return False
    return _names_no_food(fragment) or _awaits_its_food(previous, fragment)


def _lines_of_map(texts: dict[str, str]) -> list[str]:
    """The lines of a map from foods to amounts, or none if it is some other object.

    YAML also makes such a map of any line with a colon, such as `2 eggs: beaten` or `Optional: dill`.
    """

    def is_line(food: str, text: str) -> bool:
        is_remark = _names_no_food(text) or _is_only_an_amount(f"1 {text}")
        return is_remark or bool(STARTS_WITH_A_NUMBER.match(food)) or (len(texts) == 1 and _names_no_food(food))

    if any(re.search("(?i:^id|_id)$|Id$", food) for food in texts):
        return []
    amounts = sum(map(_is_only_an_amount, texts.values()))
    if 2 * amounts > len(texts):
        return [f"{text} {food}".strip() for food, text in texts.items()]
    if not (amounts or len(texts) == 1) or not all(is_line(*pair) for pair in texts.items()):
        return []
    return [
        f"{text} {food}" if _is_only_an_amount(text) else f"{food}: {text}".removesuffix(": ")
        for food, text in texts.items()
    ]


@lru_cache(4096)
def _unit_of_column(name: str) -> str:
    """The unit that a column's name states for its numbers, as `Menge (g)` and `amount in ml` do."""
    remark = _REMARK.search(name)
    words = _WORD.findall(remark[0]) if remark else []
    return words[-1] if words and (key(words[-1]),) in _words().units else ""


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, key(name.casefold())))


@cache
def _column_words() -> tuple[dict[str, str], re.Pattern[str]]:
    """The role of each word that a column's name may hold, and a pattern that finds the longest such word."""
    roles = {_letters(word): role for lists in column_words() for role, words in lists.items() for word in words}
    return roles, re.compile("|".join(sorted(roles, key=len, reverse=True)))


@lru_cache(4096)
def _column_role(name: str) -> str | None:
    """What a column holds, by its name: `Menge (ca.)` a quantity, `strMeasure` a unit, and `unit_price` none."""
    roles, pattern = _column_words()
    letters = _letters(_REMARK.sub("", name))
    words = pattern.findall(letters)
    found = {roles[word] for word in words} if "".join(words) == letters else ()
    return next((role for role in ("unit", "quantity", "weight", "ingredient", "name") if role in found), None)


FOOD_KNOWLEDGE = FoodKnowledge(_is_only_an_amount, _continues_line, _column_role, _unit_of_column, _lines_of_map)
read_options = partial(ReadOptions, foods=FOOD_KNOWLEDGE)
