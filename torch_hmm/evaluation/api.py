"""`torch_hmm.evaluate`."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError
from torch_hmm.evaluation.experiment import of_model
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.config import Data, Evaluation
from torch_hmm.training.labelled import FilesOrExamples, as_sources


def evaluate(
    tagger: Tagger,
    files: FilesOrExamples,
    *,
    first_layer: str = "predicted",
    columns: Sequence[str] = (),
    encoding: str | None = None,
    plain_labels: str | None = None,
    rename: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Score a tagger on labelled data.

    Args:
        tagger: from `torch_hmm.load` or `torch_hmm.train`.
        files: one or more labelled files, or examples such as `{"text": ..., "spans": ...}`.
        first_layer: whether a second layer's knowledge is "predicted" or "given" by the data, or "both" in turn.
        columns, encoding, plain_labels, rename: as the keys under a config's [data].

    Returns:
        What `torch-hmm evaluate --json` prints. The main figures are in `["systems"][0]["mean"]`, as percentages.

    Example:
        >>> examples = [{"text": "2 figs", "spans": [[0, 1, "QTY"], [2, 6, "NAME"]]}]
        >>> torch_hmm.evaluate(torch_hmm.load("en"), examples)["systems"][0]["mean"]["span_f1"]
        100.0
    """
    if not isinstance(tagger, Tagger):
        raise InputError(f"evaluate takes a Tagger, as torch_hmm.load gives one, not a {type(tagger).__name__}")
    sources = as_sources(files)
    if not sources:
        raise InputError("there is nothing to score: give labelled files or examples")
    plan = settings.read(Evaluation, {"first_layer": first_layer})
    options = {"columns": columns, "encoding": encoding, "plain_labels": plain_labels, "rename": rename or {}}
    data = settings.read(Data, options)
    return of_model(tagger, "model", sources, plan.first_layer, data)
