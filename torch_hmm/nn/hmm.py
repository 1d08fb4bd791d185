"""A first-order hidden Markov model over discrete symbols.

With K states z and V symbols v, and all tables as log probabilities:

    log P(v, z) = start[z[0]] + Σ_t transitions[z[t-1], z[t]] + Σ_t emissions[z[t], v[t]]

Viterbi finds the best z, and the forward algorithm sums over all z. They are one recurrence:

    δ[0, k] = start[k] + emissions[k, v[0]]
    δ[t, k] = max_j (δ[t-1, j] + transitions[j, k]) + emissions[k, v[t]]

The forward algorithm has logsumexp in place of max. Baum-Welch is described in fitting.py.
"""

from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import embedding

from torch_hmm.chain import api, backends, operators
from torch_hmm.nn import fitting, sampling
from torch_hmm.nn.tables import HmmTables


class HMM(HmmTables):
    """An HMM whose tables are `start` [K], `transitions` [K, K] as [from, to], and `emissions` [K, V].

    The tables are log probabilities. They start at random, and are computed from the module's parameters, so they
    stay normalised under any optimiser. `symbols` and `states` are ids [batch, time]. A `mask` [batch, time] holds
    bools or the integers 0 and 1, and masked tokens are skipped wherever they are. A `backend` is "auto", "torch",
    "numba" or "triton".

    Example:
        >>> hmm = HMM.from_probabilities(
        ...     start=[0.6, 0.4],
        ...     transitions=[[0.7, 0.3], [0.4, 0.6]],
        ...     emissions=[[0.5, 0.4, 0.1], [0.1, 0.3, 0.6]],
        ... )
        >>> states, scores = hmm.decode(torch.tensor([[0, 1, 2]]))
        >>> states, scores.exp()
        (tensor([[0, 0, 1]]), tensor([0.0151]))
    """

    _EMISSION_AXES = ("K", "V")

    def __init__(self, num_states: int, num_symbols: int) -> None:
        super().__init__(num_states, num_symbols)

    def _potentials(self, symbols: Tensor, mask: Tensor | None) -> dict[str, Any]:
        """The model on a batch, as the engine's arguments."""
        self._check_batch(symbols, mask=mask)
        symbols = operators.checked_ids("symbols", symbols, mask, self.num_symbols)
        emissions = embedding(symbols, self.emissions.T.contiguous())  # [batch, time, K]: emissions[:, symbols]
        return {"emissions": emissions, "transitions": self.transitions, "start": self.start, "mask": mask}

    @torch.no_grad()
    def decode(self, symbols: Tensor, mask: Tensor | None = None, *, backend: str = "auto") -> tuple[Tensor, Tensor]:
        """The most probable states of each row, by Viterbi.

        Returns:
            states [batch, time], -1 under the mask and in rows that are impossible, and log P(symbols, states) [batch].
        """
        self._check_batch(symbols, mask=mask)
        backends.check_name(backend)
        # This is `viterbi(**potentials)`, but the kernel looks up each symbol's emissions as it goes.
        return operators.viterbi_by_symbol(
            self.emissions.T, self.transitions, mask, self.start, None, None, backend, symbols
        )

    def log_likelihood(self, symbols: Tensor, mask: Tensor | None = None, *, backend: str = "auto") -> Tensor:
        """log P(symbols) [batch], by the forward algorithm. It is differentiable.

        Example:
            >>> hmm = HMM(num_states=2, num_symbols=3)
            >>> optimiser = torch.optim.Adam(hmm.parameters(), lr=0.1)
            >>> loss = -hmm.log_likelihood(torch.tensor([[0, 1, 2], [2, 2, 0]])).mean()
            >>> loss.backward()
            >>> optimiser.step()
            >>> torch.allclose(hmm.transitions.exp().sum(1), torch.ones(2))
            True
        """
        return api.log_likelihood(**self._potentials(symbols, mask), backend=backend)

    def forward(self, symbols: Tensor, mask: Tensor | None = None, *, backend: str = "auto") -> Tensor:
        """`log_likelihood`, for wrappers that call the module, such as DistributedDataParallel."""
        return self.log_likelihood(symbols, mask, backend=backend)

    @torch.no_grad()
    def marginals(self, symbols: Tensor, mask: Tensor | None = None, *, backend: str = "auto") -> Tensor:
        """P(state | the row's symbols) [batch, time, K], by forward-backward. It is 0 under the mask."""
        return api.marginals(**self._potentials(symbols, mask), backend=backend)

    def fit(
        self,
        symbols: Tensor,
        states: Tensor | None = None,
        mask: Tensor | None = None,
        *,
        smoothing: float | None = None,
        iterations: int | None = None,
        backend: str = "auto",
    ) -> Self:
        """Set the tables by counting if `states` are given, and else by Baum-Welch from the present tables.

        A row of a table that has no counts becomes uniform in counting, and stays as it was in Baum-Welch.

        Args:
            smoothing: added to every count. By default it is 0.01 in counting, and 0 in Baum-Welch.
            iterations: how many steps Baum-Welch takes, by default 10.

        Example:
            >>> symbols, states = torch.tensor([[0, 1, 2, 2]]), torch.tensor([[0, 0, 1, 1]])
            >>> HMM(2, 3).fit(symbols, states, smoothing=0).transitions.exp().tolist()
            [[0.5, 0.5], [0.0, 1.0]]
        """
        self._check_batch(symbols, states=states, mask=mask)
        fitting.fit(self, symbols, states, mask, None, smoothing, 0, iterations, backend)
        return self

    def sample(self, batch: int, time: int, *, generator: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        """Draw sequences from the model, and return their symbols and their states, both [batch, time].

        Example:
            >>> HMM.from_probabilities([1, 0], [[0, 1], [1, 0]], [[0, 0, 1], [0, 1, 0]]).sample(1, 4)
            (tensor([[2, 1, 2, 1]]), tensor([[0, 1, 0, 1]]))
        """
        sampling.check_size(batch, time)
        return sampling.sample(self, torch.zeros(batch, time, dtype=torch.int64, device=self.device), generator)
