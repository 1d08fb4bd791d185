"""From a model's name or file to a tagger."""

import os
from collections.abc import Mapping, Sequence

import torch

from torch_hmm.chain import backends
from torch_hmm.core import settings
from torch_hmm.core.devices import resolve_device
from torch_hmm.core.errors import InputError
from torch_hmm.tagger import model_file
from torch_hmm.tagger.stack import Stack
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.tokens import TextSettings, Tokenizer


def load(
    model: str | os.PathLike[str] = "en",
    device: str | torch.device = "auto",
    *,
    backend: str = "auto",
    units: Mapping[str, Sequence[str]] | None = None,
) -> Tagger:
    """Open a model.

    Args:
        model: the name of a shipped model, or a model file.
        device: "auto" is CUDA where there is a GPU, and else the CPU.
        backend: what decodes: "auto", "torch", "numba" or "triton".
        units: more spellings, as in `{"tablespoon": ["EL"]}`.

    Example:
        >>> torch_hmm.load("en").tag(["2 cups flour"])[0]["name"]
        'flour'
    """
    target = resolve_device(device)
    path = model_file.locate(model)
    if backend != "auto":
        backends.check_name(backend)
        backends.named(backend)
    description, state = model_file.read(path)
    try:
        tokenizer = Tokenizer(settings.read(TextSettings, description["text"]))
        tagger = Tagger(tokenizer, Stack(), description["recipes"])
        tagger.stack.extend(description)
        tagger.load_state_dict(state)
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} cannot be opened: {error}") from None
    tagger.backend = backend
    if units:
        tagger.add_units(units)
    return tagger.to(target)
