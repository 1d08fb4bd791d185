"""From a model's name or file to a tagger."""

import os
from collections.abc import Mapping, Sequence

import torch

from torch_hmm.chain import backends
from torch_hmm.core import settings
from torch_hmm.core.devices import resolve_device
from torch_hmm.core.errors import InputError
from torch_hmm.recipes.word_classes import GLUING_CLASSES, UNIT_CLASSES, word_classes
from torch_hmm.tagger import model_file
from torch_hmm.tagger.stack import Stack
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.tokens import TextSettings, Tokenizer


def _update_lexicon(tokenizer: Tokenizer) -> list[str]:
    """Give a lexicon today's classes, and return the spellings of units that it did not have."""
    if tokenizer.lexicon is None:
        return []
    classes = word_classes()
    new = tokenizer.learn_classes(classes, GLUING_CLASSES)
    return [spelling for name in UNIT_CLASSES for spelling in classes[name] if spelling in new]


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
        backends.named(backend)
        backends.prepare_cpu(backend)
    description, state = model_file.read(path)
    try:
        tokenizer = Tokenizer(settings.read(TextSettings, description["text"]))
        tagger = Tagger(tokenizer, Stack(), description["recipes"])
        tagger.stack.extend(description)
        tagger.load_state_dict(state)
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} cannot be opened: {error}") from None
    # A file keeps the classes that it was saved with, so that it always reads alike. A shipped model is current.
    added = _update_lexicon(tokenizer) if model in model_file.shipped() else []
    tagger.backend = backend
    if units or added:
        tagger.add_units(units or {}, added)
    return tagger.to(target)
