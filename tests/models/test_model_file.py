"""Model files: every format version opens, and a bad file is refused."""

import json

import pytest
import safetensors.numpy
from helpers import ROOT, write

import torch_hmm
from torch_hmm.core import model_files
from torch_hmm.tagger import pretrained

KEPT = ROOT / "tests/models"


@pytest.mark.parametrize("version", [*range(1, model_files.FORMAT_VERSION + 1), "1-lexicon", "1-languages"])
def test_a_file_of_each_format_version_opens_whole(version):
    """Never remake these files. Each holds a layer of every model that its version had."""
    tagger, want = (
        torch_hmm.load(KEPT / f"v{version}.safetensors", "cpu"),
        json.loads((KEPT / f"v{version}.json").read_bytes()),
    )
    lines = [record["text"] for record in want["records"]]
    tags, scores = tagger(tagger.encode(lines))
    assert {name: ids.tolist() for name, ids in tags.items()} == want["tags"]
    assert tagger.labels == want["labels"]
    assert scores.tolist() == pytest.approx(want["scores"], abs=1e-3)
    assert all(old.items() <= new.items() for old, new in zip(want["records"], tagger.tag(lines), strict=True))


def flipped(data):
    return data[:-100] + bytes([data[-100] ^ 1]) + data[-99:]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (flipped, "checksum"),
        (lambda data: data.replace(b"NAME", b"NAMF"), "checksum"),
        (lambda data: data.replace(b'format_version\\": 1', b'format_version\\": 9'), "version 9, newer"),
        (lambda data: safetensors.numpy.save({}), "not a torch_hmm model"),
        (lambda data: b"\x80\x04pickle" * 9, "not a model file"),
    ],
)
def test_a_bad_file_is_refused_in_one_line(cli, tmp_path, change, message):
    path = write(tmp_path / "m.safetensors", change((KEPT / "v1.safetensors").read_bytes()))
    assert message in cli("tag", "-m", path, write(tmp_path / "in.txt", "salt")).refusal()


def test_a_model_of_a_later_release_is_named(tmp_path):
    description, state = model_files.read(KEPT / "v1.safetensors")
    description["layers"][0]["model"] = "transformer"
    model_files.write(tmp_path / "m", description, state)
    with pytest.raises(torch_hmm.InputError, match=r"'transformer'.*newer torch_hmm"):
        torch_hmm.load(tmp_path / "m")


@pytest.mark.parametrize("name", ["en", "en-hmm", "ar", "ar-hmm", "auto"])
def test_each_shipped_model_is_small_and_has_a_card(name):
    path = pretrained.locate(name)
    assert path.stat().st_size < 5_000_000
    assert f"configs/{name}.toml" in path.with_suffix(".md").read_text("utf-8")
