"""The errors that a user can act on. The command prints them as one line."""

from importlib import import_module
from types import ModuleType


class TorchHmmError(Exception):
    """The base of every error that torch_hmm raises on purpose."""


class InputError(TorchHmmError, ValueError):
    """An argument, a file, a config or a model is not as it must be."""


class UnavailableError(TorchHmmError, RuntimeError):
    """A device, a back end or an optional package is not there."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or name the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise UnavailableError(
            f"{purpose} needs {package}: install torch_hmm with the '{extra}' extra ({error})"
        ) from error
