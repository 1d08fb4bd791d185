"""Hugging Face `datasets`, in the one way that docs/python.md gives."""

import json
import os
import sys

import pytest
from helpers import process, write

import torch_hmm

os.environ["HF_HUB_OFFLINE"] = "1"  # `datasets` would otherwise tell the hub of each `load_dataset`
datasets = pytest.importorskip("datasets")

# In batches of two, the first has no comment and no amount, and only the last has an error.
CELLS = [["salt"], ["pepper"], None, ["1 egg", "2-3 figs"], ["1 cup flour (optional)"], ["x" * 10_001]]
ROWS = [{"id": number, "ingredients": cell} for number, cell in enumerate(CELLS)]


@pytest.mark.slow
@pytest.mark.parametrize("streaming", [False, True])
def test_map_in_small_batches(tmp_path, streaming):
    file = write(tmp_path / "in.jsonl", "\n".join(map(json.dumps, ROWS)))
    dataset = datasets.Dataset.from_json(str(file), cache_dir=str(tmp_path), streaming=streaming)
    tag = torch_hmm.TagBatches(column="ingredients", keep=["id"], device="cpu")
    records = list(dataset.with_format("arrow").map(tag, batched=True, batch_size=2).with_format(None))
    assert [record["id"] for record in records] == [0, 1, 2, 3, 3, 4, 5]
    assert [record["comment"] for record in records] == [*[None] * 5, "optional", None]
    assert records == tag({"id": range(6), "ingredients": CELLS}).to_pylist()


@pytest.mark.slow
def test_map_in_forked_processes_after_the_parent_has_used_its_threads():
    code = f"""if __name__ == "__main__":
    import datasets, torch, torch_hmm
    torch.set_num_threads(2)
    tag = torch_hmm.TagBatches(fields=["name"], device="cpu")
    dataset = datasets.Dataset.from_list({ROWS[:5]}).with_format("arrow")
    print(dataset.map(tag, batched=True, batch_size=2, num_proc=2).with_format(None)[:]["name"])"""
    ran = process("-c", code, command=[sys.executable])
    assert ran.out == "['salt', 'pepper', None, 'egg', 'figs', 'flour']\n", ran.err
