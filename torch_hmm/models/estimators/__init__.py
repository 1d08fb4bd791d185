"""Estimators turn counts into an HMM's log tables. They differ in how they smooth, and any HMM may use any."""

from torch_hmm.models.estimators.backoff import Backoff
from torch_hmm.models.estimators.base import Estimator, EstimatorSettings
from torch_hmm.models.estimators.paper import Paper

ESTIMATORS: dict[str, type[Estimator]] = {"backoff": Backoff, "paper": Paper}

__all__ = ["ESTIMATORS", "Estimator", "EstimatorSettings"]
