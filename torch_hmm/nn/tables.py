"""An HMM's three tables, as parameters that stay normalised."""

from collections.abc import Sized
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from torch_hmm.chain.padding import check_shape, check_tensor, sum_dtype
from torch_hmm.chain.problem import FORBIDDEN
from torch_hmm.core.errors import InputError

_SUM_TOLERANCE = 1e-3


class LogTable(nn.Module):
    """Probability distributions along the last axis. Calling it gives their logs. They start at random.

    An impossible outcome is marked in `possible`, and its logit stays finite: weight decay would turn -inf into NaN.
    """

    possible: Tensor  # bool, with the shape of `logits`

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.logits = nn.Parameter(torch.randn(shape))
        self.register_buffer("possible", torch.ones(shape, dtype=torch.bool))

    def forward(self) -> Tensor:
        return self.logits.where(self.possible, FORBIDDEN).log_softmax(-1)

    @torch.no_grad()
    def assign(self, probabilities: Tensor) -> None:
        """Set the distributions in place. One whose `probabilities` are all 0 stays as it is."""
        probabilities = probabilities.reshape(self.logits.shape)
        possible = probabilities > 0
        is_given = possible.any(-1, keepdim=True)
        self.logits.copy_(torch.where(is_given, probabilities.where(possible, 1).log(), self.logits))
        self.possible.copy_(torch.where(is_given, possible, self.possible))


def _as_distributions(name: str, values: Any) -> Tensor:
    try:
        table = torch.as_tensor(values).detach()
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be a table of probabilities: {error}") from None
    table = table.to(sum_dtype(table))
    if not (table >= 0).all():
        raise InputError(f"{name} must hold probabilities, and not their logs, but it holds {table.min().item():g}")
    return table


def _check_sums(name: str, table: Tensor) -> None:
    sums = table.sum(-1).flatten()
    worst = sums[(sums - 1).abs().argmax()].item()
    if abs(worst - 1) > _SUM_TOLERANCE:
        raise InputError(f"{name} must add up to 1 along its last axis, but one row adds up to {worst:g}")


def _check_padded(name: str, value: object) -> None:
    if isinstance(value, (list, tuple)) and value and all(isinstance(row, Sized) for row in value):
        lengths = [len(row) for row in value]
        found = f"a list of {len(value)} rows with {min(lengths)} to {max(lengths)} items"
        raise InputError(f"{name} must be a tensor [batch, time], padded and with a mask, not {found}")
    check_tensor(name, value)


class HmmTables(nn.Module):
    """What `HMM` and `TransferHMM` have in common. The second has a leading axis P on transitions and emissions."""

    _EMISSION_AXES: ClassVar[tuple[str, ...]]

    def __init__(self, num_states: int, num_symbols: int, *num_tags: int) -> None:
        super().__init__()
        sizes = (num_states, num_symbols, *num_tags)
        for name, size in zip(("num_states", "num_symbols", "num_tags"), sizes, strict=False):
            if not hasattr(size, "__index__") or size < 1:
                raise InputError(f"{name} must be a whole number from 1 up, not {size!r}")
        self.num_states = int(num_states)
        self.num_symbols = int(num_symbols)
        self.start_table = LogTable(num_states)
        self.transition_table = LogTable(*num_tags, num_states, num_states)
        self.emission_table = LogTable(*num_tags, num_states, num_symbols)

    @classmethod
    def from_probabilities(cls, start: Any, transitions: Any, emissions: Any) -> Self:
        """A model with the given tables, which are tensors, arrays or lists of probabilities.

        Their shapes are those of the attributes of the same names. A probability of 0 stays 0 under an optimiser.
        The model is on the device of `emissions`, and is float64 if any table is.
        """
        given = {"start": start, "transitions": transitions, "emissions": emissions}
        tables = {name: _as_distributions(name, values) for name, values in given.items()}
        shape = tables["emissions"].shape
        if len(shape) != len(cls._EMISSION_AXES):
            raise InputError(f"emissions must have shape [{', '.join(cls._EMISSION_AXES)}], not {list(shape)}")
        *num_tags, num_states, num_symbols = shape
        check_shape("start", tables["start"], (num_states,))
        check_shape("transitions", tables["transitions"], (*num_tags, num_states, num_states))
        device = tables["emissions"].device
        model = cls(num_states, num_symbols, *num_tags).to(device, sum_dtype(*tables.values()))
        for name, table in tables.items():
            _check_sums(name, table)
        model.assign(*(table.to(device, model.emission_table.logits.dtype) for table in tables.values()))
        return model

    @property
    def start(self) -> Tensor:
        """[K]: the log probability of each first state."""
        return self.start_table()

    @property
    def transitions(self) -> Tensor:
        """[K, K] as [from, to], or [P, K, K] by the tag of the token that is left: log probabilities."""
        return self.transition_table()

    @property
    def emissions(self) -> Tensor:
        """[K, V], or [P, K, V] by the token's own tag: the log probability of each symbol in each state."""
        return self.emission_table()

    @property
    def device(self) -> torch.device:
        return self.start_table.logits.device

    def assign(self, start: Tensor, transitions: Tensor, emissions: Tensor) -> None:
        """Set the tables from probabilities, unchecked. A row of zeros leaves the present row."""
        self.start_table.assign(start)
        self.transition_table.assign(transitions)
        self.emission_table.assign(emissions)

    def extra_repr(self) -> str:
        sizes = zip(self._EMISSION_AXES, self.emission_table.logits.shape, strict=True)
        return ", ".join(f"{axis}={size}" for axis, size in sizes)

    def _check_batch(self, symbols: Tensor, **others: Tensor | None) -> None:
        """Refuse arguments that are not tensors [batch, time] of one shape on the model's device."""
        _check_padded("symbols", symbols)
        if symbols.dim() != 2:
            raise InputError(f"symbols must have shape [batch, time], not {list(symbols.shape)}")
        for name, value in {"symbols": symbols, **others}.items():
            if value is not None:
                _check_padded(name, value)
                check_shape(name, value, tuple(symbols.shape))
                if value.device != self.device:
                    raise InputError(f"{name} is on {value.device}, but the model is on {self.device}")
