"""From a model's name or file to a tagger."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain

import torch

from torch_hmm.chain import backends
from torch_hmm.core import model_files, settings
from torch_hmm.core.devices import resolve_device
from torch_hmm.core.errors import InputError
from torch_hmm.core.threads import use_one_thread_if_forked
from torch_hmm.recipes.custom_foods import Foods
from torch_hmm.recipes.words.classes import teach_classes
from torch_hmm.tagger import pretrained
from torch_hmm.tagger.foreign import ForeignCheck
from torch_hmm.tagger.options import Options, customisation, language_index
from torch_hmm.tagger.stack import Stack
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.tokens import TextSettings, Tokenizer


def _count_languages(lines: Sequence[str]) -> Counter[str | None]:
    return load(pretrained.MIXED, "cpu").count_languages(lines)


def load(
    model: str | os.PathLike[str] = "en",
    device: str | torch.device = "auto",
    *,
    backend: str = "auto",
    units: Mapping[str, Sequence[str]] | None = None,
    language: str | None = None,
    foods: Foods | None = None,
    measures: str | None = None,
) -> Tagger:
    """Open a model.

    Args:
        model: the name of a shipped model, or a model file.
        device: "auto" is CUDA where there is a GPU, and else the CPU.
        backend: what decodes: "auto", "torch", "numba" or "triton".
        units: more spellings, as in `{"tablespoon": ["EL"]}`.
        language: for a model such as "auto", the code of every line's language, in place of its own guess.
        foods: more foods, names and weights, as in `{"ramp": {"grams": {"each": 8}}}`; or a TOML file of them.
        measures: whose cups and spoons `grams` takes: "us", "imperial", "metric", "australian" or "japanese".

    Example:
        >>> torch_hmm.load("en").tag(["2 cups flour"])[0]["name"]
        'flour'
    """
    use_one_thread_if_forked()
    target = resolve_device(device)
    path = pretrained.locate(model)
    if backend != "auto":
        backends.named(backend)
        backends.prepare_cpu(backend)
    description, state = model_files.read(path)
    try:
        tokenizer = Tokenizer(settings.read(TextSettings, description["text"]))
        tagger = Tagger(tokenizer, Stack(), description["recipes"])
        tagger.stack.extend(description)
        tagger.load_state_dict(state)
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} cannot be opened: {error}") from None
    # A file keeps the classes that it was saved with, so that it always reads alike. A shipped model is current.
    is_shipped = model in pretrained.shipped()
    added = teach_classes(tokenizer, tagger.stack.languages) if is_shipped and tokenizer.lexicon is not None else []
    languages = tagger.stack.languages
    custom = customisation(units, foods, measures)
    options = Options(
        backend=backend,
        language=None if language is None else language_index(language, languages),
        custom=custom,
        forced_units=(*custom.units, *chain.from_iterable(custom.units.values()), *added),
        foreign_check=ForeignCheck(str(model), _count_languages) if is_shipped and not languages else None,
    )
    return tagger.with_options(options).to(target)
