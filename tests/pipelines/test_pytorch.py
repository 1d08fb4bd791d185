"""Datasets, workers, ranks, and the examples."""

import sys

import pytest
import torch
from helpers import EXAMPLES, many_lines, process, write
from torch.utils.data import DataLoader

import torch_hmm
from torch_hmm import Collate, LineDataset

LINES = many_lines(53)


@pytest.fixture
def files(tmp_path):
    return [write(tmp_path / "a.txt", "\n".join(LINES[:31])), write(tmp_path / "b.txt", "\n".join(LINES[31:]))]


@pytest.mark.slow
def test_every_line_comes_exactly_once_over_ranks_and_workers(en, files):
    seen = []
    for rank in range(3):
        loader = DataLoader(LineDataset(files, rank=rank, world_size=3), 4, num_workers=2, collate_fn=Collate(en))
        seen.append([record for batch in loader for record in en.tag(batch)])
    assert list(map(len, seen)) == [18, 18, 17]
    assert {record["text"]: record for part in seen for record in part} == dict(zip(LINES, en.tag(LINES), strict=True))


@pytest.mark.slow
def test_a_spawned_worker_knows_its_parents_rank(files):
    pytest.importorskip("torch.testing._internal.distributed.fake_pg")  # a process group with no sockets
    torch.distributed.init_process_group("fake", store=torch.distributed.HashStore(), rank=1, world_size=2)
    try:
        loader = DataLoader(LineDataset(files), None, num_workers=1, multiprocessing_context="spawn")
        assert [line.text for line in loader] == LINES[1::2]
    finally:
        torch.distributed.destroy_process_group()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", *["fork"] * (sys.platform == "linux")])
def test_a_tagger_works_inside_workers(en, method):
    lines = many_lines(3000)
    want = en.tag(lines)  # so that the parent's threads have run before the fork
    loader = DataLoader(lines, 1500, num_workers=2, collate_fn=en.tag, multiprocessing_context=method, timeout=120)
    assert [record for records in loader for record in records] == want


def test_a_broken_row_keeps_its_error_through_a_loader(en, tmp_path):
    dataset = LineDataset(write(tmp_path / "in.csv", "id,text\n7,salt\n8,a,b"), keep="id")
    (batch,) = DataLoader(dataset, 9, collate_fn=Collate(en))
    good, broken = en.tag(batch)
    assert batch.items[0].kept == {"id": "7"}
    assert good["name"] == "salt"
    assert broken["row"] == 3
    assert broken["spans"] == []


def test_collate_takes_rows_that_are_dicts(en):
    rows = [{"id": 7, "Zutaten": ["salt", "2 figs"]}, {"id": 8, "Zutaten": None}, {"id": 9, "Zutaten": "1 egg"}]
    (batch,) = DataLoader(rows, 9, collate_fn=Collate(en, column="Zutaten"))
    assert [row["id"] for row in batch.items] == [7, 7, 8, 9]
    records = en.tag(batch, fields=["item", "name"])
    assert [tuple(record.values()) for record in records] == [(1, "salt"), (2, "figs"), (1, None), (1, "egg")]


@pytest.mark.parametrize(
    ("row", "message"),
    [({"Zutaten": "Salz"}, r"its `column`. The keys are \['Zutaten'\]"), (("salt", "label"), "not tuple")],
)
def test_collate_refuses_a_row_with_no_obvious_line(en, row, message):
    with pytest.raises(torch_hmm.InputError, match=message):
        Collate(en)([row])


def test_the_ray_callable_without_ray(en):
    records = torch_hmm.TagBatches(keep=["id"])({"id": [7, 8], "text": ['["salt", "2 figs"]', None]})
    assert records.select(["id", "name", "quantity"]).to_pydict() == {
        "id": [7, 7, 8],
        "name": ["salt", "figs", None],
        "quantity": [None, 2, None],
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "output"),
    [
        ("dataloader", "2 labneh ['B-QTY'"),
        ("crf_layer", "accuracy 100%"),
        ("compiled", "same as eager: True"),
        ("outside_tags", "freekeh\n"),
    ],
)
def test_the_examples_run(example, output):
    ran = process(EXAMPLES / f"{example}.py", command=[sys.executable])
    assert ran.status == 0, ran.err
    assert output in ran.out, ran.err
