"""Scores in, paths out. Knows no text and no model."""

from torch_hmm.chain.api import log_likelihood, marginals, nbest, viterbi, viterbi_second_order

__all__ = ["log_likelihood", "marginals", "nbest", "viterbi", "viterbi_second_order"]
