"""Baklouti's second layer: an HMM whose tables are chosen by the tags of a first layer.

With symbols v, first-layer tags y (P of them) and K states, the tables are log probabilities:

    A[p, j, k]    of state k, after state j at a token with tag p        `transitions`
    B[p, k, v]    of symbol v, in state k at a token with tag p          `emissions`

The paper's Viterbi with external knowledge transfer fills a P × K table at each token:

    δ[0, p, k] = start[k] + B[p, k, v[0]]
    δ[t, p, k] = max_j (δ[t-1, y[t-1], j] + A[y[t-1], j, k]) + λ B[p, k, v[t]]

Only the row y[t] of δ[t] is ever read again. So this is a Viterbi over K states, with two gathers along the tag axis:

    δ[t, k] = max_j (δ[t-1, j] + A[y[t-1], j, k]) + λ B[y[t], k, v[t]]
"""

from typing import Any, Self

import torch
from torch import Tensor

from torch_hmm.chain import api, operators
from torch_hmm.chain.padding import check_shape, check_tensor
from torch_hmm.core.errors import InputError
from torch_hmm.nn import fitting, sampling
from torch_hmm.nn.tables import HmmTables


class TransferHMM(HmmTables):
    """An HMM with `start` [K], and with `transitions` [P, K, K] and `emissions` [P, K, V] for each of P tags.

    It has the methods of `HMM`, and each also takes `tags` [batch, time]: the ids that an earlier tagger gave.

    Example:
        >>> stay, switch = [[1, 0], [0, 1]], [[0, 1], [1, 0]]
        >>> second = TransferHMM.from_probabilities([1, 0], [stay, switch], emissions=torch.ones(2, 2, 1))
        >>> symbols = torch.tensor([[0, 0, 0, 0]])
        >>> second.decode(symbols, tags=torch.tensor([[0, 1, 0, 0]]))[0]  # the state switches after the tag 1
        tensor([[0, 0, 1, 1]])
    """

    _EMISSION_AXES = ("P", "K", "V")

    def __init__(self, num_states: int, num_symbols: int, num_tags: int) -> None:
        super().__init__(num_states, num_symbols, num_tags)
        self.num_tags = int(num_tags)

    def _potentials(self, symbols: Tensor, mask: Tensor | None, tags: Tensor) -> dict[str, Any]:
        """The model on a batch, as the engine's arguments."""
        self._check_batch(symbols, mask=mask, tags=tags)
        check_tensor("tags", tags)
        symbols = operators.checked_ids("symbols", symbols, mask, self.num_symbols)
        tags = operators.checked_ids("tags", tags, mask, self.num_tags)
        return {
            "emissions": self.emissions[tags, :, symbols],  # the gather: B[y[t], :, v[t]], as [batch, time, K]
            "transitions": self.transitions,
            "context": tags,  # the kernel reads A[y[t-1]] in place, so no token gets a K × K copy
            "start": self.start,
            "mask": mask,
        }

    @torch.no_grad()
    def decode(
        self,
        symbols: Tensor,
        mask: Tensor | None = None,
        *,
        tags: Tensor,
        emission_weight: float = 1.0,
        backend: str = "auto",
    ) -> tuple[Tensor, Tensor]:
        """The most probable states [batch, time] given the tags, and their scores [batch], as `HMM.decode` gives them.

        Args:
            emission_weight: the paper's λ, by which emissions count from a row's second token on. The paper uses 4.
        """
        check_emission_weight(emission_weight)
        potentials = self._potentials(symbols, mask, tags)
        if emission_weight != 1:
            position = (torch.ones_like(symbols) if mask is None else mask).cumsum(1)  # from 1, among unmasked tokens
            emissions = potentials["emissions"]
            potentials["emissions"] = emissions.where(position[:, :, None] == 1, emission_weight * emissions)
        return api.viterbi(**potentials, backend=backend)

    def log_likelihood(
        self, symbols: Tensor, mask: Tensor | None = None, *, tags: Tensor, backend: str = "auto"
    ) -> Tensor:
        """log P(symbols | tags) [batch]. It is differentiable."""
        return api.log_likelihood(**self._potentials(symbols, mask, tags), backend=backend)

    def forward(self, symbols: Tensor, mask: Tensor | None = None, *, tags: Tensor, backend: str = "auto") -> Tensor:
        """`log_likelihood`, for wrappers that call the module, such as DistributedDataParallel."""
        return self.log_likelihood(symbols, mask, tags=tags, backend=backend)

    @torch.no_grad()
    def marginals(self, symbols: Tensor, mask: Tensor | None = None, *, tags: Tensor, backend: str = "auto") -> Tensor:
        """P(state | the row's symbols and tags) [batch, time, K]. It is 0 under the mask."""
        return api.marginals(**self._potentials(symbols, mask, tags), backend=backend)

    def fit(
        self,
        symbols: Tensor,
        states: Tensor | None = None,
        mask: Tensor | None = None,
        *,
        tags: Tensor,
        smoothing: float | None = None,
        backoff: float = 0.0,
        iterations: int | None = None,
        backend: str = "auto",
    ) -> Self:
        """Set the tables by counting if `states` are given, and else by Baum-Welch, as `HMM.fit` does.

        Args:
            backoff: if above 0, each tag's tables back off to those over all tags, with this many pseudo-counts.
                `smoothing` then applies to those. It helps where some tags are rare.
        """
        self._check_batch(symbols, states=states, mask=mask, tags=tags)
        check_tensor("tags", tags)
        fitting.fit(self, symbols, states, mask, tags, smoothing, backoff, iterations, backend)
        return self

    def sample(
        self, batch: int, time: int, *, tags: Tensor, generator: torch.Generator | None = None
    ) -> tuple[Tensor, Tensor]:
        """Draw symbols and states, both [batch, time], given `tags` of that shape."""
        sampling.check_size(batch, time)
        check_tensor("tags", tags)
        check_shape("tags", tags, (batch, time))
        tags = operators.checked_ids("tags", tags.to(self.device), None, self.num_tags)
        return sampling.sample(self, tags, generator)


def check_emission_weight(weight: float) -> None:
    if not isinstance(weight, (int, float)) or not 0 < weight < float("inf"):
        raise InputError(f"emission_weight must be a number above 0, not {weight!r}")
