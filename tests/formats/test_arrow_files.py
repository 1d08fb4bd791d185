"""Arrow IPC, Feather and Hugging Face's folders."""

import gzip
import pickle

import pyarrow as pa
import pyarrow.feather
import pytest
from corpus_samples import LINES, RECIPES, texts
from helpers import write

from torch_hmm.formats.reading import read_bundles, read_chunks
from torch_hmm.recipes.fragments import read_options

pytestmark = pytest.mark.filterwarnings("ignore")
TABLE = pa.Table.from_pylist(RECIPES)


def ipc(table, new=pa.ipc.new_file, rows=1, **options):
    sink = pa.BufferOutputStream()
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, rows)
    return sink.getvalue().to_pybytes()


FORMS = {
    "file.arrow": ipc(TABLE),
    "stream.arrow": ipc(TABLE, pa.ipc.new_stream),
    "packed.feather": ipc(TABLE, compression="zstd"),
    "stream.arrows.gz": gzip.compress(ipc(TABLE, pa.ipc.new_stream)),
    "file.feather.gz": gzip.compress(ipc(TABLE)),
    "no-extension": ipc(TABLE, pa.ipc.new_stream),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_its_rows(cli, tmp_path, name):
    ran = cli("tag", write(tmp_path / name, FORMS[name]), "--keep", "id", "--positions")
    assert [(each["text"], each["id"], each["row"]) for each in ran.records] == list(
        zip(LINES, [7, 7, 8], [1, 1, 2], strict=True)
    )


def test_the_first_version_of_feather(cli, tmp_path):
    pyarrow.feather.write_feather(pa.table({"text": LINES}), tmp_path / "in.feather", version=1)
    assert texts(cli("tag", tmp_path / "in.feather")) == LINES


def test_the_string_views_and_categories_of_polars(cli, tmp_path):
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(RECIPES).with_columns(
        tags="ingredients", kind=polars.col("title").cast(polars.Categorical)
    )
    frame.write_ipc(tmp_path / "in.arrow")
    last = cli("tag", tmp_path / "in.arrow", "--keep", "title,tags,kind", "--fields", "text").records[-1]
    assert list(last.values()) == ["4 plums", "Toast \\", ["4 plums"], "Toast \\"]


@pytest.mark.slow
def test_a_saved_data_set_is_read_without_its_metadata_and_caches(cli, tmp_path):
    datasets = pytest.importorskip("datasets")
    datasets.DatasetDict(train=datasets.Dataset.from_list(RECIPES)).save_to_disk(tmp_path / "saved")
    datasets.load_from_disk(tmp_path / "saved").map(lambda row: {"more": 1})
    assert texts(cli("tag", tmp_path / "saved")) == LINES


def test_a_piece_of_a_large_batch_holds_only_its_own_rows(tmp_path):
    lines = [f"{number} ripe plums, halved" for number in range(20_000)]
    path = write(tmp_path / "in.arrow", ipc(pa.table({"text": lines}), rows=None))
    options = read_options(piece_bytes=40_000)
    assert [line for chunk in read_chunks([path], options) for line in chunk.text.to_pylist()] == lines
    assert max(len(pickle.dumps(bundle)) for bundle in read_bundles([path], options)) < 100_000


@pytest.mark.parametrize("content", [FORMS["file.arrow"][:-20], FORMS["stream.arrow"][:-20], b"salt\noil\n"])
def test_a_damaged_file_is_named(cli, tmp_path, content):
    assert "is damaged, or is not Arrow" in cli("tag", write(tmp_path / "in.arrow", content)).refusal()
