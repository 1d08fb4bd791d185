"""Viterbi inside a compiled function, with no break in the graph."""

import torch

import torch_hmm

torch.manual_seed(0)
head, transitions = torch.nn.Linear(8, 5), torch.randn(5, 5)


def decode(hidden, mask):
    return torch_hmm.viterbi(head(hidden).log_softmax(-1), transitions, mask)


hidden, mask = torch.randn(3, 7, 8), torch.arange(7) < torch.tensor([[7], [4], [1]])
tags, _ = torch.compile(decode, fullgraph=True)(hidden, mask)
print("same as eager:", torch.equal(tags, decode(hidden, mask)[0]))
