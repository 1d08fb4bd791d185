"""Tag text in large batches on PyTorch tensors. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torch_hmm.core.errors import InputError, TorchHmmError, UnavailableError

if TYPE_CHECKING:
    from torch_hmm.chain import log_likelihood, marginals, nbest, viterbi, viterbi_second_order
    from torch_hmm.evaluation.api import evaluate
    from torch_hmm.nn.crf import CRF
    from torch_hmm.nn.hmm import HMM
    from torch_hmm.nn.transfer_hmm import TransferHMM
    from torch_hmm.nn.two_layer_hmm import TwoLayerHMM
    from torch_hmm.pipelines.dataset import Collate, LineDataset
    from torch_hmm.pipelines.map_batches import TagBatches
    from torch_hmm.tagger.loading import load
    from torch_hmm.tagger.tagger import Tagger
    from torch_hmm.training.fit import train

__version__ = "0.3.0"
__all__ = [
    "CRF",
    "HMM",
    "Collate",
    "InputError",
    "LineDataset",
    "TagBatches",
    "Tagger",
    "TorchHmmError",
    "TransferHMM",
    "TwoLayerHMM",
    "UnavailableError",
    "evaluate",
    "load",
    "log_likelihood",
    "marginals",
    "nbest",
    "train",
    "viterbi",
    "viterbi_second_order",
]

# Imported on first use, so that the command can answer --help without importing torch.
_HOMES = {
    "chain": ("log_likelihood", "marginals", "nbest", "viterbi", "viterbi_second_order"),
    "evaluation.api": ("evaluate",),
    "nn.crf": ("CRF",),
    "nn.hmm": ("HMM",),
    "nn.transfer_hmm": ("TransferHMM",),
    "nn.two_layer_hmm": ("TwoLayerHMM",),
    "pipelines.dataset": ("Collate", "LineDataset"),
    "pipelines.map_batches": ("TagBatches",),
    "tagger.loading": ("load",),
    "tagger.tagger": ("Tagger",),
    "training.fit": ("train",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"torch_hmm.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'torch_hmm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
