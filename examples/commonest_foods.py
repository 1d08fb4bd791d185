"""A corpus in, and its commonest foods and their median grams out: `commonest_foods.py [CORPUS [PLOT]]`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

SHOWN = 15

corpus = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("baking.txt")
plot = sys.argv[2] if len(sys.argv) > 2 else "foods.png"

with tempfile.TemporaryDirectory() as folder:
    tagged = Path(folder, "foods.parquet")
    options = ["--fields", "food,grams", "-o", tagged]
    status = subprocess.run([sys.executable, "-m", "torch_hmm", "tag", corpus, *options]).returncode
    if status not in (0, 1):  # 1 says that some lines were refused
        sys.exit(status)
    lines = pd.read_parquet(tagged)

foods = lines.groupby("food")["grams"].agg(lines="size", weighed="count", median_grams="median")
foods = foods.sort_values("lines", ascending=False, kind="stable").head(SHOWN)
print(foods.round(1).reset_index().to_string(index=False))

figure = Figure((9, 4.5), dpi=90, layout="constrained")
counts, weights = figure.subplots(1, 2, sharey=True)
counts.bar_label(counts.barh(foods.index, foods["lines"]), padding=3)
counts.set(xlabel="lines", ylim=(len(foods) - 0.4, -0.6))
weights.bar_label(weights.barh(foods.index, foods["median_grams"], color="C1"), fmt="%.3g", padding=3)
weights.set(xlabel="median grams in a line")
for axes in (counts, weights):
    axes.margins(x=0.1)
figure.savefig(plot)
