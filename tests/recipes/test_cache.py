import numpy as np

from torch_hmm.recipes import cache
from torch_hmm.recipes.cache import Cache, packed, unpacked


def test_a_rule_runs_once_for_each_distinct_input():
    seen = []
    shared = Cache()
    for _ in range(2):
        shared.of_sequences(
            "rule", lambda line: seen.append(list(line)), np.array([1, 2, 3, 1, 2]), np.array([2, 1, 2])
        )
    assert seen == [[1, 2], [3]]


def test_rows_come_back_for_each_input():
    results = [packed([(1, 2), (3, 4)]), packed([]), packed([(5, 6)])]
    columns = unpacked(results, np.array([2, 1, 0, 2]), width=2)
    assert [column.tolist() for column in columns] == [[0, 2, 2, 3], [5, 1, 3, 5], [6, 2, 4, 6]]


def test_it_is_full_past_its_bound(monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 1000)
    shared = Cache()
    shared.get("rule", len, "short")
    assert not shared.is_full
    shared.get("rule", len, "long" * 250)
    assert shared.is_full
