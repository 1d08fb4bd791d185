"""Counts in, log tables out. The HMMs differ in how they decode; these differ in how they smooth."""

from torch_hmm.models.estimators.backoff import Backoff
from torch_hmm.models.estimators.base import Estimator, EstimatorSettings
from torch_hmm.models.estimators.paper import Paper

ESTIMATORS: dict[str, type[Estimator]] = {"backoff": Backoff, "paper": Paper}

__all__ = ["ESTIMATORS", "Estimator", "EstimatorSettings"]
