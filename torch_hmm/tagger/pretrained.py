"""The models that come with the package."""

import os
from pathlib import Path

from torch_hmm.core.errors import InputError

MIXED = "auto"  # the shipped model that tells each line's language
_PRETRAINED = Path(__file__).parent.parent / "pretrained"


def shipped() -> list[str]:
    """The names of the models that come with the package."""
    return sorted((file.stem for file in _PRETRAINED.glob("*.safetensors")), key=lambda name: (name == MIXED, name))


def locate(model: str | os.PathLike[str]) -> Path:
    """The file of a shipped name, or else the path itself."""
    if isinstance(model, str) and model in shipped():
        return _PRETRAINED / f"{model}.safetensors"
    if not Path(model).is_file():
        raise InputError(f"no model '{model}': it is neither a file nor one of {', '.join(shipped())}")
    return Path(model)
