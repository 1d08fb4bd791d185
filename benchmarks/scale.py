"""Time and memory at one and ten million lines, and on a file with no line end. It needs 5 GB of disk."""

import tempfile
from pathlib import Path

import pyarrow
import pyarrow.parquet
from common import COMMAND, print_table, watched
from corpora import write_corpus


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for millions in (1, 10):
            write_corpus(text := folder / f"{millions}.txt", millions * 1_000_000)
            table = pyarrow.table({"text": text.read_text("utf-8").split("\n")[:-1]})
            pyarrow.parquet.write_table(table, text.with_suffix(".parquet"), row_group_size=len(table))
        for source, target in (("txt", "jsonl"), ("parquet", "parquet")):
            for millions in (1, 10):
                output = folder / f"out.{target}"
                seconds, megabytes = watched([*COMMAND, "tag", folder / f"{millions}.{source}", "-o", output])
                rows.append(
                    (f"{millions} million lines, .{source} to .{target}", f"{seconds:.1f}", f"{megabytes:,.0f}")
                )
                output.unlink()
        (endless := folder / "endless.txt").write_bytes(b"flour " * 33_400_000)
        seconds, megabytes = watched([*COMMAND, "tag", endless, "-o", folder / "out.jsonl"], expect=1)
        rows.append(("200 MB with no line end, refused", f"{seconds:.1f}", f"{megabytes:,.0f}"))
    print_table(("input", "seconds", "peak MB, all processes"), rows)


if __name__ == "__main__":
    main()
