"""Tag a file inside a PyTorch data pipeline: workers tokenize, and the tagger's device decodes."""

from pathlib import Path

from torch.utils.data import DataLoader

import torch_hmm

if __name__ == "__main__":
    tagger = torch_hmm.load("en")
    dataset = torch_hmm.LineDataset(Path(__file__).with_name("recipes.csv"), keep=["id"])
    loader = DataLoader(dataset, batch_size=4096, num_workers=2, collate_fn=torch_hmm.Collate(tagger))
    for batch in loader:
        tags = tagger(batch).tags["spans"]  # [batch, time], on the tagger's device
        for item, record, row in zip(batch.items, tagger.tag(batch), tags.tolist(), strict=True):
            print(item.kept["id"], record["name"], [tagger.labels["spans"][tag] for tag in row if tag >= 0])
