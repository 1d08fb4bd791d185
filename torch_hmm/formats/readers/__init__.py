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
    "xml": "xml_files:cut",
    "yaml": "yaml_files:cut",
    "cooklang": "cooklang:cut",
    "parquet": "parquet:cut",
    "arrow": "arrow_ipc:cut",
    "xlsx": "workbook:cut",
}
BINARY = {"parquet", "arrow", "xlsx"}  # these take the `File` itself, and the others its `TextStream`
MAGIC = {b"PAR1\x15": "parquet", b"ARROW1\0": "arrow", b"FEA1\0": "arrow", b"\xff\xff\xff\xff": "arrow"}
# File extensions other than the formats' names.
EXTENSIONS = {
    **dict.fromkeys(("ndjson", "jl"), "jsonl"),
    **dict.fromkeys(("jsonld", "paprikarecipe"), "json"),
    **dict.fromkeys(("conllu", "conll03"), "conll"),
    **dict.fromkeys(("mx2", "rml", "recipeml", "fdx", "grmt"), "xml"),
    **dict.fromkeys(("feather", "arrows", "ipc"), "arrow"),
    "yml": "yaml",
    "cook": "cooklang",
    "htm": "html",
    "tab": "tsv",
    "pq": "parquet",
    "xlsm": "xlsx",
}
