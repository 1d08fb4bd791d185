import itertools
import random
from array import array

import pytest

from torch_hmm.core.fast import compiled_if_possible
from torch_hmm.recipes.foods.food_names import PLAIN, FoodNames
from torch_hmm.recipes.foods.matching import match
from torch_hmm.recipes.foods.table import NO_FOOD, FoodTable

WORDS = "low sodium chicken broth red bell pepper fresh ground black bean olive oil white wine vinegar qqq"


def best_rows(name, listed):
    """By trying every subset of the name's words."""
    is_plain = [bool(listed.codes(word.encode())[0] & PLAIN) for word in name]
    head = max(range(len(name)), key=lambda index: (not is_plain[index], index))
    scores = {NO_FOOD: 0}
    for size in range(1, len(name) + 1):
        for indices in itertools.combinations(range(len(name)), size):
            row = listed.rows.get(tuple(name[index] for index in indices))
            if row and head in indices:
                score = sum((30 if is_plain[index] else 100) - abs(index - head) for index in indices)
                scores[row] = max(score, scores.get(row, 0))
    return {row for row, score in scores.items() if score == max(scores.values())}


@pytest.mark.usefixtures("with_and_without_numba")
def test_the_match_is_the_best_by_enumeration():
    listed = FoodNames("en", FoodTable({}, {}))
    rule = compiled_if_possible(match)
    chance = random.Random(0)
    for _ in range(500):
        name = chance.choices(WORDS.split(), k=chance.randint(1, 6))
        codes = array("i", listed.codes(" ".join(name).encode()))
        assert rule(codes, False, listed.edges, listed.row_of_node).row in best_rows(name, listed), name
