"""A CRF on top of your own network, trained on a toy task: tag each number with the parity of the last one."""

import torch

import torch_hmm

torch.manual_seed(0)
numbers = torch.randint(10, (64, 12))
tags, mask = (numbers % 2).roll(1, 1), torch.arange(12) < torch.randint(2, 13, (64, 1))
tags[:, 0] = 0

embedding, lstm, head = (torch.nn.Embedding(10, 8), torch.nn.LSTM(8, 16, batch_first=True), torch.nn.Linear(16, 2))
crf = torch_hmm.CRF(num_tags=2)
optimiser = torch.optim.Adam(torch.nn.ModuleList([embedding, lstm, head, crf]).parameters(), lr=0.05)
for _ in range(60):
    emissions = head(lstm(embedding(numbers))[0])  # [batch, time, 2]
    optimiser.zero_grad()
    crf.loss(emissions, tags, mask).backward()
    optimiser.step()

decoded, _ = crf.decode(emissions, mask)
print(f"accuracy {(decoded == tags)[mask].float().mean():.0%}")
