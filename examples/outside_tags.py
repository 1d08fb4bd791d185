"""Another tagger's parts of speech as the knowledge of the second layer."""

import torch

import torch_hmm

tagger = torch_hmm.load("en-hmm")
lines = ["2 cups freekeh, rinsed"]

# As spans of characters, so the other tagger may have its own tokens. With spaCy:
#     [[(t.idx, t.idx + len(t), t.tag_) for t in doc] for doc in nlp.pipe(lines)]
pos = [[(0, 1, "CD"), (2, 6, "NNS"), (7, 14, "NN"), (16, 22, "VBN")]]
print(tagger.tag(lines, knowledge={"pos": pos})[0]["name"])

# Or as ids for this tagger's tokens, such as a network's argmax. A -1 leaves a token to the first layer.
batch = tagger.encode(lines)
ids = torch.full(batch.mask.shape, -1)
ids[0, 2] = tagger.labels["pos"].index("NN")
print([tagger.labels["spans"][tag] for tag in tagger(batch, knowledge={"pos": ids}).tags["spans"][0]])
