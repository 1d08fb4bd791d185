"""Which of the recipe rules changed a line, for `explain`."""

from torch_hmm.core.terminal import visible
from torch_hmm.tagger.given_spans import pipeline_of
from torch_hmm.tagger.tagger import Tagger


def rule_changes(tagger: Tagger, text: str) -> str:
    """A line for each rule of `recipes/pipeline.py` that departs from the model's spans, with the words it acted on."""
    (record,) = tagger.tag([text], fields=["spans"])
    changes = pipeline_of(tagger, [text], [record["spans"]]).changes(0)
    lines = [visible(f"{step}: {' | '.join(words)}") for step, words in changes.items()]
    return "\n".join(["Rules that changed the line", *(lines or ["none"])])
