"""The base of every module whose buffers are counted or learned from data."""

from typing import Any

import torch
from torch import Tensor, nn


class Fitted(nn.Module):
    """A module whose buffers take their shapes from the data that it is fitted on, or from a state dict."""

    def declare(self, *names: str, saved: bool = True) -> None:
        """Register empty buffers. Those that are not `saved` are rebuilt by `derive`."""
        for name in names:
            self.register_buffer(name, torch.zeros(0), persistent=saved)

    def derive(self) -> None:
        """Rebuild whatever follows from this module's saved buffers."""

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        loaded = False
        for name, buffer in self._buffers.items():
            if buffer is not None and prefix + name in state:
                self._buffers[name] = torch.empty_like(state[prefix + name], device=buffer.device)
                loaded = True
        super()._load_from_state_dict(state, prefix, *rest)
        if loaded:
            self.derive()
