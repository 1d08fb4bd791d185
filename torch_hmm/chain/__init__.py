"""The engine: Viterbi, forward-backward and n-best over tensors of scores. It knows no text and no model.

A call of `viterbi` passes through these modules, in order:

    api.py               the public functions, on padded batches
    operators.py         registers each as a torch operator, so that torch.compile can call it
    operator_impls.py    checks the arguments and removes the padding (padding.py), which gives a `Chain` (problem.py)
    backends/            runs the algorithm on the `Chain`, in torch, numba or Triton

A tagger's layers build a `Chain` themselves, and call `backends` directly.
"""

from torch_hmm.chain.api import log_likelihood, marginals, nbest, viterbi, viterbi_second_order

__all__ = ["log_likelihood", "marginals", "nbest", "viterbi", "viterbi_second_order"]
