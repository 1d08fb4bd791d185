"""A model's description and state dict as one safetensors file. docs/model-format.md describes it."""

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
# The kinds of model, each by the key of its description in the header.
TAGGER = "tagger"
TWO_LAYER_HMM = "two_layer_hmm"
_LOADERS = {TAGGER: "torch_hmm.load", TWO_LAYER_HMM: "torch_hmm.TwoLayerHMM.load"}
_KEY = "torch_hmm"
_MASK = ":mask"
_SPARSE_BELOW = 0.8  # a table with a smaller share of non-zero values is stored as those and a mask


def _checksum(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> int:
    checksum = zlib.crc32(json.dumps(description, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        checksum = zlib.crc32(f"{name}{array.dtype}{array.shape}".encode(), checksum)
        checksum = zlib.crc32(array.tobytes(), checksum)
    return checksum


def _packed(state: Mapping[str, Tensor]) -> tuple[dict[str, np.ndarray], dict[str, list[int]]]:
    """The arrays to store, and the shape of each sparse table.

    Float tables are stored without loss, but as halves where that is exact, and without their zeros.
    """
    arrays = {}
    sparse = {}
    for name, tensor in state.items():
        if tensor.dtype == torch.bfloat16:  # numpy has no such type
            tensor = tensor.float()
        array = tensor.cpu().contiguous().numpy()
        if array.dtype == np.float32:
            if torch.equal(tensor.half().float(), tensor):
                array = array.astype(np.float16)
            is_present = array != 0
            if np.count_nonzero(is_present) < _SPARSE_BELOW * array.size:
                sparse[name] = list(array.shape)
                arrays[name + _MASK] = np.packbits(is_present)
                array = array[is_present]
        arrays[name] = array
    return arrays, sparse


def _unpacked(arrays: Mapping[str, np.ndarray], sparse: Mapping[str, list[int]]) -> dict[str, Tensor]:
    """The state dict that `_packed` was given."""
    state = {}
    for name, array in arrays.items():
        tensor = torch.from_numpy(array)
        state[name] = tensor.float() if tensor.dtype == torch.float16 else tensor
    for name, shape in sparse.items():
        mask = state.pop(name + _MASK).numpy()
        is_present = np.unpackbits(mask, count=math.prod(shape)).view(bool)
        indices = torch.from_numpy(np.flatnonzero(is_present))
        values = state[name]
        state[name] = values.new_zeros(len(is_present)).index_copy_(0, indices, values).view(shape)
    return state


def _replace_file(path: Path, data: bytes) -> None:
    """Write beside the file and then rename, so that a failure leaves the old file whole."""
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


def write(path: Path, description: Mapping[str, Any], state: Mapping[str, Tensor], kind: str = TAGGER) -> None:
    """Save a model's description and its state dict."""
    arrays, sparse = _packed(state)
    header = {"format_version": FORMAT_VERSION, kind: description, "sparse": sparse}
    as_read_back = json.loads(json.dumps(header))  # the checksum must be of what `read` will see
    as_read_back["checksum"] = _checksum(as_read_back, arrays)
    _replace_file(path, safetensors.numpy.save(arrays, {_KEY: json.dumps(as_read_back)}))


def read(path: Path, kind: str = TAGGER) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The description and the state dict that `write` saved."""
    if not path.is_file():
        raise InputError(f"there is no model file {path}")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            header = json.loads(metadata.get(_KEY, "null"))
            is_readable = header and header["format_version"] <= FORMAT_VERSION
            names = file.keys() if is_readable else []
            arrays = {name: file.get_tensor(name) for name in names}
    except (safetensors.SafetensorError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged, or is not a model file: {error}") from None
    if not header:
        raise InputError(f"{path} is a safetensors file, but not a torch_hmm model")
    version = header["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this release reads ({FORMAT_VERSION}): upgrade torch_hmm"
        )
    if header.pop("checksum", None) != _checksum(header, arrays):
        raise InputError(f"{path} is damaged: its checksum does not match")
    if kind not in header:
        loader = next((loader for other, loader in _LOADERS.items() if other in header), "a newer torch_hmm")
        raise InputError(f"{path} holds another kind of model: open it with {loader}")
    return header[kind], _unpacked(arrays, header["sparse"])
