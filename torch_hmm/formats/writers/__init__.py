"""The output formats, one module each. The command imports only this list of them before it runs."""

# Each format, which is also its extension, and its `base.Format` as `module:class`.
FORMATS = {
    "jsonl": "json_lines:JsonLines",
    "csv": "spreadsheet:Csv",
    "tsv": "spreadsheet:Tsv",
    "parquet": "parquet:Parquet",
    "conll": "conll:Conll",
    "table": "table:Table",
}
EXTENSIONS = {"pq": "parquet"}  # file extensions other than the formats' names
