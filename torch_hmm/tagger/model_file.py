"""A tagger as one safetensors file. docs/model-format.md describes it."""

import json
import math
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
import torch
from torch import Tensor

from torch_hmm.core.errors import InputError

FORMAT_VERSION = 1
_KEY = "torch_hmm"
_MASK = ":mask"
_PRETRAINED = Path(__file__).parent.parent / "pretrained"


def shipped() -> list[str]:
    return sorted(file.stem for file in _PRETRAINED.glob("*.safetensors"))


def locate(model: str | os.PathLike[str]) -> Path:
    """The file of a shipped name, or else the path itself."""
    if isinstance(model, str) and model in shipped():
        return _PRETRAINED / f"{model}.safetensors"
    if not Path(model).is_file():
        raise InputError(f"no model '{model}': it is neither a file nor one of {', '.join(shipped())}")
    return Path(model)


def _checksum(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> int:
    checksum = zlib.crc32(json.dumps(description, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        checksum = zlib.crc32(array.tobytes(), zlib.crc32(f"{name}{array.dtype}{array.shape}".encode(), checksum))
    return checksum


def write(path: Path, description: Mapping[str, Any], state: Mapping[str, Tensor]) -> None:
    """Float tables are stored without loss, but as halves where that is exact, and without their zeros."""
    arrays, sparse = {}, {}
    for name, tensor in state.items():
        array = tensor.cpu().contiguous().numpy()
        if array.dtype == np.float32:
            if torch.equal(tensor.half().float(), tensor):
                array = array.astype(np.float16)
            if np.count_nonzero(array) < 0.8 * array.size:
                sparse[name], arrays[name + _MASK] = list(array.shape), np.packbits(array != 0)
                array = array[array != 0]
        arrays[name] = array
    header = json.loads(json.dumps({"format_version": FORMAT_VERSION, "tagger": description, "sparse": sparse}))
    data = safetensors.numpy.save(arrays, {_KEY: json.dumps({**header, "checksum": _checksum(header, arrays)})})
    path = Path(os.path.realpath(path))
    if path.exists() and not path.is_file():
        path.write_bytes(data)  # a pipe or a device, which a rename would replace
        return
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The description and the state dict."""
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {}).get(_KEY, "null"))
            names = file.keys() if header else []
            version = header["format_version"] if header else 0
            arrays = {name: file.get_tensor(name) for name in names if version <= FORMAT_VERSION}
    except (safetensors.SafetensorError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged, or is not a model file: {error}") from None
    if not header:
        raise InputError(f"{path} is a safetensors file, but not a torch_hmm model")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this release reads ({FORMAT_VERSION}): upgrade torch_hmm"
        )
    if header.pop("checksum", None) != _checksum(header, arrays):
        raise InputError(f"{path} is damaged: its checksum does not match")
    state = {}
    for name, array in arrays.items():
        tensor = torch.from_numpy(array)
        state[name] = tensor.float() if tensor.dtype == torch.float16 else tensor
    for name, shape in header["sparse"].items():
        present = np.unpackbits(state.pop(name + _MASK).numpy(), count=math.prod(shape)).view(bool).nonzero()[0]
        state[name] = state[name].new_zeros(shape).put_(torch.from_numpy(present), state[name])
    return header["tagger"], state
