"""Tagging as one step of a Ray Data pipeline. Add `num_gpus=0.25` for four actors on each GPU."""

from pathlib import Path

import ray

import torch_hmm

recipes = ray.data.read_csv(str(Path(__file__).with_name("recipes.csv")))
records = recipes.map_batches(
    torch_hmm.TagBatches,
    fn_constructor_kwargs={"model": "en", "column": "ingredients", "keep": ["id"]},
    compute=ray.data.ActorPoolStrategy(size=1),
    batch_format="pyarrow",
    batch_size=16_384,
)
for record in records.take_all():
    print(record["id"], record["name"])
