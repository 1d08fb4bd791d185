"""Copies arrays between numpy and a device."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torch_hmm.core.tensors import is_on_host


def to_device(array: np.ndarray, device: torch.device) -> Tensor:
    """The array as a tensor, which on a CPU shares its memory."""
    tensor = torch.from_numpy(array)
    return tensor.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else tensor.to(device)


def to_host(tensor: Tensor) -> np.ndarray:
    """The tensor's values. From a GPU they come through pinned memory, which is faster."""
    if tensor.is_cuda:
        return torch.empty(tensor.shape, dtype=tensor.dtype, device="cpu", pin_memory=True).copy_(tensor).numpy()
    return tensor.cpu().numpy()


def all_to_host(tensors: Sequence[Tensor]) -> list[np.ndarray]:
    """The values of several one-dimensional tensors. From a GPU they come in one copy, and so with one host sync."""
    if all(map(is_on_host, tensors)):
        return [tensor.numpy() for tensor in tensors]
    order = sorted(range(len(tensors)), key=lambda index: -tensors[index].itemsize)  # which keeps each one aligned
    parts = [tensors[index].contiguous().view(torch.uint8) for index in order]
    copied = torch.from_numpy(to_host(torch.cat(parts))).split([len(part) for part in parts])
    arrays = {index: part.view(tensors[index].dtype).numpy() for index, part in zip(order, copied, strict=True)}
    return [arrays[index] for index in range(len(tensors))]
