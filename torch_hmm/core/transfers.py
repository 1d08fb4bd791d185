"""Results on their way from a device to numpy."""

import numpy as np
import torch
from torch import Tensor


def to_host(tensor: Tensor) -> np.ndarray:
    """The tensor's values. From a GPU they come through pinned memory, which is faster."""
    if tensor.is_cuda:
        return torch.empty(tensor.shape, dtype=tensor.dtype, device="cpu", pin_memory=True).copy_(tensor).numpy()
    return tensor.cpu().numpy()
