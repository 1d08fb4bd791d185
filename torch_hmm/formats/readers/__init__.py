"""Input formats, one file each. This list of them is all that the command imports before it runs."""

# Each format, and the function that cuts it into pieces, as `module:function`.
FORMATS = {
    "text": "text:cut",
    "csv": "delimited:cut",
    "tsv": "delimited:cut",
    "jsonl": "json_rows:cut_lines",
    "json": "json_rows:cut_values",
    "parquet": "parquet:cut",
}
BINARY = {"parquet"}  # these take the source itself, and the others its `TextStream`
EXTENSIONS = {"ndjson": "jsonl", "jsonld": "json", "tab": "tsv", "pq": "parquet"}  # beside the formats' own names
