"""A file is refused only if it must be, and the advice in the refusal works."""

import random

import pytest
from corpus_samples import texts
from helpers import write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NOISE = random.Random(0).randbytes(3000)
PICTURE = b"\xff\xd8\xff\xe0" + NOISE


@pytest.mark.parametrize("count", [20, 3000])
@pytest.mark.parametrize(
    ("last", "encoding"), [("Éplucher", "cp1252"), ("À feu doux", "cp1252"), ("È pronto", "cp1252"), ("ملح", "cp1256")]
)
def test_one_word_tells_the_two_code_pages_apart(cli, tmp_path, count, last, encoding):
    path = write(tmp_path / "in.txt", ("crème brûlée\n" * count + last).encode(encoding))
    assert texts(cli("tag", path, "--fields", "text"))[-1] == last


@pytest.mark.parametrize("content", [NOISE, PICTURE, b"\x89PNG\r\n"], ids=["noise", "jpeg", "png"])
def test_no_encoding_is_advised_for_a_binary_file(cli, tmp_path, content):
    assert "--encoding" not in cli("tag", write(tmp_path / "in.dat", content)).refusal()


def test_an_encoding_does_not_make_a_picture_text(cli, tmp_path):
    assert "a picture" in cli("tag", write(tmp_path / "in.dat", PICTURE), "--encoding", "latin-1").refusal()


@pytest.mark.parametrize("encoding", ["utf-32-le", "utf-16-le", "utf-16-be"])
def test_the_encoding_that_is_advised_reads_the_file(cli, tmp_path, encoding):
    path = write(tmp_path / "in.txt", "2 стакана муки\nсоль\n".encode(encoding))
    advised = cli("tag", path).refusal().split()[-2:]
    assert texts(cli("tag", path, *advised)) == ["2 стакана муки", "соль"]


def test_the_advised_input_format_passes_over_pictures(cli, tmp_path):
    for name, content in {"a.dat": "salt", "b.jpg": PICTURE, "c.svg": "<svg/>", "d.bin": NOISE, "e": PICTURE}.items():
        write(tmp_path / name, content)
    assert "--input-format" in cli("tag", tmp_path).refusal()
    assert texts(cli("tag", tmp_path, "--input-format", "text")) == ["salt"]


def test_no_flag_is_advised_for_only_pictures(cli, tmp_path):
    write(tmp_path / "a.jpg", PICTURE)
    assert "--input-format" not in cli("tag", tmp_path).refusal()
