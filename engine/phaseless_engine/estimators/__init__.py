"""Estimators: what a walk can measure besides its energy. This is the interface for writing one's own."""

from phaseless_engine.arrays import Array
from phaseless_engine.estimators.protocol import (
    Context,
    DensityEstimator,
    Estimator,
    EstimatorType,
    Sample,
    WalkerEstimator,
)

__all__ = [
    "Array",
    "Context",
    "DensityEstimator",
    "Estimator",
    "EstimatorType",
    "Sample",
    "WalkerEstimator",
]
