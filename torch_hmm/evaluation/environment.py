"""What this machine offers torch_hmm: the versions of packages, the devices and the back ends."""

import ctypes
import os
import platform
import shutil
import sysconfig
from importlib import metadata
from pathlib import Path

import torch

from torch_hmm import __version__
from torch_hmm.chain import backends
from torch_hmm.core.devices import error_summary
from torch_hmm.core.errors import UnavailableError
from torch_hmm.jobs import capacity

_PACKAGES = ("torch", "numpy", "pyarrow", "numba", "triton", "ray")
_GB = 1 << 30


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def versions() -> dict[str, str]:
    found = {"torch_hmm": __version__, "Python": platform.python_version()}
    found |= {package: _version(package) for package in _PACKAGES}
    return found | {"CUDA": torch.version.cuda or "not in this build of torch"}


def _describe_gpu(device: str) -> str:
    try:
        card = torch.cuda.get_device_properties(device)
        free, total = torch.cuda.mem_get_info(device)
    except Exception as error:  # a driver can raise anything
        return f"cannot be used: {error_summary(error)}"
    return f"{card.name}, compute capability {card.major}.{card.minor}, {free / _GB:.1f} of {total / _GB:.1f} GB free"


def devices(gpus: list[str]) -> dict[str, str]:
    """A description of the CPU, and of each of `gpus`."""
    memory = capacity.usable_memory()
    cpu = f"{capacity.usable_cores()} usable core(s)" + ("" if memory is None else f", {memory / _GB:.1f} GB free")
    return {"cpu": cpu} | {gpu: _describe_gpu(gpu) for gpu in gpus}


def _has_c_compiler() -> bool:
    named = os.environ.get("CC")
    return any(map(shutil.which, ["gcc", "clang"] if named is None else [named]))


def _has_python_headers() -> bool:
    scheme = sysconfig.get_default_scheme().replace("posix_local", "posix_prefix")  # Debian's, which Triton replaces
    return Path(sysconfig.get_paths(scheme)["include"], "Python.h").exists()


def _has_driver_library() -> bool:
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return "TRITON_LIBCUDA_PATH" in os.environ
    return True


def _is_installed(backend: str) -> bool:
    try:
        backends.named(backend)
    except UnavailableError:
        return False
    return True


def backend_states() -> dict[str, str]:
    """For each back end, `available` or what it lacks. Triton builds a small C module when it first runs."""
    needs = {
        "torch": {},
        "numba": {"the package numba (the 'fast' extra)": _is_installed("numba")},
        "triton": {
            "the package triton": _is_installed("triton"),
            "a CUDA GPU": torch.cuda.device_count() > 0,
            "the driver's libcuda.so.1": _has_driver_library(),
            "a C compiler (gcc, clang or $CC)": _has_c_compiler(),
            "Python.h (such as from python3-dev)": _has_python_headers(),
        },
    }
    lacking = {name: [need for need, is_met in each.items() if not is_met] for name, each in needs.items()}
    return {name: "lacks " + "; ".join(missing) if missing else "available" for name, missing in lacking.items()}
