"""Scores in, paths out. Knows no text and no model."""

from torch_hmm.chain.api import log_likelihood, marginals, nbest, viterbi, viterbi_second_order
from torch_hmm.chain.layer import CRF

__all__ = ["CRF", "log_likelihood", "marginals", "nbest", "viterbi", "viterbi_second_order"]
