"""Estimators: what a walk can measure besides its energy. This is the interface for writing one's own."""

from phaseless_engine.estimators.protocol import (
    Context,
    DensityEstimator,
    Estimator,
    EstimatorType,
    Sample,
    WalkerEstimator,
)
from phaseless_engine.estimators.registry import known

__all__ = [
    "Context",
    "DensityEstimator",
    "Estimator",
    "EstimatorType",
    "Sample",
    "WalkerEstimator",
    "known",
]
