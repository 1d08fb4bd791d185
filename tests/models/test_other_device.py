"""Tagging and the sums of training, on a device that computes but refuses to mix with the CPU."""

import pytest
import torch
from helpers import many_lines
from other_device import OtherDevice

import torch_hmm
from torch_hmm.models import row_sums
from torch_hmm.tagger import loading, pretrained

LINES = [
    *many_lines(10),
    "",
    "٢ كوب دقيق",
    "3 Eier",
    "• <b>1½ cups</b> chicken or beef stock",
    "2 tbps sugr",
    "x" * 10_001,
]


@pytest.mark.usefixtures("with_and_without_numba")
@pytest.mark.parametrize("name", pretrained.shipped())
def test_text_becomes_the_same_fields_on_the_device(name, monkeypatch):
    options = {"fields": ["all"], "confidence": True, "nbest": 2}
    want = torch_hmm.load(name, "cpu").tag(LINES, **options)
    monkeypatch.setattr(loading, "resolve_device", lambda _: OtherDevice.NAME)
    with OtherDevice() as device:
        tagger = torch_hmm.load(name)
        before = device.operations
        records = tagger.tag(LINES, **options)
    assert device.operations > before + 100
    assert records == want


@pytest.mark.parametrize("max_bag", [4, row_sums.MAX_GPU_BAG])
def test_no_bag_on_a_device_is_huge_and_the_gradient_is_the_same(monkeypatch, max_bag):
    ids = torch.stack([torch.zeros(1025, dtype=torch.int64), torch.arange(1025) % 300 + 2])  # row 1 is in no sum
    of_sums = torch.arange(2050.0).view(1025, 2)
    want = row_sums.RowSums(ids, 303, torch.device("cpu")).gradient(of_sums)
    sizes = []

    def embedding_bag(members, values, offsets, mode):
        sizes.extend(torch.tensor([*offsets.tolist(), len(members)]).diff().tolist())
        return torch.nn.functional.embedding_bag(members, values, offsets, mode=mode)

    monkeypatch.setattr(row_sums, "MAX_GPU_BAG", max_bag)
    monkeypatch.setattr(row_sums, "embedding_bag", embedding_bag)
    with OtherDevice():
        found = row_sums.RowSums(ids, 303, OtherDevice.NAME).gradient(of_sums.to(OtherDevice.NAME)).cpu()
    assert max(sizes) == max_bag
    assert torch.equal(found, want)
