"""Sets the tables of an `HMM` or a `TransferHMM`, by counting or by Baum-Welch. An `HMM` is the case of one tag.

With known states, each table is its smoothed relative frequencies. Without them, Baum-Welch repeats two steps:

    E: γ[t, k] = P(state k at t | symbols) and ξ[t, j, k] = P(j at t-1, k at t | symbols), by forward-backward
    M: start[k] ∝ γ[0, k],  transitions[j, k] ∝ Σ_t ξ[t, j, k],  emissions[k, v] ∝ Σ_{t with symbol v} γ[t, k]
"""

import math
import warnings
from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.padding import Padding, sum_dtype
from torch_hmm.chain.problem import FORBIDDEN, Chain, total_dtype
from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import Rows, count, positions, take
from torch_hmm.nn.estimation import backed_off_over_tags, count_steps, expected_counts, normalised
from torch_hmm.nn.tables import HmmTables

DEFAULT_SMOOTHING = 0.01
_DEFAULT_ITERATIONS = 10


class Counts(NamedTuple):
    start: Tensor  # [K]
    transitions: Tensor  # [P, K, K]
    emissions: Tensor  # [P, K, V]


class Sequences(NamedTuple):
    """A batch without its padding."""

    rows: Rows
    symbols: Tensor  # [tokens]
    tags: Tensor  # [tokens]; all 0 for a plain HMM


def _sizes(model: HmmTables) -> tuple[int, int, int]:
    """P, K and V."""
    return math.prod(model.emission_table.logits.shape[:-2]), model.num_states, model.num_symbols


def count_tables(model: HmmTables, data: Sequences, states: Tensor) -> Counts:
    """How often the gold `states` [tokens] use each entry of the model's tables."""
    num_tags, num_states, _ = _sizes(model)
    start, steps = count_steps(data.rows, states, data.tags, (num_tags, num_states))
    return Counts(start, steps[:, :, :-1], count(_sizes(model), data.tags, states, data.symbols))


def _probabilities(counts: Counts, smoothing: float, backoff: float) -> tuple[Tensor, Tensor, Tensor]:
    """Normalise the counts to start, transition and emission probabilities. An empty row stays all zeros."""

    def by_tag(table: Tensor) -> Tensor:
        return backed_off_over_tags(table, smoothing, backoff) if backoff else normalised(table, smoothing=smoothing)

    return normalised(counts.start, smoothing=smoothing), by_tag(counts.transitions), by_tag(counts.emissions)


def fit_counts(model: HmmTables, counts: Counts, smoothing: float, backoff: float = 0) -> None:
    """Set the tables to the smoothed relative frequencies. A row with nothing in it becomes uniform."""
    counts = Counts(*(table.to(total_dtype(table)) for table in counts))
    tables = _probabilities(counts, smoothing, backoff)
    model.assign(*(table.where(table.any(-1, keepdim=True), 1 / table.shape[-1]) for table in tables))


def _baum_welch_step(model: HmmTables, data: Sequences, smoothing: float, backoff: float, backend: str) -> Tensor:
    """Re-estimate the tables once, and return each row's log likelihood [batch] under the tables before."""
    num_tags, num_states, num_symbols = _sizes(model)
    dtype = sum_dtype(model.emission_table.logits)
    by_pair = model.emissions.to(dtype).transpose(-1, -2).reshape(-1, num_states).contiguous()  # [P × V, K]
    pairs = data.tags * num_symbols + data.symbols
    start = model.start.to(dtype)
    chain = Chain(
        emissions=take(by_pair, pairs),
        transitions=model.transitions.to(dtype).view(num_tags, num_states, num_states),
        start=start,
        end=torch.zeros_like(start),
        rows=data.rows,
        context=data.tags if num_tags > 1 else None,
    )
    expected = expected_counts(chain, pairs, len(by_pair), backend)
    emissions = expected.emissions.reshape(num_tags, num_symbols, num_states).transpose(1, 2)
    model.assign(*_probabilities(Counts(expected.start, expected.transitions, emissions), smoothing, backoff))
    return expected.log_likelihoods


def check_non_negative(**amounts: float) -> None:
    for name, value in amounts.items():
        if not isinstance(value, int | float) or not 0 <= value < math.inf:
            raise InputError(f"{name} must be a number from 0 up, not {value!r}")


@torch.no_grad()
def fit(
    model: HmmTables,
    symbols: Tensor,
    states: Tensor | None,
    mask: Tensor | None,
    tags: Tensor | None,
    smoothing: float | None,
    backoff: float,
    iterations: int | None,
    backend: str,
) -> None:
    """Do the work of `HMM.fit` and `TransferHMM.fit`: check the settings, remove the padding, and count or iterate.

    The tensors are [batch, time], and the caller has checked their shapes.
    """
    backends.check_name(backend)
    if smoothing is None:
        smoothing = 0 if states is None else DEFAULT_SMOOTHING
    check_non_negative(smoothing=smoothing, backoff=backoff)
    if states is not None and iterations is not None:
        raise InputError("iterations are for Baum-Welch, which runs when no states are given")
    if iterations is None:
        iterations = _DEFAULT_ITERATIONS
    if not isinstance(iterations, int) or iterations < 0:
        raise InputError(f"iterations must be a whole number from 0 up, not {iterations!r}")

    padding = Padding(symbols, mask)
    lengths = padding.rows.lengths
    unmasked = positions((torch.arange(padding.time, device=lengths.device) < lengths[:, None]).flatten())
    if not len(unmasked):
        raise InputError(f"there is no token to fit on: symbols has shape {list(symbols.shape)}, and none is unmasked")

    def unpadded(name: str, ids: Tensor, limit: int) -> Tensor:
        return take(padding.ids(name, ids, limit), unmasked)

    num_tags, num_states, num_symbols = _sizes(model)
    data = Sequences(
        rows=Rows.of_lengths(lengths, len(unmasked)),
        symbols=unpadded("symbols", symbols, num_symbols),
        tags=torch.zeros_like(unmasked) if tags is None else unpadded("tags", tags, num_tags),
    )
    if states is not None:
        fit_counts(model, count_tables(model, data, unpadded("states", states, num_states)), smoothing, backoff)
        return
    for iteration in range(iterations):
        log_likelihoods = _baum_welch_step(model, data, smoothing, backoff, backend)
        if iteration == 0 and (impossible := int((log_likelihoods == FORBIDDEN).sum())):
            note = f"{impossible} of {len(lengths)} rows are impossible under the present tables, and are not counted"
            warnings.warn(note, stacklevel=4)
