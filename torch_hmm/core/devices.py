"""The device that a user asks for, and what to say when it fails."""

import sys

import torch

from torch_hmm.core.errors import InputError, UnavailableError


def named_device(device: str | torch.device) -> torch.device:
    """The device that `cpu`, `cuda` or `cuda:N` names, whether it is there or not."""
    try:
        named = torch.device(device)
    except (RuntimeError, TypeError):
        named = None
    if named is None or named.type not in ("cpu", "cuda"):
        raise InputError(f"unknown device {str(device)!r}: use auto, cpu, cuda or cuda:N")
    return named


def no_such_gpu(device: str | torch.device, found: int) -> UnavailableError:
    return UnavailableError(f"the device {device} was asked for, but torch finds {found or 'no'} CUDA GPU(s)")


def error_summary(error: Exception) -> str:
    """The cause of a device's error, in one line. torch follows it with several lines of advice on debugging."""
    if isinstance(error, torch.OutOfMemoryError):
        return "out of GPU memory"
    if isinstance(error, MemoryError):
        return "out of memory"
    return str(error).strip().partition("\n")[0] or type(error).__name__


def _is_given_no_gpu_by_ray() -> bool:
    """Ray does not hide the GPUs from a task or an actor that asked for none."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return False
    return ray.get_runtime_context().worker.mode == ray.WORKER_MODE and not ray.get_gpu_ids()


def resolve_device(device: str | torch.device) -> torch.device:
    """The device that `auto`, `cpu`, `cuda` or `cuda:N` names. One that is not there is an error."""
    if device == "auto":
        return torch.device("cuda" if not _is_given_no_gpu_by_ray() and torch.cuda.is_available() else "cpu")
    named = named_device(device)
    if named.type == "cuda":
        found = torch.cuda.device_count() if torch.cuda.is_available() else 0
        if (named.index or 0) >= found:
            raise no_such_gpu(device, found)
    return named
