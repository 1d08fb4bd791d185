"""Time and memory at one and ten million lines, and on two files that must be refused. It needs 10 GB of disk."""

import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
from common import COMMAND, print_table, watched
from corpora import recipes_of, write_corpus, write_shapes

TIMES = (1, 10)


def _measured(work: str, source: Path, ending: str = "jsonl", expect: int = 0) -> tuple[str, str, str]:
    output = source.with_name(f"out.{ending}")
    seconds, megabytes = watched([*COMMAND, "tag", source, "-o", output], expect)
    output.unlink(missing_ok=True)
    source.unlink()
    return work, f"{seconds:.1f}", f"{megabytes:,.0f}"


def _corpora(folder: Path, millions: int) -> Iterator[tuple[str, str, str]]:
    text = folder / "lines.txt"
    write_corpus(text, millions * 1_000_000)
    lines = text.read_text("utf-8").split("\n")[:-1]
    parquet = text.with_suffix(".parquet")
    pyarrow.parquet.write_table(pa.table({"text": lines}), parquet, row_group_size=len(lines))
    shapes = write_shapes(folder, recipes_of(lines))
    del lines
    yield _measured(f"Text to JSON Lines, {millions} million lines", text)
    yield _measured(f"Parquet of one row group to Parquet, {millions} million lines", parquet, "parquet")
    for name, source in shapes.items():
        yield _measured(f"Recipes from {name}, {millions} million lines", source)


def _refusals(folder: Path) -> Iterator[tuple[str, str, str]]:
    endless = folder / "endless.txt"
    endless.write_bytes(b"flour " * 33_400_000)
    yield _measured("200 MB with no line end, refused", endless, expect=1)

    # The outer archive states a small size, so only unpacking shows what it holds.
    inner = folder / "inner.zip"
    with zipfile.ZipFile(inner, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("lines.txt", "w") as member:
        member.writelines([b"salt\n" * 200_000] * 1000)
    with zipfile.ZipFile(bomb := folder / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(inner, inner.name)
    yield _measured(f"A zip of {bomb.stat().st_size // 1000} kB that expands to 1 GB, refused", bomb, expect=2)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        by_size = [list(_corpora(Path(name), millions)) for millions in TIMES]
        rows = [row for alike in zip(*by_size, strict=True) for row in alike]
        print_table(("input", "seconds", "peak MB, all processes"), [*rows, *_refusals(Path(name))])


if __name__ == "__main__":
    main()
