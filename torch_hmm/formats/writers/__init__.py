"""Output formats, one file each."""

from torch_hmm.formats.writers import conll, parquet, spreadsheet, table
from torch_hmm.formats.writers.base import Format

FORMATS: dict[str, type[Format]] = {
    "jsonl": Format,
    "csv": spreadsheet.Csv,
    "tsv": spreadsheet.Tsv,
    "parquet": parquet.Parquet,
    "conll": conll.Conll,
    "table": table.Table,
}
