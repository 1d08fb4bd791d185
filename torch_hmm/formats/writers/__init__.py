"""Output formats, one file each. This list of them is all that the command imports before it runs."""

# Each format, which is also its extension, and its `base.Format` as `module:class`.
FORMATS = {
    "jsonl": "json_lines:JsonLines",
    "csv": "spreadsheet:Csv",
    "tsv": "spreadsheet:Tsv",
    "parquet": "parquet:Parquet",
    "conll": "conll:Conll",
    "table": "table:Table",
}
EXTENSIONS = {"pq": "parquet"}  # beside the formats' own names
