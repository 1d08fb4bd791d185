"""Tag a recipe corpus, open the result in pandas and in DuckDB, and join it back to the recipes by id."""

import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import pandas as pd

corpus = Path(__file__).with_name("corpus.csv")
folder = tempfile.TemporaryDirectory()
tagged = Path(folder.name, "ingredients.parquet")
options = ["--keep", "id", "--fields", "item,text,name,quantity,unit", "-o", tagged]
status = subprocess.run([sys.executable, "-m", "torch_hmm", "tag", corpus, *options]).returncode
assert status in (0, 1)  # 1 says that some lines were refused

# pandas
recipes = pd.read_csv(corpus, dtype={"id": str})  # an id from CSV is kept as text
lines = pd.read_parquet(tagged)
print("refused:", lines["error"].notna().sum())
joined = lines[lines["error"].isna()].merge(recipes[["id", "title"]], on="id", validate="many_to_one")
print(joined[["title", "item", "quantity", "unit", "name"]].to_string(index=False))

# DuckDB
query = """
    SELECT title, count(*) FILTER (error IS NULL) AS lines, count(error) AS refused
    FROM read_parquet($tagged) JOIN read_csv($corpus, types = {'id': 'VARCHAR'}) USING (id)
    GROUP BY title ORDER BY title
"""
print(duckdb.execute(query, {"tagged": str(tagged), "corpus": str(corpus)}).fetchall())
