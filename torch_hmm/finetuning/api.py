"""What `Tagger.finetune` does."""

import warnings

from torch_hmm.finetuning.corrections import read_corrections
from torch_hmm.finetuning.report import not_learned
from torch_hmm.finetuning.tune import tuned
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.config import Data
from torch_hmm.training.labelled import FilesOrExamples, as_sources


def finetune(base: Tagger, files_or_examples: FilesOrExamples, encoding: str | None) -> Tagger:
    corrections = read_corrections(as_sources(files_or_examples), base, Data(encoding=encoding))
    tagger = tuned(base, corrections)
    for message in not_learned(tagger, corrections):
        warnings.warn(message, stacklevel=3)
    return tagger.to(base.device)
