"""The input formats, one module each. The command imports only this list of them before it runs."""

# Each format, and the function that cuts it into pieces, as `module:function`.
FORMATS = {
    "text": "text:cut",
    "csv": "delimited:cut",
    "tsv": "delimited:cut",
    "jsonl": "json_files:cut_lines",
    "json": "json_files:cut_values",
    "conll": "conll:cut",
    "html": "web_page:cut",
    "parquet": "parquet:cut",
    "xlsx": "workbook:cut",
}
BINARY = {"parquet", "xlsx"}  # these take the `File` itself, and the others its `TextStream`
# File extensions other than the formats' names.
EXTENSIONS = {
    "ndjson": "jsonl",
    "jl": "jsonl",
    "jsonld": "json",
    "paprikarecipe": "json",
    "conllu": "conll",
    "conll03": "conll",
    "htm": "html",
    "tab": "tsv",
    "pq": "parquet",
    "xlsm": "xlsx",
}
